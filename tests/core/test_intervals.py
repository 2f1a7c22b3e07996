"""Intervals: their arithmetic, conformal calibration, the forecast horizon and the log transform."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from gbmixed_core import GBMixedWarning, InputError
from gbmixed_core.datasets import make_trial
from tests.core.clinic import as_new, clinic_mean, coverage, fit, make_clinic

NOISES = {
    "t(3)": lambda rng, n: rng.standard_t(3, n),
    "skewed": lambda rng, n: 1.5 * (rng.exponential(1, n) - 1),
}


@pytest.fixture(scope="module")
def clinic():
    X, y = make_clinic()
    return fit(X, y), X, y


@pytest.mark.parametrize("level", [0.5, 0.9, 0.999])
def test_a_normal_interval_is_built_from_its_parts(clinic, level):
    model, X, _ = clinic
    r = model.predict_interval(pd.concat([X, as_new(X)]), level=level)

    assert_allclose(r["estimate"], r["fixed_effect"] + r["random_effect"])
    assert_allclose(r["sd"], np.hypot(r["random_effect_sd"], r["residual_sd"]))
    assert_allclose(np.transpose(norm.interval(level, r["estimate"], r["sd"])), r[["lower", "upper"]])


@pytest.mark.parametrize("options", [{"level": 0}, {"level": 90}, {"level": np.nan}, {"interval": "bayes"}])
def test_an_impossible_interval_is_refused(clinic, options):
    model, X, _ = clinic
    with pytest.raises(InputError, match=next(iter(options))):
        model.predict_interval(X, **options)


@pytest.fixture(scope="module", params=NOISES)
def not_normal(request):
    """A model of 4,000 noisy rows, with later rows of its own clusters and of new ones."""
    X, _ = make_clinic(n_patients=2000, n_visits=8)
    rng = np.random.default_rng(1)
    y = clinic_mean(X) + rng.normal(0, 0.7, 2000).repeat(8) + NOISES[request.param](rng, len(X))
    new, later = (X["id"] >= 1000).to_numpy(), X.index % 2 == 1
    model = fit(X[~new & ~later], y[~new & ~later])
    return model, {"observed": (X[~new & later], y[~new & later]), "new": (X[new], y[new])}


@pytest.mark.parametrize("status", ["observed", "new"])
@pytest.mark.parametrize(("level", "tolerance"), [(0.5, 0.03), (0.9, 0.015), (0.98, 0.008)])
def test_conformal_intervals_miss_equally_on_both_sides_whatever_the_noise(
    not_normal, status, level, tolerance
):
    model, rows = not_normal
    X, y = rows[status]
    result = model.predict_interval(X, level=level, interval="conformal")

    assert np.mean(y < result["lower"]) == pytest.approx((1 - level) / 2, abs=tolerance)
    assert np.mean(y > result["upper"]) == pytest.approx((1 - level) / 2, abs=tolerance)


def test_normal_intervals_are_too_wide_in_the_middle_of_such_noise(not_normal):
    model, rows = not_normal
    X, y = rows["observed"]
    assert coverage(model.predict_interval(X, level=0.5), y) > 0.55


def test_conformal_says_when_it_has_too_few_errors_for_the_level(clinic):
    model, X, _ = clinic
    with pytest.raises(InputError, match=r"0\.9999"):
        model.predict_interval(X, level=0.9999, interval="conformal")


def test_the_reported_validation_foretells_the_errors_on_fresh_rows():
    X, y = make_clinic(n_patients=1000, n_visits=6)
    new, last = (X["id"] >= 500).to_numpy(), X.index % 6 == 5
    model = fit(X[~new & ~last], y[~new & ~last], time="month")

    for status, rows in {"new": new, "observed": ~new & last}.items():
        reported, result = model.validation_["model"][status], model.predict_interval(X[rows])
        assert reported["mse"] == pytest.approx(np.mean((result["estimate"] - y[rows]) ** 2), rel=0.2)
        assert reported["coverage"] == pytest.approx(0.9, abs=0.03)
        assert reported["crps"] == pytest.approx(np.sqrt(reported["mse"] / np.pi), rel=0.05)  # for a normal
        assert reported["mse"] < model.validation_["linear_mixed_model"][status]["mse"]  # f is bent


@pytest.fixture(scope="module")
def trial():
    visits = make_trial(seed=1, n_patients=500).rename(columns={"patient": "id"})
    X, y = visits.drop(columns="systolic_bp"), visits["systolic_bp"]
    later = X["week"] > 26
    return fit(X[~later], y[~later], time="week", random_slopes=["treatment"]), X, y, later


def test_intervals_widen_as_the_forecast_reaches_further(trial):
    model, X, _, later = trial
    last_visit = X[~later & (X["id"] == "P001")].tail(1)
    ahead = pd.concat(last_visit.assign(week=last_visit["week"] + weeks) for weeks in (0, 1, 4, 12, 24))
    sd = model.predict_interval(ahead)["random_effect_sd"]

    assert (sd.diff().dropna() > 0).all()
    assert sd.iloc[-1] > 1.25 * sd.iloc[0]


@pytest.mark.parametrize("interval", ["normal", "conformal"])
def test_forecasts_of_later_visits_are_covered(trial, interval):
    model, X, y, later = trial
    # Some lie beyond the follow-up, where the interval allows for a change of course that does not come.
    assert 0.87 < coverage(model.predict_interval(X[later], interval=interval), y[later]) < 0.97


@pytest.mark.parametrize("interval", ["normal", "conformal"])
def test_the_log_transform_answers_in_the_users_units(clinic, interval):
    on_log_scale, X, y = clinic
    model = fit(X, np.exp(y), transform="log")
    result, expected = (one.predict_interval(X, interval=interval) for one in (model, on_log_scale))

    in_units, on_scale = (
        ["estimate", "lower", "upper"],
        ["sd", "fixed_effect", "random_effect", "residual_sd"],
    )
    assert_allclose(result[in_units], np.exp(expected[in_units]), rtol=1e-4)
    assert_allclose(result[on_scale], expected[on_scale], atol=1e-4)
    assert_allclose(model.predict(X), result["estimate"])


@pytest.mark.parametrize("value", [0.0, -2.5])
def test_the_log_transform_refuses_a_value_that_is_not_positive(value):
    X, y = make_clinic()
    model = fit(X, y, transform="log", variant="lmm")
    y[11] = value
    for learn in (model.update, model.fit):
        with pytest.raises(InputError, match=r"row 12.*not positive"):
            learn(X, y)


def test_a_far_value_under_the_log_transform_still_gets_a_finite_answer():
    X, y = make_clinic()
    model = fit(X, np.exp(y), transform="log", variant="lmm")
    with pytest.warns(GBMixedWarning, match="outside"):
        result = model.predict_interval(X[:1].assign(marker=1e6))
    assert np.isfinite(result.select_dtypes("number")).all(axis=None)


@pytest.mark.parametrize("distinct_times", [1, 2])
def test_rows_that_share_a_time_are_validated_without_bias(distinct_times):
    X, y = make_clinic(n_patients=100, n_visits=8)
    X = X.assign(day=X.index % distinct_times)
    model = fit(X, y, time="day", variant="lmm")
    below, above = model.predict_interval(X[:1], 0.5, "conformal")[["lower", "upper"]].iloc[0]

    assert below < model.predict(X[:1])[0] < above
    assert model.validation_["model"]["observed"]["coverage"] == pytest.approx(0.9, abs=0.04)
