"""The average effect: its agreement with the rows' effects, its robustness, and who benefits."""

import warnings
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from benchmarks.effects import assignments
from benchmarks.effects.designs import DESIGNS
from gbmixed_core import GBMixedWarning, InputError
from gbmixed_core.datasets import load_pbc, make_trial
from gbmixed_core.effects.average import strata
from tests.core import tables
from tests.core.clinic import fit, fit_study, make_clinic, study
from tests.core.tables import prepared


@pytest.fixture(scope="module")
def responders():
    """The drug's effect is 1, and 3 on the west ward, and it grows by 0.1 a month."""
    X, y = make_clinic(n_patients=200)
    X["ward"] = X.groupby("id")["ward"].transform("first")
    truth = 1 + 2 * (X["ward"] == "west") + 0.1 * X["month"]
    y = y + X["drug"] * (truth - 1)
    X.loc[X["id"] % 10 == 0, "age"] = np.nan
    return fit(X, y, treatment="drug", time="month"), X, truth


@pytest.mark.parametrize("design", assignments.TASKS)
@pytest.mark.parametrize(
    "parameters", [{}, {"algorithm": "gradient", "max_rounds": 1}], ids=["default", "paper"]
)
def test_the_average_effect_is_unbiased_and_its_interval_covers(design, parameters):
    """A few studies, which would catch a gross fault. The benchmarks measure coverage on many."""
    averages = []
    for seed in range(10):
        task = assignments.simulate(design, seed)
        with warnings.catch_warnings(action="ignore", category=GBMixedWarning):
            model = fit(task.X, task.y, cluster="patient", treatment="treated", variant="base", **parameters)
            averages.append(model.average_effect())
    z = np.array([(one.estimate - assignments.TRUE_AVERAGE) / one.sd for one in averages])

    assert sum(one.lower <= assignments.TRUE_AVERAGE <= one.upper for one in averages) >= 7
    assert abs(z.mean()) < 0.9  # it has an SD of 0.32
    assert 0.5 < np.sqrt(np.mean(z**2)) < 1.6
    assert np.median([one.sd for one in averages]) < (0.2 if "patient" in design else 0.12)


def test_the_average_is_the_mean_of_the_rows_effects(responders):
    model, X, truth = responders
    average = model.average_effect()
    assert average.estimate == pytest.approx(model.ite(X)["estimate"].mean())
    assert average.estimate == pytest.approx(truth.mean(), abs=2 * average.sd)
    assert (average.n_rows, average.n_clusters, average.subgroups) == (1000, 200, None)


def test_each_category_is_a_subgroup(responders):
    model, X, truth = responders
    subgroups = pd.DataFrame(model.average_effect(level=0.99, by="ward").subgroups).set_index("label")

    assert_allclose(subgroups["estimate"], model.ite(X)["estimate"].groupby(X["ward"]).mean())
    assert subgroups["n_clusters"].to_dict() == X.groupby("ward")["id"].nunique().to_dict()
    assert truth.groupby(X["ward"]).mean().between(subgroups["lower"], subgroups["upper"]).all()
    assert subgroups["lower"]["west"] > subgroups["upper"][["east", "north"]].max()


def test_numbers_are_cut_at_their_quartiles_and_gaps_stand_apart(responders):
    model, X, _ = responders
    subgroups = pd.DataFrame(model.average_effect(by="age").subgroups)
    by_quartile = model.ite(X)["estimate"].groupby(pd.qcut(X["age"], 4), observed=True, dropna=False)

    assert_allclose(subgroups[["estimate", "n_rows"]], by_quartile.agg(["mean", "size"]))
    assert subgroups["label"].iloc[-1] == "missing"
    assert subgroups["label"][0].startswith(f"{X['age'].min():.3g} to ")


def test_the_effect_over_time_follows_the_truth(responders):
    model, X, _ = responders
    average = model.average_effect(by="time")
    over_time = pd.DataFrame(average.subgroups)

    assert (average.by, len(over_time)) == ("month", 8)
    truth = 1 + 2 * (X["ward"] == "west").mean() + 0.1 * over_time["value"]
    assert (abs(over_time["estimate"] - truth) < 2.5 * over_time["sd"]).all()


