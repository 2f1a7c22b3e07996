"""On simulated data the default finds f, G and R, and its 90% intervals cover about 90%."""

import numpy as np
import pandas as pd
import pytest

from gbmixed_core.datasets import make_experiment
from tests.core.clinic import as_new, coverage, fit, make_clinic, rmse


@pytest.fixture(scope="module", params=["C1", "C2"])
def varying(request):
    experiment = make_experiment(request.param, seed=100)
    return experiment, fit(experiment.train.X, experiment.train.y, cluster="cluster", treatment="treatment")


def test_G_and_R_that_vary_with_covariates_are_recovered(varying):
    experiment, model = varying
    found, truth = model.variance_components(experiment.new.X), experiment.new.truth

    G = np.sqrt(found["random_effect_variance"]).groupby(truth["G"].to_numpy()).median()
    R = np.sqrt(found["residual_variance"]).groupby(truth["R"].to_numpy()).median()
    assert list(G) == pytest.approx([0.5, 2.0], rel=0.12)
    assert list(R) == pytest.approx([0.4, 0.8], rel=0.08)
    # Constant variances would give errors of 1.9 and 0.24.
    assert rmse(found["random_effect_variance"], truth["G"]) < 0.6
    assert rmse(found["residual_variance"], truth["R"] ** 2) < 0.09


def test_intervals_cover_observed_clusters_in_quiet_and_noisy_rows_alike(varying):
    experiment, model = varying
    test = experiment.test
    result = model.predict_interval(test.X)

    assert set(result["cluster_status"]) == {"observed"}
    assert coverage(result, test.y) == pytest.approx(0.9, abs=0.015)
    for _, rows in test.truth.groupby(["G", "R"]):
        assert coverage(result.loc[rows.index], test.y[rows.index]) == pytest.approx(0.9, abs=0.04)


def test_intervals_cover_new_clusters(varying):
    experiment, model = varying
    result = model.predict_interval(experiment.new.X)

    assert set(result["cluster_status"]) == {"new"}
    # In C1, G follows the mean of x3 over a cluster, of which a new cluster's one row shows only half.
    assert coverage(result, experiment.new.y) == pytest.approx(
        0.9, abs={"C1": 0.08, "C2": 0.02}[experiment.name]
    )


def test_intervals_cover_the_realised_effect(varying):
    experiment, model = varying
    result, truth = model.ite(experiment.test.X), experiment.test.truth

    assert coverage(result, truth["realised_effect"]) == pytest.approx(0.9, abs=0.015)
    assert rmse(result["estimate"], truth["tau"]) < 0.6 * truth["tau"].std()


# Each truth has an SD near 1, and the largest error of f allowed with 2,000 rows.
TRUTHS = {
    "linear": (lambda x: 2 * x[0] - 2 * x[1] + x[2], 0.08),
    "smooth": (lambda x: np.sin(6 * x[0]) + 8 * (x[1] - 0.5) * (x[2] - 0.5), 0.16),
    "stepped": (lambda x: 1.5 * (x[0] > 0.3) + 2.0 * ((x[1] > 0.5) & (x[2] < 0.6)), 0.2),
}


@pytest.fixture(scope="module", params=TRUTHS)
def constant(request):
    """A model of data whose G is 0.49 and whose R is 0.5 throughout, and rows to try it on."""
    f, allowed = TRUTHS[request.param]
    rng = np.random.default_rng(0)
    x = rng.random((2, 10, 2000))
    train, test = (pd.DataFrame(draw.T).add_prefix("x").assign(id=np.arange(2000) // 4) for draw in x)
    y = f(x[0]) + rng.normal(0, 0.7, 500).repeat(4) + rng.normal(0, 0.5, 2000)
    return fit(train, y), as_new(test), f(x[1]), allowed


def test_the_default_suits_linear_smooth_and_stepped_truths(constant):
    model, X, f, allowed = constant
    assert rmse(model.predict(X), f) < allowed


def test_constant_variances_are_left_constant(constant):
    model, X, *_ = constant
    found = model.variance_components(X)

    assert list(found.std()) == pytest.approx([0, 0, 0], abs=1e-9)
    assert found["random_effect_variance"].iloc[0] == pytest.approx(0.49, rel=0.2)
    assert found["residual_variance"].iloc[0] == pytest.approx(0.25, rel=0.2)


@pytest.mark.parametrize(
    ("variant", "G_varies", "R_varies"),
    [("base", False, False), ("rboost", False, True), ("gboost", True, False)],
)
def test_a_variant_boosts_only_its_own_components(variant, G_varies, R_varies):
    train = make_experiment("C2", seed=100, n_clusters=600).train
    found = fit(train.X, train.y, cluster="cluster", variant=variant).variance_components(train.X)
    assert list(found.std() > 0.05) == [G_varies, False, R_varies]


def test_a_slopes_variance_that_varies_with_a_covariate_is_recovered():
    X, y = make_clinic(n_patients=600, n_visits=6)
    old = X["age"][::6].to_numpy() > 55
    slope = np.random.default_rng(1).normal(0, np.where(old, 1.2, 0.3))
    model = fit(X, y + slope.repeat(6) * X["marker"], random_slopes=["marker"])

    sd = np.sqrt([model.cluster_state(patient).prior_covariance[1, 1] for patient in range(600)])
    assert [np.median(sd[~old]), np.median(sd[old])] == pytest.approx([0.3, 1.2], abs=0.15)


def test_with_time_the_default_finds_a_slope_and_drift_only_where_they_exist():
    X, y = make_clinic(n_patients=200, n_visits=8)
    rng = np.random.default_rng(1)
    slope = rng.normal(0, 0.2, 200).repeat(8) * X["month"]
    drift = np.zeros((200, 8))
    drift[:, 0] = rng.normal(0, 1.5, 200)
    for visit in range(1, 8):
        drift[:, visit] = 0.7 * drift[:, visit - 1] + rng.normal(0, 1.5 * np.sqrt(1 - 0.7**2), 200)

    plain, sloped, drifting = (fit(X, y + extra, time="month").chosen_ for extra in (0, slope, drift.ravel()))
    assert (list(plain["random_slopes"]), plain["serial"]) == ([], "none")
    assert list(sloped["random_slopes"]) == ["month"]
    assert drifting["serial"] == "ou"
    assert drifting["serial_sd"] == pytest.approx(1.5, rel=0.25)
    assert drifting["serial_range"] == pytest.approx(-3 / np.log(0.7), rel=0.5)
