"""Repeats, second values, corrections and percentiles, against a model that was given the clean history."""

import copy

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from gbmixed_core import GBMixedRegressor, InputError, SecondValueError
from tests.core.clinic import fit, make_clinic
from tests.core.survival import ROLES, Cohort

pytestmark = pytest.mark.filterwarnings("ignore::gbmixed_core.GBMixedWarning")

COHORT = Cohort(100)
ASKED = pd.DataFrame({"id": ["new"], "year": [4.0]})
FIRST = {"id": "new", "year": 0.0, "age": 60, "drug": 1, "dose": 2.0, "score": 10.0, "albumin": 40.0}


@pytest.fixture(scope="module")
def fitted():
    dose = np.random.default_rng(0).normal(2, 0.5, len(COHORT.X))
    X = COHORT.X.assign(dose=dose, albumin=COHORT.X["albumin"] + 2 * dose - 4)
    return GBMixedRegressor(**ROLES, features=["year", "age", "drug", "dose"], variant="lmm").fit(X, COHORT.y)


@pytest.fixture
def model(fitted):
    return posted(copy.deepcopy(fitted), FIRST)


def posted(model, *rows, **options):
    frame = pd.DataFrame(rows)
    return model.update(frame.drop(columns="score", errors="ignore"), frame.get("score"), **options)


def answers(model):
    forecasts = [model.forecast(ASKED, marker=marker) for marker in (None, "albumin")]
    return np.hstack([one[["estimate", "upper"]].to_numpy() for one in (*forecasts, model.risk(ASKED))])


def assert_as_if_given(model, fitted, *rows):
    assert_allclose(answers(model), answers(posted(copy.deepcopy(fitted), *rows)), rtol=1e-9)


def test_a_repeat_stores_nothing_and_a_second_value_is_refused_by_name(model, fitted):
    assert posted(model, FIRST, FIRST).visits_["status"].tolist() == ["repeated"] * 4
    for change, words in [({"score": 11.5}, "already has 10 for 'score'"), ({"dose": 3}, "has 2 for 'dose'")]:
        with pytest.raises(SecondValueError, match=words) as refusal:
            posted(model, FIRST | {"year": 1}, FIRST | change)
        (question,) = refusal.value.findings
        assert (question.code, question.rows, question.choices[0].set) == (
            "second_value",
            (1,),
            {"replace": True},
        )
    with pytest.raises(SecondValueError, match="in row 1, and row 2"):
        posted(model, FIRST | {"year": 1}, FIRST | {"year": 1, "score": 11}, replace=True)
    assert_as_if_given(model, fitted, FIRST)


def test_a_correction_keeps_what_it_does_not_mention(model, fitted):
    posted(model, {"id": "new", "year": 0, "score": 11.5}, replace=True)
    assert model.visits_[["marker", "status"]].to_numpy().tolist() == [["score", "replaced"]]
    assert_as_if_given(model, fitted, FIRST | {"score": 11.5})
    posted(model, FIRST | {"score": 11.5, "dose": None}, replace=True)
    assert_as_if_given(model, fitted, FIRST | {"score": 11.5, "dose": None})


@pytest.mark.parametrize("order", [1, -1])
def test_another_marker_joins_the_visit_in_either_order(model, fitted, order):
    visit = {"id": "new", "year": 1.0}
    for row in [visit | {"dose": 3.5, "score": 11.0}, visit | {"dose": None, "albumin": 37.0}][::order]:
        posted(model, row)
    assert_as_if_given(model, fitted, FIRST, FIRST | visit | {"dose": 3.5, "score": 11.0, "albumin": 37.0})


def test_only_a_known_patients_fixed_columns_may_be_left_out(model):
    with pytest.raises(InputError, match="'dose' is absent"):
        posted(model, {"id": "new", "year": 1, "score": 10})
    with pytest.raises(InputError, match="'New' has no history that could give it"):
        posted(model, {"id": "New", "year": 1, "dose": 2, "score": 10})
    with pytest.raises(InputError, match="Did you mean 'age'"):
        posted(model, {"id": "new", "year": 1, "dose": 2, "agee": 70, "score": 10})