def test_an_unknown_column_is_refused_with_a_hint(responders):
    with pytest.raises(InputError, match=r"no column 'wards'.*'ward'"):
        responders[0].average_effect(by="wards")


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(values=st.lists(st.none() | st.integers(-3, 3) | st.floats(-1e9, 1e9), min_size=1, max_size=40))
def test_every_row_is_in_one_subgroup_and_no_two_share_a_label(values):
    schema = prepared(*study(0, [3] * 10)).schema
    x = np.tile(np.array(values, float), (len(schema.columns), 1))
    found = strata(schema, schema.column("x"), x, np.ones(len(values), bool))

    assert sorted(np.concatenate([each.rows for each in found])) == list(range(len(values)))
    assert len({each.label for each in found}) == len(found)
    ranges = [x[0, each.rows] for each in found if each.value is not None]
    assert all(lower.max() < upper.min() for lower, upper in pairwise(ranges))


def test_differences_are_measured_and_traced_to_their_feature(responders):
    model, X, _ = responders
    differences = model.average_effect().heterogeneity

    assert differences.detected
    assert differences.lower < 2 * (X["ward"] == "west").std() < differences.upper < 1.3 * differences.lower
    assert [each.feature for each in differences.features] == ["ward"]
    assert differences.features[0].share > 0.95


def test_differences_that_no_feature_explains_are_a_random_slope():
    visits = make_trial(seed=3, with_truth=True).rename(columns={"patient": "id"})
    X = visits[["id", "week", "treatment"]]
    model = fit(X, visits["systolic_bp"], time="week", treatment="treatment")
    differences = model.average_effect(0.99, "placebo", "drug").heterogeneity

    assert (differences.detected, differences.features) == (True, [])
    assert differences.unexplained_share == pytest.approx(1)
    assert differences.lower < visits.groupby("id")["true_effect"].mean().std() < differences.upper


def test_an_effect_that_grows_alike_for_all_shows_no_differences_though_some_leave_early():
    found = []
    for seed in range(6):
        X, y = make_clinic(n_patients=200, seed=seed)
        stays = X["month"] < 3 + X["age"] / 5
        model = fit(X[stays], (y + 0.2 * X["drug"] * X["month"])[stays], treatment="drug", time="month")
        found.append(model.average_effect().heterogeneity)
    alike = [each for each in found if not each.detected]

    assert len(alike) >= 5  # one study in twenty may mislead
    assert all(each.features == [] and each.lower == 0 < each.upper < 0.25 for each in alike)


def test_a_few_wild_patients_are_not_taken_for_responders():
    """The response is skewed, so the few patients of high risk differ widely between the arms by chance."""
    n_detected = 0
    for seed in range(12):
        rng, patient = np.random.default_rng(seed), np.arange(60).repeat(4)
        risk = rng.normal(size=60)[patient]
        X = pd.DataFrame({"id": patient, "risk": risk, "arm": rng.permutation(60)[patient] % 2})
        y = np.exp(1.2 * risk + rng.normal(0, 0.6, 60)[patient] + rng.normal(0, 0.3, len(X)))
        with warnings.catch_warnings(action="ignore", category=GBMixedWarning):
            n_detected += fit(X, y, treatment="arm", variant="base").average_effect().heterogeneity.detected
    assert n_detected <= 1


def test_a_linear_mean_says_that_it_allows_no_differences():
    model = fit(*make_clinic(), treatment="drug", variant="lmm")
    with pytest.warns(GBMixedWarning, match="same in every subgroup"):
        average = model.average_effect(by="ward")
    assert average.heterogeneity is None
    assert_allclose([each.estimate for each in average.subgroups], average.estimate)


def test_patients_are_compared_with_themselves_where_the_sicker_were_treated_more():
    rng = np.random.default_rng(0)
    sickness = rng.normal(0, 3, 150).repeat(6)
    X = pd.DataFrame({"id": np.arange(150).repeat(6), "x": rng.normal(size=900)})
    X["arm"] = (sickness / 2 + rng.logistic(size=900) > 0).astype(int)
    y = sickness - X["arm"] + X["x"] + rng.normal(size=900)
    average = fit(X, y, treatment="arm").average_effect()

    assert y[X["arm"] == 1].mean() - y[X["arm"] == 0].mean() > 1.5
    assert average.estimate == pytest.approx(-1, abs=0.2)
    assert average.lower < -1 < average.upper


