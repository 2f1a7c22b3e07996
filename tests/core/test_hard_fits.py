"""Data that strain the numerics: other units, outliers, degenerate variances and extreme cluster sizes."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.core.clinic import as_new, clinic_mean, fit, make_clinic, rmse

CONFIGURATIONS = {
    "default": {"time": "month"},
    "lmm": {"variant": "lmm", "time": "month", "serial": "ou"},
    "trees": dict.fromkeys(["mean_learner", "random_effect_learner", "residual_learner"], "tree"),
    "mars": dict.fromkeys(["mean_learner", "random_effect_learner", "residual_learner"], "mars"),
}
every_configuration = pytest.mark.parametrize("parameters", CONFIGURATIONS.values(), ids=CONFIGURATIONS)


def assert_sound(model, X):
    result = model.predict_interval(pd.concat([X, as_new(X)]))
    assert np.isfinite(model.log_likelihood_)
    assert np.isfinite(result.select_dtypes("number")).all(axis=None)
    assert (result["residual_sd"] > 0).all()
    for cluster in X["id"].unique()[:10]:
        eigenvalues = np.linalg.eigvalsh(model.cluster_state(cluster).prior_covariance)
        assert eigenvalues[0] >= -1e-12 * eigenvalues[-1]


@every_configuration
def test_a_target_in_other_units_gives_the_same_model_in_those_units(parameters):
    X, y = make_clinic()
    plain = fit(X, y, **parameters)
    expected = plain.predict_interval(X)
    for scale, offset in [(1e-6, 0), (1e3, 1e9)]:
        model = fit(X, scale * y + offset, **parameters)
        result = model.predict_interval(X)
        assert_allclose((result["estimate"] - offset) / scale, expected["estimate"], atol=1e-3)
        assert_allclose(result["sd"] / scale, expected["sd"], rtol=1e-3)
        assert model.log_likelihood_ + len(y) * np.log(scale) == pytest.approx(
            plain.log_likelihood_, abs=0.01
        )


@every_configuration
def test_a_slope_column_in_other_units_gives_the_same_model_in_those_units(parameters):
    X, y = make_clinic()
    y = y + np.random.default_rng(1).normal(0, 0.15, 80).repeat(5) * X["month"]
    seconds_per_month = 2.63e6
    in_seconds = X.assign(month=1.7e9 + seconds_per_month * X["month"])
    plain, model = (fit(table, y, random_slopes=["month"], **parameters) for table in (X, in_seconds))

    columns = ["estimate", "sd"]
    assert_allclose(
        model.predict_interval(in_seconds)[columns], plain.predict_interval(X)[columns], atol=1e-3
    )
    slope = seconds_per_month * model.cluster_state(3).effects["month"]
    assert slope == pytest.approx(plain.cluster_state(3).effects["month"], rel=1e-2)


def test_dates_give_the_same_model_as_their_day_numbers():
    X, y = make_clinic()
    days = X.assign(month=(30 * X["month"]).round())
    dates = X.assign(month=pd.Timestamp("2021-03-01") + pd.to_timedelta(days["month"], unit="D"))
    expected = fit(days, y, time="month", serial="ou").predict(days)
    model = fit(dates, y, time="month", serial="ou")

    assert_allclose(model.predict(dates), expected, atol=1e-3)
    assert_allclose(model.predict(dates.astype({"month": str})), expected, atol=1e-3)


@every_configuration
def test_a_gross_outlier_leaves_a_sound_model(parameters):
    X, y = make_clinic()
    y[17] = 1e7
    assert_sound(fit(X, y, confirmed=["stray_target"], **parameters), X)


@every_configuration
def test_a_subgroup_with_a_constant_response_leaves_a_sound_model(parameters):
    X, y = make_clinic()
    elderly = X["age"] > 65
    model = fit(X.assign(elderly=elderly), np.where(elderly, 12.0, y), **parameters)

    assert_sound(model, X.assign(elderly=elderly))
    assert rmse(model.predict(X.assign(elderly=elderly))[~elderly], y[~elderly]) < 0.8


@every_configuration
def test_a_response_without_noise_leaves_a_sound_model(parameters):
    X, _ = make_clinic()
    y = 2 * X["marker"] + np.random.default_rng(1).normal(0, 1, 80).repeat(5)
    model = fit(X, y, **parameters)

    assert_sound(model, X)
    assert rmse(model.predict(X), y) < 0.15 * y.std()


@every_configuration
def test_no_variance_between_clusters_gives_a_G_near_zero(parameters):
    X, _ = make_clinic()
    model = fit(X, clinic_mean(X) + np.random.default_rng(1).normal(0, 0.5, len(X)), **parameters)

    assert_sound(model, X)
    assert model.cluster_state(0).prior_covariance[0, 0] < 0.04


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("parameters", [{}, {"variant": "lmm"}, {"covariance": "cholesky"}], ids=str)
def test_perfectly_correlated_effects_are_found_to_be_so(sign, parameters):
    X, _ = make_clinic()
    rng = np.random.default_rng(1)
    y = (
        clinic_mean(X)
        + rng.normal(0, 1, 80).repeat(5) * (1 + sign * X["marker"])
        + rng.normal(0, 0.3, len(X))
    )
    model = fit(X, y, random_slopes=["marker"], **parameters)

    assert_sound(model, X)
    G = model.cluster_state(0).prior_covariance
    assert sign * G[0, 1] / np.sqrt(G[0, 0] * G[1, 1]) > 0.93


@every_configuration
def test_constant_empty_and_duplicate_features_do_no_harm(parameters):
    X, y = make_clinic()
    padded = X.assign(constant=3.0, empty=np.nan, twin=X["marker"], one_level="a")
    model = fit(padded, y, **parameters)

    assert_sound(model, padded)
    assert rmse(model.predict(as_new(padded)), clinic_mean(X)) < 0.7


@every_configuration
def test_the_smallest_study_can_be_fitted(parameters):
    X, y = make_clinic(n_patients=2, n_visits=3)
    assert_sound(fit(X, y, **parameters), X)


def test_some_single_row_clusters_are_normal():
    X, y = make_clinic(n_patients=200)
    keep = (X["id"] % 2 == 0) | (X.index % 5 == 0)
    model = fit(X[keep], y[keep], time="month")

    assert model.cluster_state(1).n_observations == 1
    assert rmse(model.predict(X[~keep]), y[~keep]) < 0.85  # the oracle has 0.67; ignoring the one visit, 1.12


@pytest.mark.parametrize("serial", ["none", "ou"])
def test_clusters_of_100_000_rows_need_memory_linear_in_the_rows(serial):
    rng = np.random.default_rng(0)
    site = np.arange(3).repeat(100_000)
    X = pd.DataFrame({"id": site, "x": rng.normal(0, 1, len(site)), "t": rng.uniform(0, 100, len(site))})
    signal = X["x"] + np.array([-1.0, 0.0, 2.0])[site]
    y = signal + rng.normal(0, 0.5, len(site))
    timed = {"time": "t", "serial": "ou"} if serial == "ou" else {}

    tracemalloc.start()
    try:
        estimate = fit(X, y, features=["x"], variant="lmm", **timed).predict(X[::1000])
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()

    assert peak < 1000 * len(X)  # bytes; one dense Σ would take 80 GB
    assert rmse(estimate, signal[::1000]) < 0.02


@pytest.mark.parametrize("learner", ["auto", "tree"])
def test_signal_that_is_constant_within_clusters_goes_to_f_and_not_to_G(learner):
    X, _ = make_clinic(n_patients=300, n_visits=10)
    rng = np.random.default_rng(1)
    f = 2 * np.sin(X["age"] / 8)
    model = fit(X, f + rng.normal(0, 0.5, 300).repeat(10) + rng.normal(0, 0.3, len(X)), mean_learner=learner)

    assert rmse(model.predict(as_new(X)), f) < 0.25  # f has an SD of 1.4
    assert model.variance_components(X)["random_effect_variance"].mean() == pytest.approx(0.25, abs=0.08)


@pytest.mark.parametrize("learner", ["auto", "mars", "tree"])
def test_a_weak_treatment_among_strong_covariates_is_not_shrunk_to_zero(learner):
    X, y = make_clinic(n_patients=600)
    strong = 5 * np.sin(2 * X["marker"]) + 0.2 * X["age"]
    model = fit(X, y + strong - 0.9 * X["drug"], treatment="drug", mean_learner=learner)

    assert model.ite(X)["estimate"].mean() == pytest.approx(0.1, abs=0.05)  # its standard error is 0.02
