"""States, predictions and the log-likelihood against dense algebra, through the public interface alone."""

from copy import deepcopy
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

from tests.core import dense
from tests.core.clinic import as_new, fit, make_clinic


@cache
def fitted(serial):
    """G and R both vary, and patients drift."""
    X, y = make_clinic(n_patients=60)
    rng = np.random.default_rng(1)
    y = y + rng.normal(0, 0.4, (60, 5)).cumsum(axis=1).ravel() + rng.normal(0, 0.5, 60).repeat(5) * X["drug"]
    learners = {"random_effect_learner": "linear", "residual_learner": "linear", "variant": "lmm"}
    roles = {"time": "month", "treatment": "drug", "cluster_features": ["age"]}
    return fit(X, y, random_slopes=["month", "drug"], serial=serial, **roles, **learners), X, y


class Dense:
    """One patient's joint normal distribution."""

    def __init__(self, model, history, y):
        self.model, self.history = model, history
        self.G = model.cluster_state(history["id"].iloc[0]).prior_covariance
        prior = model.predict_interval(as_new(history))
        self.residual = np.asarray(y) - prior["fixed_effect"].to_numpy()
        self.sigma = self.covariance(history, history) + np.diag(prior["residual_sd"] ** 2)

    @staticmethod
    def Z(rows):
        return np.column_stack([np.ones(len(rows)), rows["month"], rows["drug"]])

    def covariance(self, rows, others):
        sd, serial_range = self.model.chosen_["serial_sd"] or 0, self.model.chosen_["serial_range"] or 1
        serial = dense.serial_covariance(
            rows["month"].to_numpy(), others["month"].to_numpy(), sd, serial_range
        )
        return self.Z(rows) @ self.G @ self.Z(others).T + serial

    def given_history(self, prior, with_history):
        gain = with_history @ np.linalg.inv(self.sigma)
        return gain @ self.residual, prior - gain @ with_history.T


@pytest.mark.parametrize("serial", ["none", "ou"])
def test_the_log_likelihood_is_the_dense_one_in_the_users_units(serial):
    model, X, y = fitted(serial)
    patients = [Dense(model, rows, y[rows.index]) for _, rows in X.groupby("id")]
    total = sum(multivariate_normal(cov=each.sigma).logpdf(each.residual) for each in patients)
    assert model.log_likelihood_ == pytest.approx(total)


@pytest.mark.parametrize("serial", ["none", "ou"])
@settings(max_examples=15, derandomize=True, deadline=None, database=None)
@given(
    months=st.lists(st.integers(0, 28).map(lambda half: half / 2), min_size=1, max_size=7),
    batch=st.integers(1, 7),
)
def test_posted_visits_give_the_dense_state_and_predictions(serial, months, batch):
    """In any order and any batches, with ties; asked about before, at, between and after the visits."""
    original, X, y = fitted(serial)
    model = deepcopy(original)
    history, values = X[: len(months)].assign(id="posted", month=months), y[: len(months)]
    for start in range(0, len(months), batch):
        model.update(
            history[start : start + batch],
            values[start : start + batch],
            confirmed=["second_value", "repeated_visit"],
        )
    twin, state = Dense(model, history, values), model.cluster_state("posted")

    effects, V = twin.given_history(twin.G, twin.G @ twin.Z(history).T)
    assert state.n_observations == len(months)
    assert_allclose(list(state.effects.values()), effects, atol=1e-8)
    assert_allclose(state.covariance, V, atol=1e-8)

    rows = pd.concat([history, X[10:16].assign(id="posted", month=[-2, 0.2, 3.3, 7.1, 14.5, 20])])
    mean, covariance = twin.given_history(twin.covariance(rows, rows), twin.covariance(rows, history))
    result = model.predict_interval(rows)
    assert_allclose(result["random_effect"], mean, atol=1e-8)
    excess = result["random_effect_sd"].to_numpy() ** 2 - np.diag(covariance)
    assert_allclose(excess[rows["month"].between(X["month"].min(), X["month"].max())], 0, atol=1e-8)
    assert (excess > -1e-8).all()  # beyond the follow-up, the trend is unknown too


@pytest.mark.parametrize("serial", ["none", "ou"])
def test_a_new_cluster_has_the_prior_variance(serial):
    model, X, y = fitted(serial)
    twin = Dense(model, X[:5], y[:5])
    result = model.predict_interval(as_new(X[:5]))

    assert_allclose(result["random_effect"], 0)
    assert_allclose(result["sd"] ** 2, np.diag(twin.sigma))