def test_the_control_arm_before_the_start_is_not_taken_for_the_arm_that_follows():
    roles = {"cluster": "id", "time": "year", "treatment": "drug", "treatment_start": 0, "features": ["year"]}
    table = COHORT.table.dropna(subset="score")
    model = GBMixedRegressor(**roles, variant="lmm").fit(table.drop(columns="score"), table["score"])
    posted(model, {"id": "new", "year": 0, "drug": 0, "score": 10})
    with pytest.raises(InputError, match="'drug' is absent"):
        posted(model, {"id": "new", "year": 1, "score": 10})
    posted(model, {"id": "new", "year": 1, "drug": 1, "score": 10})
    assert posted(model, {"id": "new", "year": 2, "score": 10}).cluster_state("new").n_observations == 3


def test_an_end_from_training_is_corrected_and_taken_back(model):
    def ending():
        return model.risk(pd.DataFrame({"id": [patient], "year": [20]}))[["event", "as_of"]].iloc[0].tolist()

    patient, end = COHORT.table.query("status == 'death' and year > 2")[["id", "end"]].iloc[0]
    posted(model, {"id": patient, "end": end, "status": "death"})
    with pytest.raises(InputError, match="send the right one with replace"):
        posted(model, {"id": patient, "end": end + 1, "status": "transplant"})
    posted(model, {"id": patient, "end": end + 1, "status": "transplant"}, replace=True)
    assert ending() == ["transplant", end + 1]
    posted(model, {"id": patient, "end": end, "status": "alive"}, replace=True)
    assert ending() == [None, end]


def test_correcting_a_visit_keeps_the_event_that_it_stated(model):
    posted(model, FIRST | {"year": 1, "end": 1.5, "status": "death"})
    posted(model, FIRST | {"year": 1, "score": 12}, replace=True)
    assert model.risk(ASKED)[["event", "event_time"]].iloc[0].tolist() == ["death", 1.5]


VALUES = st.fixed_dictionaries(
    {"year": st.sampled_from([0.0, 1.0, 2.0]), "dose": st.sampled_from([1.5, 2.5])},
    optional={"score": st.sampled_from([9.5, 10.5]), "albumin": st.sampled_from([38.0, 41.0])},
).filter(lambda row: len(row) > 2)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(rows=st.lists(VALUES, min_size=1, max_size=6))
def test_after_any_corrections_the_latest_word_on_each_value_holds(fitted, rows):
    model, visits = posted(copy.deepcopy(fitted), FIRST), {0.0: FIRST}
    for row in rows:
        posted(model, {"id": "new", **row}, replace=True)
        visits[row["year"]] = visits.get(row["year"], FIRST | {"score": None, "albumin": None}) | row
    assert_as_if_given(model, fitted, *visits.values())


