"""A question refuses the work until it has an answer, and its choices lead to the clean table's result."""

import pickle
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gbmixed_core import GBMixedRegressor, GBMixedWarning, InputError
from tests.core import outcomes
from tests.core.clinic import fit
from tests.core.tables import ROLES, answered, make_table, questions, restart_ids, review, split, with_pulse

TABLE = make_table()
X, Y = split(TABLE)
QUICK = ROLES | {"variant": "lmm"}


def with_codes(table):
    """In rows of their own, so that the rest is the clean table."""
    return pd.concat([table, table[::40].assign(week=20, sbp=-99)], ignore_index=True)


FAULTS = {  # in an order in which each can be applied to the result of those before it
    "change": lambda table: table.assign(chg=table["sbp"] - table.groupby("id")["sbp"].transform("first")),
    "last value": lambda table: table.assign(final=table.groupby("id")["sbp"].transform("last")),
    "dose": lambda table: table.assign(dose=10 * (table["arm"] == "drug")),
    "similar_arms": lambda table: table.assign(
        arm=table["arm"].mask((table["id"] % 7 == 0) & (table["arm"] == "placebo"), "**placebo**")
    ),
    "stacked_tests": with_pulse,
    "missing_code": with_codes,
    "shared_ids": restart_ids,
    "rows twice": lambda table: pd.concat([table, table[5::50]], ignore_index=True),
}


@pytest.fixture(scope="module")
def clean():
    return fit(X, Y, **QUICK)


@pytest.mark.parametrize("pair", list(combinations(FAULTS, 2)), ids=" and ".join)
def test_no_fault_hides_another(pair, clean):
    table = FAULTS[pair[1]](FAULTS[pair[0]](TABLE))
    at_once = {*questions(review(table)).values()}
    model, asked = answered(table, "systolic", variant="lmm")

    assert {*asked} == at_once == {*pair} & {"similar_arms", "stacked_tests", "missing_code", "shared_ids"}
    assert model.average_effect().estimate == pytest.approx(clean.average_effect().estimate, abs=1e-3)
    assert model.average_effect().sd == pytest.approx(clean.average_effect().sd, rel=1e-3)


def test_a_refusal_has_every_question_and_a_choice_keeps_the_earlier_answers():
    model = GBMixedRegressor(**QUICK, confirmed=["stray_date"], read_options={"missing": ["UNK"]})
    with pytest.raises(InputError, match=r"-99.*set read_options=") as raised:
        model.fit(*split(restart_ids(with_codes(TABLE))))
    ids, codes = pickle.loads(pickle.dumps(raised.value)).findings

    assert (ids.kind, ids.column, ids.choices[0].set) == ("question", "site", {"cluster": ["site", "id"]})
    assert [choice.set for choice in codes.choices] == [
        {"read_options": {"missing": ["UNK", -99]}},
        {"confirmed": ["stray_date", "missing_code"]},
    ]
    model.set_params(confirmed=["shared_ids", "missing_code"]).fit(*split(restart_ids(with_codes(TABLE))))
    assert "question" not in [one.kind for one in model.findings_]


def test_the_rows_that_training_kept_are_kept_later_too(clean):
    model, _ = answered(with_pulse(TABLE), "systolic", variant="lmm")
    with pytest.warns(GBMixedWarning, match="1 of 2 rows were left out"):
        model.update(*split(with_pulse(TABLE)[:2].assign(week=20)))
    assert model.cluster_state(1).n_observations == 6
    assert model.feature_names_in_.tolist() == ["week", "age", "arm"]
    with pytest.raises(InputError, match="trained only on rows whose 'test' is 'systolic'"):
        model.predict(with_pulse(TABLE)[:2])


