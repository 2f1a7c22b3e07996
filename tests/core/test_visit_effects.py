"""A parallel trial's effect at each visit, against the standard analysis in dense algebra."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from benchmarks.effects.trials import COVARIATES, TRIALS, TrialDesign
from gbmixed_core import GBMixedRegressor

pytestmark = pytest.mark.filterwarnings("ignore::gbmixed_core.GBMixedWarning")
VISITS = [1, 2, 4, 6]


def fit(visits, description, **changes):
    return GBMixedRegressor(**description | changes).fit(visits.drop(columns="y"), visits["y"])


def by_visit(model, by="t", **arms):
    return pd.DataFrame(model.average_effect(0.95, by=by, **arms).subgroups).set_index("value")


def mmrm(visits):
    """Each visit's effect and standard error under an unstructured covariance.

    With drop-out alone, the likelihood factors into a regression of each visit on all before it.
    """
    later = visits[visits["t"] > 0]
    y = later.pivot(index="patient", columns="t", values="y").to_numpy()
    patients = later.groupby("patient")[["arm", "baseline", *COVARIATES]].first().assign(constant=1.0)
    effects, covariance = np.zeros(0), np.zeros((0, 0))
    for k in range(y.shape[1]):
        seen = ~np.isnan(y[:, k])
        x = np.hstack([patients, y[:, :k]])[seen]
        coefficients, (squares,), *_ = np.linalg.lstsq(x, y[seen, k])
        weights = np.concatenate([np.eye(patients.shape[1])[0], effects])
        own = squares / (len(x) - x.shape[1]) * weights @ np.linalg.inv(x.T @ x) @ weights
        lags = coefficients[patients.shape[1] :]
        cross = covariance @ lags
        covariance = np.block([[covariance, cross[:, None]], [cross, own + lags @ cross]])
        effects = np.append(effects, weights @ coefficients)
    return effects, np.sqrt(covariance.diagonal())


@pytest.mark.parametrize(
    "design",
    ["starts-late", "wears-off", "baseline-column", "change-from-baseline", "screened", "heavy-drop-out"],
)
def test_each_visit_has_the_effect_and_the_error_of_mmrm(design):
    visits, description = TRIALS[design].simulate(1_000)
    found, (effects, sds) = by_visit(fit(visits, description)), mmrm(visits)
    assert list(found.index) == VISITS
    assert (np.abs(found["estimate"] - effects) < 0.4 * sds).all()
    assert_allclose(found["sd"], sds, rtol=0.09)


def test_nonlinear_covariates_make_it_more_precise_than_mmrm():
    visits, description = TRIALS["nonlinear"].simulate(1_000)
    last = by_visit(fit(visits, description)).iloc[-1]
    assert last["sd"] < 0.9 * mmrm(visits)[1][-1]
    assert last["lower"] < -2.8 < last["upper"]


def test_a_baseline_that_differs_by_chance_is_adjusted_for_as_in_mmrm():
    visits, description = TRIALS["grows"].simulate(1_000)
    baselines = visits[visits["t"] == 0].groupby("arm")["y"]
    shift = 2.3 * np.hypot(*baselines.sem()) - np.diff(baselines.mean())[0]
    moved = shift * visits["arm"] * (visits["t"] == 0)
    visits = visits.assign(y=visits["y"] + moved, baseline=visits["baseline"] + shift * visits["arm"])
    last, (effects, sds) = by_visit(fit(visits, description)).iloc[-1], mmrm(visits)
    assert last["estimate"] == pytest.approx(effects[-1], abs=0.3 * sds[-1])
    assert last["sd"] == pytest.approx(sds[-1], rel=0.06)


@pytest.mark.parametrize("design", ["grows", "baseline-column", "binary", "count", "ordinal"])
def test_a_visits_row_agrees_with_ite_with_predict_and_with_the_table(design):
    visits, description = TRIALS[design].simulate(1_001)
    model = fit(visits, description)
    found, later = by_visit(model), visits[visits["t"] > 0]
    names = ["estimate", "control_estimate", "treated_estimate"]
    assert_allclose(found[names], model.ite(later)[names].groupby(later["t"].to_numpy()).mean(), atol=0.02)
    gaps = pd.Series(model.predict(later.assign(arm=1)) - model.predict(later.assign(arm=0)))
    assert_allclose(found["estimate"], gaps.groupby(later["t"].to_numpy()).mean(), atol=0.02)
    assert_allclose(found["estimate"], found["treated_estimate"] - found["control_estimate"])
    assert_allclose(found[["n_control", "n_treated"]], pd.crosstab(later["t"], later["arm"]))
    assert_allclose(found["p_value"], 2 * norm.sf(found["estimate"].abs() / found["sd"]))


def test_each_of_three_arms_has_a_course_and_a_count_of_its_own():
    visits, description = TrialDesign(np.array([0, 0, 0, 1, -1]), -6, n_patients=900, n_arms=3).simulate(0)
    model = fit(visits, description)
    for arm, dose in ((1, 1), (2, 0.5)):
        found = by_visit(model, treated=arm)
        assert (np.abs(found["estimate"] - dose * np.array([0, 0, -6, 6])) < 3 * found["sd"]).all()
    average = model.average_effect(control=1, treated=2)
    assert (average.n_control, average.n_treated, average.n_clusters) == (300, 300, 900)


def test_under_the_log_transform_the_means_are_geometric():
    visits, description = TRIALS["grows"].simulate(0)
    model = fit(visits.assign(y=np.exp(visits["y"] / 10)), description, transform="log")
    found = by_visit(model)
    assert_allclose(found["treated_estimate"] / found["control_estimate"], found["ratio"])


@pytest.mark.parametrize("design", ["starts-late", "binary"])
def test_with_dates_the_visits_are_counted_from_each_patients_first(design):
    visits, description = TRIALS[design].simulate(0)
    entry = pd.Timestamp("2024-01-01") + pd.to_timedelta(3 * visits["patient"], "D")
    dated = visits.assign(t=entry + pd.to_timedelta(7 * visits["t"], "D"))
    in_weeks, in_days = (
        by_visit(fit(table, description, treatment_start=None), "visit") for table in (visits, dated)
    )
    assert list(in_days.index) == [0, 7, 14, 28, 42]
    assert_allclose(in_days["sd"], in_weeks["sd"], rtol=0.1)
    for name in ("estimate", "control_estimate"):
        assert (np.abs(in_days[name].to_numpy() - in_weeks[name]) < 0.5 * in_weeks["sd"]).all()


def test_irregular_times_get_a_curve_that_follows_the_truth():
    visits, description = TrialDesign(np.array([0, 1, 1, 0.6, 0.2]), -6, 1_000, irregular=True).simulate(0)
    later = visits[visits["t"] > 0].sort_values("t")
    one_patient = later.assign(**{name: later[name].iloc[0] for name in ["patient", *COVARIATES]})
    curve = fit(visits, description).ite(one_patient, level=0.95)
    truth = later["effect"].to_numpy()
    assert np.abs(np.diff(curve["estimate"])).max() < 0.1
    assert np.mean((curve["expected_lower"] < truth) & (truth < curve["expected_upper"])) > 0.85


def test_beyond_the_last_visit_a_clear_trend_goes_on_and_the_interval_allows_for_its_end():
    visits, description = TrialDesign(np.array([0, 1, 2, 4, 6]), -2, n_patients=600).simulate(0)
    effects = fit(visits, description).ite(visits.head(2).assign(t=[6, 9]))
    at_last, later = effects.itertuples()
    assert later.estimate == pytest.approx(-18, abs=2.5)
    assert later.expected_upper > at_last.estimate


def test_an_arm_that_was_not_followed_to_the_end_is_less_well_known_there():
    visits, description = TRIALS["three-doses"].simulate(0)
    model = fit(visits[(visits["arm"] < 2) | (visits["t"] < 4)], description)
    followed, stopped = by_visit(model, treated=1), by_visit(model, treated=2)
    assert list(stopped["n_treated"] > 0) == [True, True, False, False]
    assert stopped["sd"][6] > 1.3 * followed["sd"][6]


@pytest.mark.parametrize("design", ["grows", "three-doses"])
def test_the_fit_does_not_depend_on_what_the_arms_are_called(design):
    visits, description = TRIALS[design].simulate(0)
    answers = []
    for names in (["a", "b", "c"], ["z", "y", "x"]):
        table = visits.assign(arm=np.array(names)[visits["arm"]])
        model = fit(table, description, control=names[0], treated=names[1])
        answers.append([model.predict(table), *model.ite(table)[["estimate", "expected_sd"]].T.to_numpy()])
        assert list(by_visit(model, "arm").index) == sorted(table["arm"].unique())
    assert_allclose(*answers, rtol=1e-9)


def test_a_modifier_that_only_weakens_the_effect_outranks_noise():
    visits, description = TRIALS["no-effect"].simulate(0)
    y = visits["y"] - 7 * visits["arm"] * (visits["t"] > 0) * (visits["x2"] < 0)
    for sign in (1, -1):
        gain = (
            fit(visits.assign(y=y, x2=sign * visits["x2"]), description)
            .importance()
            .set_index("feature")["gain"]
        )
        assert gain["x2"] > 2 * gain[["x3", "x4"]].max()


def test_the_variance_between_patients_counts_a_drift_that_lasts():
    rng, week = np.random.default_rng(0), np.tile(np.arange(6.0), 300)
    drift = rng.multivariate_normal(np.zeros(6), 9 * 0.97 ** np.abs(week[:6, None] - week[:6]), 300)
    X = pd.DataFrame({"id": np.arange(300).repeat(6), "week": week, "age": rng.normal(size=300).repeat(6)})
    model = GBMixedRegressor(cluster="id", time="week", serial="ou", random_slopes=[])
    curve = model.fit(X, drift.ravel() + 0.3 * rng.normal(size=len(X))).partial_dependence(
        "age", "random_effect"
    )
    assert_allclose(np.sqrt(curve["estimate"]), 3, rtol=0.12)
