"""An effect is adjusted only for what was known before treatment, and counts the randomised units."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gbmixed_core import GBMixedRegressor, GBMixedWarning
from tests.core.clinic import fit
from tests.core.tables import ROLES, answered, by_clinic, make_table, mediated, questions, review, split

OPEN = ROLES | {"treatment_start": None}


def effect(table, **changes):
    return fit(*split(table), **ROLES | changes).average_effect(level=0.99)


@pytest.mark.parametrize("changes", [{}, OPEN, {"variant": "lmm"}], ids=["with a start", "without", "lmm"])
def test_a_covariate_that_the_drug_moves_does_not_hide_its_effect(changes):
    average = effect(mediated(), **changes)
    assert average.lower < -8 < average.upper < -5


def test_a_listed_covariate_is_used_as_given_with_a_note():
    with pytest.warns(GBMixedWarning, match="'renin' differs between the arms"):
        assert abs(effect(mediated(), features=["week", "renin"], variant="lmm").estimate) < 1.5


def test_a_crossover_loses_its_mediator_and_its_sequence():
    table = make_table(200)
    order = table["id"] % 2
    table = mediated((table["week"] // 4 + order) % 2 == 1).assign(sequence=order.map({0: "PD", 1: "DP"}))
    model = fit(*split(table), **OPEN)
    assert model.feature_names_in_.tolist() == ["week", "age", "arm"]
    assert model.average_effect().estimate == pytest.approx(-8, abs=0.6)
    assert "sequence" not in review(table, **OPEN | {"time": None}).schema.description.features


def test_a_confounder_counts_by_its_value_before_treatment():
    table = mediated(confounding=1.5)
    assert effect(table.drop(columns="renin"), **OPEN).lower > -7
    assert effect(table).estimate == pytest.approx(-8, abs=1)
    model, asked = answered(table, **OPEN)
    assert asked == ["differs_at_first_visit"]
    assert model.average_effect().estimate == pytest.approx(-8, abs=1.5)


def test_what_prompts_a_change_of_arm_stays_a_confounder():
    table = mediated()
    table["arm"] = np.where(
        table["renin"] + np.random.default_rng(0).normal(0, 2, len(table)) > 9, "drug", "placebo"
    )
    assert review(table, **OPEN).findings == []


def test_without_a_time_a_covariate_that_differs_between_the_arms_is_asked_about():
    table = mediated().query("week > 0").drop(columns="week")
    model, asked = answered(table, **OPEN | {"time": None})
    assert (asked, model.average_effect().estimate) == (["goes_with_arm"], pytest.approx(-8, abs=1.5))


def test_later_requests_take_a_baseline_feature_from_the_first_visit(tmp_path):
    X, y = split(mediated())
    fit(X, y, **ROLES, variant="lmm").save(tmp_path / "model")
    model = GBMixedRegressor.load(tmp_path / "model")
    by_hand = X.assign(renin=X.groupby("id")["renin"].transform("first"))
    expected = fit(by_hand, y, **ROLES, variant="lmm")

    for rows in (X, X.assign(renin=12.0), X.drop(columns="renin")):
        assert_allclose(model.predict(rows), expected.predict(by_hand))
    new, new_by_hand = X[:5].assign(id="new"), by_hand[:5].assign(id="new")
    assert_allclose(model.predict(new), expected.predict(new_by_hand))
    for row in (3, 0, 4):
        model.update(new[row : row + 1], y[row : row + 1])
        expected.update(new_by_hand[row : row + 1], y[row : row + 1])
    ahead = pd.DataFrame({"id": ["new"], "week": [20]})
    pd.testing.assert_frame_equal(model.forecast(ahead), expected.forecast(ahead))
    with pytest.warns(GBMixedWarning, match="counts by its value before treatment"):
        pd.testing.assert_frame_equal(model.forecast(ahead.assign(renin=7.0)), expected.forecast(ahead))


@pytest.mark.parametrize(
    ("spell", "changes"),
    [("C{}".format, {}), (int, {}), ("{:03}".format, {}), ("C{}".format, {"features": ["week", "age"]})],
    ids=["named", "numbered", "padded", "not listed"],
)
def test_a_clinic_that_was_randomised_becomes_a_group(spell, changes):
    table, clinic = by_clinic()
    X, y = split(table.assign(clinic=clinic.map(spell)))
    found, told = (
        fit(X, y, **OPEN, **changes, **more, variant="lmm") for more in ({}, {"groups": ["clinic"]})
    )

    assert [one.code for one in found.findings_] == ["randomised_by_group"]
    assert found.average_effect().sd == pytest.approx(told.average_effect().sd, rel=1e-4)
    assert_allclose(found.predict(X.assign(id="new")), told.predict(X.assign(id="new")), rtol=1e-5)
    assert found.average_effect().sd > 1.5 * fit(X, y, **OPEN, groups=[], variant="lmm").average_effect().sd


def test_the_sites_of_a_stepped_wedge_become_a_group():
    table, clinic = by_clinic()
    table = table.assign(
        arm=np.where(table["week"] > 4 * (clinic % 4), "drug", "placebo"), clinic="C" + clinic.astype(str)
    )
    assert review(table, **OPEN).schema.groups == ("clinic",)


@pytest.mark.parametrize("groups", [None, ["hospital", "ward"]])
def test_wards_that_are_numbered_within_hospitals_are_nested(groups):
    table, ward = by_clinic(24)
    arm = np.where((ward // 3 + ward % 3 // 2 + ward // 12) % 2, "drug", "placebo")
    X, y = split(table.assign(arm=arm, hospital="H" + (ward // 3).astype(str), ward=ward % 3 + 1))
    found = fit(X, y, **OPEN, groups=groups, variant="lmm")
    unique = X.assign(ward=ward)
    told = fit(unique, y, **OPEN, groups=["hospital", "ward"], variant="lmm")

    assert found.average_effect().sd == pytest.approx(told.average_effect().sd, rel=1e-3)
    assert_allclose(found.predict(X.assign(id="new")), told.predict(unique.assign(id="new")), rtol=1e-4)
    assert "H0|1" in found.group_effects("ward")["group"].tolist()


def test_crossed_groups_stay_crossed_unless_their_cells_differ():
    table, cell = by_clinic(24)
    table = table.assign(arm=np.where(table["id"] // 24 % 2, "drug", "placebo"), a=cell // 4, b=cell % 4)
    table["sbp"] += 10 * (cell % 5 == 0)
    assert [one.code for one in review(table, groups=["a", "b"]).findings][:1] == ["nested_labels"]
    assert review(table, groups=["a", "b"], confirmed=["nested_labels"]).schema.column("b").within is None
    crossed = table.assign(sbp=make_table(240)["sbp"] + 3 * table["a"] - 4 * table["b"])
    training = review(crossed, groups=["a", "b"])
    assert (training.schema.column("b").within, questions(training)) == (None, {})


def test_a_number_that_decides_the_arm_at_a_threshold_is_asked_about():
    table = make_table(200)
    table["arm"] = np.where(table["age"] >= 60, "drug", "placebo")
    (question,) = review(table).findings
    assert (question.code, question.choices[0].set) == ("decides_arm", {"groups": ["age"]})
    assert "age" in fit(*split(table), **ROLES, variant="lmm", confirmed=["decides_arm"]).feature_names_in_