@pytest.mark.parametrize("written", ["<b>placebo</b>", "`placebo`", "plcebo", "place bo", "_placebo_"])
def test_an_arm_in_other_writing_is_asked_about_and_read_so_later(written, clean):
    table = TABLE.assign(arm=TABLE["arm"].mask((TABLE["id"] < 8) & (TABLE["arm"] == "placebo"), written))
    model, asked = answered(table, variant="lmm")
    assert asked == ["similar_arms"]
    assert_allclose(model.predict(split(table)[0]), clean.predict(X))


@pytest.mark.parametrize("arms", [("ER+", "ER-"), ("5 mg", "50 mg"), ("drug A", "drug B"), ("A+B", "AB")])
def test_arms_that_differ_are_not(arms):
    table = TABLE.assign(arm=np.where(TABLE["id"] <= 5, *arms))
    assert questions(review(table, control=None, treated=None)) == {}


@pytest.mark.parametrize("weights", [None, np.ones(len(Y))])
def test_y_in_another_order_than_X_is_asked_about(weights):
    shuffled = Y.sample(frac=1, random_state=0)
    model = GBMixedRegressor(cluster="id", variant="lmm").fit(X.set_axis(X.index + 7), Y, weights)
    for method in (model.fit, model.update, model.score):
        with pytest.raises(InputError) as raised:
            method(X, shuffled, weights)
        assert [one.code for one in raised.value.findings] == ["index_order"]
    assert model.set_params(confirmed=["index_order"]).score(X, shuffled) < 0


@pytest.mark.parametrize(
    "changes", [{"sbp": 1400}, {"sbp": -99}, {"sbp": 14}, {"age": 999}, {"week": 1.7e12}], ids=str
)
def test_a_visit_far_outside_training_is_stored_only_once_confirmed(changes):
    model, visit = fit(X, Y, **QUICK), split(TABLE[:1].assign(week=20).assign(**changes))
    with pytest.raises(InputError) as raised:
        model.update(*visit)
    (question,) = raised.value.findings
    assert (question.code, question.column, question.rows) == ("extreme_visit", *changes, (0,))
    assert model.cluster_state(1).n_observations == 5
    assert model.update(*visit, **question.choices[-1].set).cluster_state(1).n_observations == 6


@pytest.mark.parametrize("changes", [{"sbp": 235}, {"sbp": 65}, {"age": 101}, {"week": 520}], ids=str)
def test_a_plausible_extreme_is_stored(changes):
    model = fit(X, Y, **QUICK).update(*split(TABLE[:1].assign(week=20).assign(**changes)))
    assert model.cluster_state(1).n_observations == 6


def test_the_year_0026_is_asked_about_in_a_table_and_in_a_visit():
    dated = X.assign(week=(pd.Timestamp("2026-01-05") + pd.to_timedelta(7 * X["week"], "D")).astype(str))
    roles = QUICK | {"treatment_start": "2026-01-05"}
    with pytest.raises(InputError, match="0026-06-01 in row 1, far outside"):
        fit(dated, Y, **roles).update(dated[:1].assign(week="0026-06-01"), [140])
    with pytest.raises(InputError, match="0026-02-02 in row 2"):
        fit(dated.assign(week=dated["week"].mask(X.index == 1, "0026-02-02")), Y, **roles)


def test_day_counts_and_two_digit_births_are_asked_about():
    births = (TABLE["id"] % 20 + 30).map("15/03/{}".format)
    table = TABLE.assign(born=births, seen_date=22_648 + 7 * TABLE["week"])
    model, asked = answered(table, variant="lmm", features=["week", "born", "seen_date"])
    schema = model._cohort.outcome.schema
    assert sorted(asked) == ["day_counts", "two_digit_years"]
    assert [schema.column(name).decode(schema.column(name).high)[:3] for name in ("born", "seen_date")] == [
        "195",
        "202",
    ]
    assert questions(review(TABLE.assign(seen_date=45_322 + TABLE["week"], last="15/03/24"))) == {}