def test_where_training_had_ties_a_second_reading_is_stored_and_never_lost_to_replace():
    X, y = make_clinic(40)
    X = X.assign(month=X["month"] // 6)
    model = fit(X, y, time="month", variant="lmm")
    row, n = X.head(1).assign(month=9), model.cluster_state(0).n_observations
    for value, n_more in [(12, 1), (12, 1), (13, 2)]:
        assert model.update(row, [value]).cluster_state(0).n_observations == n + n_more
    with pytest.raises(SecondValueError, match="has 2 values"):
        model.update(row, [14], replace=True)
    assert (
        model.update(pd.concat([row, row]), [12, 14], replace=True).cluster_state(0).n_observations == n + 2
    )


def test_where_equal_rows_are_common_another_is_no_repeat():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"id": np.arange(600) // 30, "year": np.arange(600) % 3, "birth": np.arange(600)})
    model = fit(X, rng.random(600) < 0.3, time="year", features=["year"], family="binary", variant="lmm")
    assert model.update(X.head(3), [False] * 3).cluster_state(0).n_observations == 33


def test_without_a_time_nothing_is_a_repeat():
    X, y = make_clinic(30)
    model = fit(X, y, variant="lmm")
    assert model.update(X.head(1), y[:1]).cluster_state(0).n_observations == 6
    with pytest.raises(InputError, match="no time"):
        model.update(X.head(1), y[:1], replace=True)


@pytest.mark.parametrize("family", ["gaussian", "count"])
def test_a_percentile_is_the_place_in_the_forecast_just_before_however_the_visits_arrive(family):
    X, y = make_clinic(60, 6)
    X, y = X[["id", "month", "age"]], y if family == "gaussian" else np.round(np.exp(y - 11))
    is_later = X["month"] > 9
    singly = fit(X[~is_later], y[~is_later], time="month", family=family, variant="lmm")
    together, expected = copy.deepcopy(singly), []
    rows = np.flatnonzero(is_later & (X["id"] < 4))
    for row in rows:
        limits = [y[row], y[row] - (1 if family == "count" else 1e-9)]
        above = singly.forecast(X.loc[[row], ["id", "month"]], thresholds=limits).filter(like="above")
        expected.append(100 * (1 - above.to_numpy().mean()))
        assert singly.update(X.loc[[row]], y[[row]]).visits_["percentile"][0] == pytest.approx(
            expected[-1], abs=1e-3
        )
    together.update(X.loc[rows[::-1]], y[rows[::-1]])
    assert_allclose(together.visits_["percentile"], expected[::-1], atol=1e-3)


@pytest.mark.parametrize("options", [{}, {"transform": "log"}, {"groups": ["ward"]}])
def test_a_forecast_is_the_populations_part_and_what_each_visit_moved(options):
    X, y = make_clinic(60, 7)
    model = fit(
        X[["id", "month", "age", "ward"][: 3 + ("groups" in options)]],
        y,
        time="month",
        **options,
        variant="lmm",
    )
    row, own = pd.DataFrame({"id": [3], "month": [20]}), X[X["id"] == 3]
    (explained,) = model.explain(row).to_dict("records")
    forecast, moves = explained["forecast"], pd.DataFrame(explained["forecast"]["visits"])
    assert explained["estimate"] == forecast["estimate"] == model.forecast(row)["estimate"][0]
    assert forecast["population"] + forecast["earlier_visits"] + moves["moved"].sum() == pytest.approx(
        forecast["estimate"]
    )
    assert_allclose(moves[["time", "value"]], np.column_stack([own["month"], y[own.index]])[-5:])
    parts = explained["baseline"] + sum(explained["contributions"].values()) + explained["random_effect"]
    assert (np.exp(parts) if "transform" in options else parts) == pytest.approx(forecast["estimate"])
    if "groups" not in options:
        as_it_stood = [model.forecast(row, as_of=time)["estimate"][0] for time in own["month"][-6:]]
        assert_allclose(moves["moved"], np.diff(as_it_stood), atol=1e-9)
        stranger = row.assign(id="stranger", age=own["age"].iloc[0])
        assert forecast["population"] == pytest.approx(model.forecast(stranger)["estimate"][0])


def test_a_fixed_column_is_corrected_in_the_later_visits_and_the_earlier_ones_stay(model, fitted):
    visits = [{"id": "new", "year": year, "dose": 2.0, "score": 10.0} for year in (1.0, 2.0, 3.0)]
    posted(model, *visits[:2])
    posted(model, visits[0] | {"age": 70}, replace=True)
    posted(model, visits[2])
    assert_as_if_given(model, fitted, FIRST, *(one | {"age": 70, "drug": 1} for one in visits))


def test_a_visit_takes_back_the_event_that_it_stated_but_not_by_saying_alive_earlier(model):
    visit = FIRST | {"year": 1}
    posted(model, visit | {"end": 1.5, "status": "death"})
    posted(model, FIRST | {"score": 11, "end": 0, "status": "alive"}, replace=True)
    assert model.risk(ASKED)["event"][0] == "death"
    posted(model, visit | {"score": 11, "end": 1.5, "status": "alive"}, replace=True)
    assert model.risk(ASKED)["event"][0] is None