def test_one_extreme_patient_hardly_moves_the_average_and_is_reported():
    table = tables.make_table()
    clean = fit(*tables.split(table), **tables.ROLES).average_effect()
    slipped = (table["id"] == table["id"][table["arm"] == "drug"].iloc[0]) & (table["week"] > 0)
    with pytest.warns(GBMixedWarning, match="1 lay so far from the rest"):
        model = fit(
            *tables.split(table.assign(sbp=table["sbp"] + 300 * slipped)),
            **tables.ROLES,
            confirmed=["stray_target"],
        )
    average = model.average_effect()

    assert average.estimate == pytest.approx(clean.estimate, abs=0.5 * clean.sd)  # a plain mean moves by 10
    assert average.sd < 1.3 * clean.sd


def test_the_seed_does_not_move_the_average():
    simulated, _ = DESIGNS["smooth-40"](0)
    averages = [fit_study(simulated, random_state=seed).average_effect() for seed in range(3)]
    assert np.ptp([each.estimate for each in averages]) < 0.1 * averages[0].sd


def test_a_difference_at_baseline_is_not_read_as_an_effect():
    table = tables.make_table(100)
    on_drug, started = table["arm"] == "drug", table["week"] > 0
    X, y = tables.split(table.assign(sbp=table["sbp"] + 8 * on_drug * started + 8 * on_drug))
    model = fit(X, y, **tables.ROLES)
    average, at_baseline = model.average_effect(), model.ite(X[~started])

    assert fit(X, y, **tables.ROLES | {"treatment_start": None}).average_effect().lower > 4
    assert average.lower < 0 < average.upper < 3
    assert average.n_rows == started.sum()
    assert (at_baseline[["estimate", "lower", "upper", "expected_lower", "expected_upper"]] == 0).all(
        axis=None
    )


@pytest.mark.parametrize("start", [0, "randomised"])
@pytest.mark.parametrize("features", [["week", "age"], ["age"]], ids=["with time", "without"])
@pytest.mark.parametrize(
    "parameters", [{}, {"variant": "lmm"}, {"mean_learner": "linear"}], ids=["default", "lmm", "linear"]
)
def test_a_placebo_response_is_not_read_as_an_effect(start, features, parameters):
    table = tables.make_table(100)
    X, y = tables.split(table.assign(sbp=table["sbp"] - 20 * (table["week"] > 0)))
    if start == "randomised":
        X = X.assign(randomised=X["id"] % 7, week=X["week"] + X["id"] % 7)
    model = fit(X, y, **tables.ROLES | {"treatment_start": start}, features=features, **parameters)
    average, parts = model.average_effect(), model.explain(X)

    assert average.estimate == pytest.approx(-8, abs=2)
    assert average.sd < 1.5
    explained = (
        parts["baseline"] + parts["random_effect"] + pd.DataFrame(list(parts["contributions"])).sum(axis=1)
    )
    assert_allclose(explained, model.predict(X))


def test_the_pbc_trial_shows_no_clear_effect_on_average_or_for_most_patients():
    visits = load_pbc()
    roles = {"time": "month", "treatment": "drug", "treatment_start": 0, "transform": "log"}
    model = fit(visits[["id", "month", "drug", "age", "sex"]], visits["bili"], **roles)
    average, effects = model.average_effect(), model.ite(visits[visits["month"] > 0].groupby("id").tail(1))

    assert average.ratio_lower < 1 < average.ratio_upper
    assert not average.heterogeneity.detected
    assert effects["expected_probability_positive"].between(0.05, 0.95).mean() > 0.75


def test_an_arm_of_two_patients_has_no_average_until_a_retrain_finds_more():
    X, y = study(0, [5] * 60)
    model = fit(X.assign(arm=(X["id"] < 2).astype(int)), y, treatment="arm")
    with pytest.raises(InputError, match=r"at least 3 clusters; '1' is in 2\.$"):
        model.average_effect()
    model.update(*study(1, [5] * 20, first_id=100))
    with pytest.raises(InputError, match="now has more: retrain"):
        model.average_effect()


def test_a_history_that_has_outgrown_the_fit_calls_for_a_retrain():
    model = fit(*study(0, [5] * 40), treatment="arm").update(*study(1, [5] * 20, first_id=100))
    with pytest.warns(GBMixedWarning, match="learned from 200 rows, and the history now has 300"):
        assert model.average_effect().n_clusters == 60


def test_the_overlap_warning_names_the_column_that_decided_the_arm():
    X, y = make_clinic(n_patients=300)
    model = fit(X.assign(drug=X["drug"] * (X["ward"] != "west")), y, treatment="drug")
    with pytest.warns(GBMixedWarning, match=r"For 3\d% of the rows, arm '1' .* because of 'ward'\."):
        model.average_effect()
