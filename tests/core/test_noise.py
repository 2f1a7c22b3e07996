"""Noise is not mistaken for the serial term, which would cancel in an effect and leave it no interval."""

import numpy as np
import pandas as pd
import pytest

from gbmixed_core import GBMixedWarning
from tests.core.clinic import fit

ROLES = {"time": "visit", "treatment": "drug"}


def regular_visits(seed, serial_sd, noise_sd, n_patients=100, n_visits=4):
    rng = np.random.default_rng(seed)
    patient, visit = np.indices((n_patients, n_visits)).reshape(2, -1)
    lags = np.abs(np.subtract.outer(*[np.arange(n_visits)] * 2))
    serial = rng.multivariate_normal(np.zeros(n_visits), serial_sd**2 * 0.6**lags, n_patients).ravel()
    X = pd.DataFrame({"id": patient, "visit": visit, "drug": rng.integers(0, 2, len(patient))})
    return X, X["drug"] + rng.normal(size=n_patients)[patient] + serial + rng.normal(0, noise_sd, len(X))


@pytest.mark.parametrize(("serial_sd", "noise_sd"), [(1, 0.7), (0, 1)])
def test_on_a_regular_schedule_an_effects_sd_stays_near_the_truth(serial_sd, noise_sd):
    ratios = []
    for seed in range(6):
        X, y = regular_visits(seed, serial_sd, noise_sd)
        ratios.append(fit(X, y, **ROLES).ite(X)["sd"].mean() / (np.sqrt(2) * noise_sd))
    assert min(ratios) > 0.6
    assert np.mean(ratios) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("parameters", [{}, {"variant": "lmm"}])
def test_rows_entered_twice_count_once_and_are_no_proof_that_there_is_no_noise(parameters):
    X, y = regular_visits(0, serial_sd=0, noise_sd=1, n_patients=150, n_visits=6)
    rows = [*range(len(X)), *range(0, len(X), 90)]
    with pytest.warns(GBMixedWarning, match="10 of 910 rows, which repeat another"):
        model = fit(X.iloc[rows], y.iloc[rows], **ROLES, **parameters)
    assert model.log_likelihood_ == pytest.approx(fit(X, y, **ROLES, **parameters).log_likelihood_)
    assert model.ite(X)["sd"].mean() == pytest.approx(np.sqrt(2), rel=0.15)
    assert model.cluster_state(0).n_observations == 6


@pytest.mark.filterwarnings("ignore::gbmixed_core.GBMixedWarning")
def test_repeated_rows_are_kept_where_no_others_share_a_cluster():
    X, y = regular_visits(0, serial_sd=0, noise_sd=1, n_visits=1)
    rows = np.arange(len(X)).repeat(2)
    model = fit(X.iloc[rows], y.iloc[rows], **ROLES, variant="lmm")
    assert model.validation_["model"]["observed"]["n_rows"] == len(rows)


def test_replicates_that_agree_only_by_rounding_are_kept(recwarn):
    X, y = regular_visits(0, serial_sd=0, noise_sd=1)
    fit(X.assign(visit=X["visit"] // 2), y.round(), **ROLES)
    assert len(recwarn) == 0


def test_a_maximum_likelihood_with_no_noise_says_what_that_does_to_effects():
    X, y = regular_visits(0, serial_sd=1, noise_sd=0, n_visits=8)
    with pytest.warns(GBMixedWarning, match="almost no noise"):
        model = fit(X, y, **ROLES, variant="lmm", serial="ou")
    with pytest.warns(GBMixedWarning, match="almost no noise"):
        model.ite(X)