def test_periods_are_dates():
    months = pd.period_range("2024-01", periods=17, freq="M")[TABLE["week"]]
    column = review(TABLE.assign(week=months), treatment_start="2024-01").schema.column("week")
    assert (column.kind, column.decode(column.low)) == ("date", "2024-01-01")


def test_a_misspelt_scenario_is_asked_about(clean):
    scenario = {"id": [1], "week": [20], "amr": ["drug"]}
    with pytest.raises(InputError, match=r"'amr' is not one of the model's.*Did you mean 'arm'"):
        clean.forecast(scenario)


@pytest.mark.parametrize("name", ["days", "log_days"])
def test_an_exposure_that_is_a_logarithm_is_asked_about(name):
    rng = np.random.default_rng(0)
    days = rng.uniform(10, 200, len(TABLE)).round(1)
    table, roles = TABLE.assign(sbp=rng.poisson(days / 20)), {"family": "count", "exposure": name}
    assert questions(review(table.assign(**{name: np.log(days)}), **roles)) == {name: "exposure_is_logarithm"}
    for real in (days, days / 365.25, days / 30):
        assert questions(review(table.assign(days=real), family="count", exposure="days")) == {}


PREDICTOR = np.random.default_rng(0).normal(0, 0.7, 61)[TABLE["id"]]
RNG = np.random.default_rng(1)


@pytest.mark.parametrize(
    ("y", "family", "bounds"),
    [
        (outcomes.draw("binary", PREDICTOR, RNG), "binary", None),
        (np.where(outcomes.draw("binary", PREDICTOR, RNG), "Yes", "no"), "binary", None),
        (outcomes.draw("ordinal", PREDICTOR, RNG) + 1, "ordinal", None),
        (
            pd.Categorical.from_codes(outcomes.draw("ordinal", PREDICTOR, RNG), [*"dcba"], True),
            "ordinal",
            None,
        ),
        (outcomes.draw("count", PREDICTOR - 1, RNG), "count", None),
        (outcomes.draw("count", PREDICTOR + 2, RNG), "count", None),
        (np.clip(np.rint(27 + 4 * PREDICTOR + RNG.normal(0, 2, 300)), 0, 30), "gaussian", (None, 30)),
        (np.maximum(PREDICTOR + RNG.normal(0, 1, 300), 0), "gaussian", (0, None)),
        (Y, "gaussian", None),
        (np.exp(Y / 10), "gaussian", None),
    ],
)
def test_the_family_is_read_from_the_target(y, family, bounds):
    model = fit(X, y, time="week", patience=None, max_rounds=3)
    description, answer = model._cohort.outcome.schema.description, model.predict_interval(X, 0.99)
    assert (description.family, description.bounds) == (family, bounds)
    if family != "gaussian" or bounds == (0, None):
        assert answer["lower"].min() >= 0
    assert model.update(X[:5].assign(week=range(20, 25)), y[:5]).cluster_state(1).n_observations == 10


def test_the_textbook_model_stays_gaussian_unless_told():
    y = outcomes.draw("binary", PREDICTOR, RNG)
    assert fit(X, y, variant="lmm").summary().data["family"] == "gaussian"
    assert fit(X, y, variant="lmm", levels=[0, 1]).summary().data["family"] == "binary"


def test_a_few_patients_who_never_change_make_no_bound():
    y = X["id"] % 20 + 100.5  # each value is that of three patients, at every visit
    assert review(TABLE.assign(sbp=y), features=[]).schema.description.bounds is None


def test_a_word_for_missing_among_the_grades_is_asked_about():
    grades = ["mild", "moderate", "severe"]
    pain = pd.qcut(Y, 3, grades).astype(str).mask(TABLE.index % 9 == 0, "Not done")
    model, asked = answered(TABLE.assign(sbp=pain), variant="lmm", levels=[*grades, "Not done"])

    assert asked == ["word_for_missing"]
    assert model.summary().data["n_rows"] == (pain != "Not done").sum()
    assert list(model.predict_interval(X[:1])["probabilities"].iloc[0]) == grades
