"""What `forecast` answers: its distribution, its scenarios, its warnings, and the options that it shares."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

from gbmixed_core import GBMixedRegressor, GBMixedWarning, InputError
from gbmixed_core.datasets import load_pbc
from tests.core.clinic import coverage, fit, make_clinic

ENDS = ["lower", "estimate", "upper"]


def make_study(n_patients=150, seed=0):
    """Quarterly visits. The mean steps with the month and with a drifting marker, and the age moves on."""
    rng = np.random.default_rng(seed)
    patient, month = np.arange(n_patients).repeat(7), np.tile(np.arange(7) * 3.0, n_patients)
    marker = rng.normal(0, 0.5, (n_patients, 7)).cumsum(axis=1).ravel()
    age, arm = rng.uniform(40, 70, n_patients)[patient] + month / 12, patient % 2
    X = pd.DataFrame({"id": patient, "month": month, "marker": marker, "age": age, "arm": arm})
    f = 2.0 * (month > 7) + 2.0 * (marker > 0) + 0.05 * age - arm * (1 + (age > 55))
    return X, f + rng.normal(0, 1, n_patients)[patient] + rng.gamma(2, 0.3, len(X))


@pytest.fixture(scope="module")
def study():
    return make_study()


@pytest.fixture(scope="module")
def model(study):
    return fit(
        *study, time="month", treatment="arm", mean_learner="tree", features=["month", "marker", "age"]
    )


@pytest.fixture(scope="module")
def visits(study):
    """The first four of a patient whom the model has not seen."""
    X, y = study
    return X[:4].assign(id="new"), y[:4]


def ask(months, patient="new", **stated):
    return pd.DataFrame({"id": patient, "month": months, **stated})


def test_a_row_needs_only_the_patient_and_the_time(model, visits):
    answer = model.forecast(ask([12, 15]).set_axis(["a", "b"]), thresholds=[5, 6.5], history=visits)

    assert list(answer.index) == ["a", "b"]
    assert list(answer) == [
        *["cluster", "cluster_status", "n_observations", "time", "estimate", "lower", "upper"],
        *["probability_above_5", "probability_above_6.5"],
    ]
    assert answer.iloc[0, :4].tolist() == ["new", "observed", 4, 12]
    in_polars = model.forecast(pl.DataFrame({"id": ["new"] * 2, "month": [12, 15]}), history=visits)
    np.testing.assert_array_equal(in_polars[ENDS], answer[ENDS])


@pytest.mark.filterwarnings("ignore::gbmixed_core.GBMixedWarning")
@settings(max_examples=25, deadline=None, derandomize=True)
@given(month=st.floats(-50, 1e6), levels=st.lists(st.integers(1, 999), min_size=2, max_size=2, unique=True))
def test_quantiles_never_cross_and_the_chances_agree_with_them(model, month, levels):
    narrow, wide = sorted(level / 1000 for level in levels)
    inner, outer = (model.forecast(ask([month], 3), level).iloc[0] for level in (narrow, wide))
    assert outer["lower"] < inner["lower"] < inner["estimate"] < inner["upper"] < outer["upper"]

    chances = model.forecast(ask([month], 3), thresholds=outer[ENDS].tolist()).iloc[0, -3:]
    np.testing.assert_allclose(chances.tolist(), [(1 + wide) / 2, 0.5, (1 - wide) / 2], atol=1e-6)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(order=st.permutations(range(5)), n_first=st.integers(1, 4))
def test_the_order_and_the_batches_of_visits_change_nothing(model, study, order, n_first, tmp_path_factory):
    X, y = study[0][:5].assign(id="new", month=[0, 3, 6, 9, 10]), study[1][:5]
    model.save(path := tmp_path_factory.mktemp("model") / "file", histories=False)
    first, rest = order[:n_first], order[n_first:]
    piecemeal = GBMixedRegressor.load(path).update(X.iloc[first], y[first])

    expected = model.forecast(ask([12, 16]), history=(X, y))
    answer = piecemeal.forecast(ask([12, 16]), history=(X.iloc[rest], y[rest]))
    pd.testing.assert_frame_equal(answer, expected, rtol=1e-10)


def test_a_requests_history_is_not_stored(model, visits):
    before = model.forecast(ask([18], 3))
    with_visit = model.forecast(ask([18], 3), history=(visits[0][:1].assign(id=3, month=18), [20]))

    assert with_visit["estimate"][0] > before["estimate"][0]
    pd.testing.assert_frame_equal(model.forecast(ask([18], 3)), before)
    with pytest.raises(InputError, match=r"history: .* row 2") as raised:
        model.predict_interval(visits[0], history=(visits[0][:2], [1, np.nan]))
    assert (raised.value.faults[0].field, raised.value.faults[0].row) == ("history", 1)


@pytest.mark.parametrize("patient", ["12", 12])
def test_one_id_beside_a_list_of_times_is_refused_and_not_split_into_characters(model, patient):
    with pytest.raises(InputError, match="'id' is a single value"):
        model.forecast({"id": patient, "month": [15, 18]})
    with pytest.raises(InputError, match="from 1 in 'id' to 2 in 'month'"):
        model.forecast({"id": [patient], "month": [15, 18]})


def test_a_threshold_may_be_an_array_without_axes(model):
    expected = model.forecast(ask([18], 3), thresholds=[7.0])
    pd.testing.assert_frame_equal(model.forecast(ask([18], 3), thresholds=np.array(7.0)), expected)


def test_a_row_is_forecast_alike_alone_and_among_others(model, study):
    rows = study[0][::37].assign(month=18.0 - np.arange(29) % 3 / 2)
    rows.loc[rows.index[::2], ["marker", "arm"]] = np.nan
    rows.loc[rows.index[1::4], "id"] = -1
    with warnings.catch_warnings(action="ignore"):
        singly = pd.concat([model.forecast(rows.loc[[label]]) for label in rows.index])
        pd.testing.assert_frame_equal(model.forecast(rows), singly, rtol=1e-10)


@pytest.mark.filterwarnings("ignore::gbmixed_core.GBMixedWarning")
def test_a_curve_has_no_jumps_where_the_trees_do(model, study):
    X, y = study
    months = np.linspace(3, 30, 2701)
    history = X[:2].assign(id="new", marker=[0.6, 0.1]), y[:2]
    stepped = model.predict(history[0].iloc[[1] * len(months)].assign(month=months))
    curve = model.forecast(ask(months), history=history)[ENDS]

    assert np.abs(np.diff(stepped)).max() > 1
    assert curve.diff().abs().max().max() < 0.03


@pytest.mark.parametrize("stated", [{}, {"marker": 1.5}])
def test_the_other_arm_moves_a_forecast_by_the_effect(model, visits, stated):
    rows = ask([10.5, 12, 17], **stated)
    usual, control, treated = (
        model.forecast(each, history=visits) for each in (rows, rows.assign(arm=0), rows.assign(arm=1))
    )
    effect = model.ite(rows, carry_forward=True, history=visits)["estimate"]

    pd.testing.assert_frame_equal(usual, control)
    np.testing.assert_allclose(treated["estimate"] - control["estimate"], effect, atol=1e-10)
    assert (effect < -0.5).all()


def test_an_arm_that_may_change_widens_the_interval_unless_it_is_stated():
    X, y = make_clinic(n_patients=300)
    y, is_last = y + 3 * X["drug"], (X["month"] > 12) & (X["id"] >= 100)
    model, asked = fit(X[~is_last], y[~is_last], time="month", treatment="drug"), X[is_last]
    stated, unstated = model.forecast(asked), model.forecast(asked.drop(columns="drug"))

    assert coverage(unstated, y[is_last]) > 0.85
    assert (stated["upper"] - stated["lower"]).mean() < 0.4 * (unstated["upper"] - unstated["lower"]).mean()


def test_a_new_patient_needs_every_feature_and_the_arms_differ_by_the_effect(model):
    with pytest.raises(InputError, match=r"'nobody', which has no history.*'age', 'arm' and 'marker'"):
        model.forecast(ask([6], "nobody"))

    row = ask([7.0], "nobody", marker=1.0, age=60.0)
    control, treated = (model.forecast(row.assign(arm=arm)).iloc[0] for arm in (0, 1))
    assert control["cluster_status"] == "new"
    assert control["estimate"] == pytest.approx(2 / 3 + 2 + 3 + 0.5, abs=0.6)  # a third of the month's step
    assert treated["estimate"] - control["estimate"] == pytest.approx(model.ite(row)["estimate"][0])


def test_carrying_forward_moves_the_age_on_and_keeps_the_rest(model, visits):
    latest = visits[0][-1:]
    by_hand = latest.assign(month=18, age=latest["age"] + 0.75).reset_index(drop=True)
    carried = model.ite(ask([18]), carry_forward=True, history=visits)
    pd.testing.assert_frame_equal(carried, model.ite(by_hand, history=visits), rtol=1e-6)


def test_a_stated_covariate_moves_the_forecast_and_narrows_it(model, visits):
    unknown, low, high = (
        model.forecast(ask([18], **stated), history=visits).iloc[0]
        for stated in ({}, {"marker": -1}, {"marker": 1})
    )
    assert high["estimate"] - low["estimate"] == pytest.approx(2, abs=0.4)
    assert high["upper"] - high["lower"] < 0.8 * (unknown["upper"] - unknown["lower"])


def test_far_forecasts_widen_and_say_why():
    rows = load_pbc()
    model = fit(rows[["id", "month", "age", "albumin"]], rows["bili"], time="month", transform="log")
    with warnings.catch_warnings(action="error"):
        model.forecast(ask([100], 6))
    with pytest.warns(GBMixedWarning, match="Few clusters in training were followed .* still being seen"):
        model.forecast(ask([150], 6))
    with pytest.warns(GBMixedWarning) as caught:
        far = model.forecast(ask([175, 180, 200, 240], 1))

    assert "No cluster in training was followed" in str(caught[0].message)
    assert "outside the range of 'bili' in training, 0.09072 to 44.7" in str(caught[1].message)
    assert (np.diff(np.log(far["upper"] / far["lower"])) > 0).all()


def test_a_flat_course_widens_beyond_the_follow_up_too():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"id": np.arange(100).repeat(5), "month": np.tile(np.arange(5), 100)})
    model = fit(X, rng.normal(size=100).repeat(5) + rng.normal(size=500), time="month")
    with pytest.warns(GBMixedWarning, match="No cluster in training was followed"):
        answer = model.forecast(ask([4, 8, 16], 0))
    at_end, later, latest = answer["upper"] - answer["lower"]
    assert at_end < later < latest


def test_no_interval_is_narrower_than_at_the_end_of_follow_up():
    rows = load_pbc()
    # The target is shifted, so that no floor cuts the interval.
    model = fit(rows[["id", "month", "albumin", "edema"]], rows["bili"] - 1, time="month")
    assert 165 < rows["month"].max() < 170  # so the model takes 170 for the end
    with pytest.warns(GBMixedWarning):
        at_end, later = (model.forecast(ask(month, rows["id"].unique())) for month in (170, 175))
    assert (later["upper"] - later["lower"] > at_end["upper"] - at_end["lower"]).all()


def test_a_history_that_runs_past_the_study_is_not_widened_for_that():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"id": np.arange(100).repeat(5), "month": np.tile(np.arange(5), 100)})
    model = fit(X, X["month"] + rng.normal(size=100).repeat(5) + rng.normal(size=500), time="month")
    widths = []
    for first in (0, 6):
        months = first + np.arange(3.0)
        with warnings.catch_warnings(action="ignore"):
            answer = model.forecast(ask([first + 3]), history=(ask(months), months)).iloc[0]
        widths.append(answer["upper"] - answer["lower"])
    assert widths[1] < 1.25 * widths[0]


def test_a_wild_value_in_a_history_widens_the_interval_and_warns(model, visits):
    usual = model.forecast(ask([12]), history=visits).iloc[0]
    with pytest.warns(GBMixedWarning) as caught:
        wild = model.forecast(ask([12]), history=(visits[0], visits[1] + [0, 40, 0, 0])).iloc[0]
    assert "far more erratic than any in training" in str(caught[0].message)
    assert wild["lower"] < usual["estimate"] < wild["upper"]


def test_the_control_arm_is_not_silently_carried_from_before_treatment(study, visits):
    X, y = (each[:280] for each in study)
    model = fit(
        X.assign(arm=X["arm"] * (X["month"] > 0)), y, time="month", treatment="arm", treatment_start=0
    )
    baseline = visits[0][:1], visits[1][:1]
    with pytest.warns(GBMixedWarning, match="row 1 precedes treatment, and its arm '0' is carried forward"):
        model.forecast(ask([6]), history=baseline)
    with warnings.catch_warnings(action="error"):
        model.forecast(ask([6], arm=1), history=baseline)
        model.forecast(ask([12]), history=visits)


def test_without_a_time_the_next_visit_is_forecast():
    X, y = make_clinic(n_patients=300)
    is_next = np.arange(len(X)) % 5 == 4
    model = fit(X[~is_next].drop(columns="month"), y[~is_next])
    answer = model.forecast(X.loc[is_next, ["id"]])
    is_covered = (answer["lower"] <= y[is_next]) & (y[is_next] <= answer["upper"])

    assert answer["time"].isna().all()
    assert is_covered.mean() == pytest.approx(0.9, abs=0.06)
    assert model.validation_["forecast"]["by_horizon"] == []


def test_dates_are_forecast_as_days(study):
    X, y = (each[:280] for each in study)
    in_days = X.assign(month=X["month"] * 30)
    dated = in_days.assign(month=pd.Timestamp("1970-01-01") + pd.to_timedelta(in_days["month"], "D"))
    by_number = fit(in_days, y, time="month", variant="lmm").forecast(ask([540], 2))
    by_date = fit(dated, y, time="month", variant="lmm").forecast(ask(["1971-06-25"], 2))

    assert by_date["time"][0].startswith("1971-06-25")
    np.testing.assert_allclose(by_date[ENDS], by_number[ENDS], rtol=1e-3)


def test_predictions_take_thresholds_and_included_columns(model, study):
    rows = study[0][:3].assign(note=["a", None, "c"]).set_axis([7, 7, 9])
    answer = model.predict_interval(rows, thresholds=[4], include=["note"])

    np.testing.assert_allclose(answer["probability_above_4"], norm.sf(4, answer["estimate"], answer["sd"]))
    assert answer["row.note"].equals(rows["note"])
    assert model.ite(rows, include="note")["row.note"].equals(rows["note"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"X": {"id": [1]}}, "'month'"),
        ({"X": ask([np.nan], 1)}, "'month'.*row 1"),
        ({"X": ask([20], 1, arm=7)}, "'7'"),
        ({"level": 1}, "level"),
        ({"thresholds": [np.nan]}, "thresholds must be finite"),
        ({"thresholds": [1, 1.0]}, "has 1 twice"),
        ({"include": ["mont"]}, "Did you mean 'month'"),
        ({"history": ask([1], 1)}, r"a pair \(X, y\)"),
    ],
)
def test_bad_input_names_its_cause(model, arguments, message):
    with pytest.raises(InputError, match=message):
        model.forecast(**{"X": ask([18], 1), **arguments})
