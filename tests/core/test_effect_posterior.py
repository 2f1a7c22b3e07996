"""The effect model's posterior, against exact enumeration and dense algebra."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.stats import norm, t

from gbmixed_core.effects.posterior import sampler
from gbmixed_core.effects.posterior.antedependence import Antedependence
from gbmixed_core.effects.posterior.result import covariance_root
from gbmixed_core.mixed.learners import Objective
from gbmixed_core.tables import group_rows
from tests.core.clinic import fit, study
from tests.core.tables import prepared


def enumerate_posterior(gram, scores, priors, pool):
    """The mean and covariance of β, summed over every choice of terms and of their prior SDs."""
    m = len(scores)
    total, first_moment, second_moment = 0.0, np.zeros(m), np.zeros((m, m))
    choices = list(itertools.product(range(m), zip(sampler._SCALES, sampler._SCALE_CHANCES, strict=True)))
    for size in range(pool.n_places + 1):
        for model in itertools.product(choices, repeat=size):
            weight = pool.first_odds * pool.further_odds ** (size - 1) if size else 1.0
            prior_covariance = np.zeros((m, m))
            for term, (scale, chance) in model:
                weight *= priors[term] * chance
                prior_covariance[term, term] += scale**2
            shrinkage = np.linalg.inv(np.eye(m) + prior_covariance @ gram)
            covariance = shrinkage @ prior_covariance
            mean = covariance @ scores
            weight *= np.sqrt(np.linalg.det(shrinkage)) * np.exp(scores @ mean / 2)
            total += weight
            first_moment += weight * mean
            second_moment += weight * (covariance + np.outer(mean, mean))
    mean = first_moment / total
    return mean, second_moment / total - np.outer(mean, mean)


@pytest.mark.parametrize("truth", [[0, 0, 0], [0.5, 0, 0], [0.4, 0, -0.6]])
def test_the_sampler_gives_the_exact_posterior(truth, monkeypatch):
    rng = np.random.default_rng(0)
    columns = rng.normal(size=(3, 40))
    columns[1] = 0.9 * columns[0] + 0.4 * columns[1]  # two rivals, which share the credit
    gram, scores = columns @ columns.T, columns @ (truth @ columns + rng.normal(size=40))
    priors, pool = np.array([0.2, 0.5, 0.3]), sampler.Pool(3, first_odds=2.0, further_odds=0.7)
    monkeypatch.setattr(sampler, "_KEPT_SWEEPS", 30_000)

    posterior = sampler.sample_posterior(gram, scores, priors, [(pool, range(3))])
    mean, covariance = enumerate_posterior(gram, scores, priors, pool)
    assert_allclose(posterior.mean, mean, atol=0.006)
    assert_allclose(posterior.covariance / sampler.COVARIANCE_INFLATION, covariance, rtol=0.04, atol=4e-4)
    assert_allclose(np.cov(posterior.draws.T), covariance, rtol=0.06, atol=8e-4)


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(seed=st.integers(0, 10_000), size=st.integers(1, 12), rank=st.integers(1, 12))
def test_a_root_gives_back_its_covariance_whatever_the_rank_and_the_units(seed, size, rank):
    rng = np.random.default_rng(seed)
    loadings = rng.normal(size=(size, rank)) * 10.0 ** rng.integers(-6, 7, (size, 1))
    covariance = loadings @ loadings.T
    root, sds = covariance_root(covariance), np.sqrt(covariance.diagonal())
    assert root.shape[1] <= rank
    assert_allclose(root @ root.T / np.outer(sds, sds), covariance / np.outer(sds, sds), atol=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_a_linear_models_effect_has_the_dense_variance_or_the_sandwich_if_larger(seed):
    X, y = study(seed, np.random.default_rng(seed).integers(1, 8, 30))
    model = fit(X, y, treatment="arm", variant="lmm")
    G, R = model.cluster_state(0).prior_covariance[0, 0], model.predict_interval(X)["residual_sd"].iloc[0]
    design, ids = np.column_stack([np.ones(len(X)), X["x"], X["arm"]]), X["id"].to_numpy()
    precision = np.linalg.inv(block_diag(*(G + R**2 * np.eye(size) for size in np.bincount(ids))))
    covariance = np.linalg.inv(design.T @ precision @ design)
    estimator = covariance @ design.T @ precision
    coefficients = estimator @ y

    # Each cluster's term is divided by its expectation under the model, as a share of what it would be
    # if the errors were known.
    sandwich, residual_maker = 0.0, np.eye(len(X)) - design @ estimator
    for cluster in np.unique(ids):
        weights = estimator[2] * (ids == cluster)
        on_residuals = weights @ residual_maker
        kept = (on_residuals @ np.linalg.solve(precision, on_residuals)) / (
            weights @ np.linalg.solve(precision, weights)
        )
        sandwich += (on_residuals @ y) ** 2 / kept
    smaller_arm = X.groupby("arm")["id"].nunique().min()
    sd = np.sqrt(max(covariance[2, 2], sandwich)) * t.ppf(0.95, smaller_arm - 1) / norm.ppf(0.95)

    effects, average = model.ite(X), model.average_effect()
    assert_allclose(effects[["estimate", "expected_sd"]], [[coefficients[2], sd]] * len(X), atol=1e-3)
    assert (average.estimate, average.sd) == pytest.approx((coefficients[2], sd), abs=1e-3)


def test_antedependence_is_the_dense_product_and_learns_each_visits_variance():
    rng, n_clusters, times = np.random.default_rng(0), 4_000, np.arange(3.0)
    sigma = np.array([[1.0, 0.3, 0.9], [0.3, 2.0, 1.2], [0.9, 1.2, 4.0]])
    y = rng.multivariate_normal(times, sigma, n_clusters).ravel()
    X = pd.DataFrame({"id": np.arange(n_clusters).repeat(3), "t": np.tile(times, n_clusters)})
    training = prepared(X, y, "y", cluster="id", time="t")
    clusters = group_rows(training.schema, *training.history.of(training.schema))
    independent, hats = Objective(clusters.y, np.ones(len(y))), np.tile(np.eye(3), n_clusters)

    objective = Antedependence.fit(clusters, hats, independent, clusters.y, hats).applied_to(
        independent, clusters.y
    )
    precision = objective.hessian_times(np.eye(3, len(y)))[:, :3]
    by_cluster = clusters.y.reshape(-1, 3)
    assert_allclose(np.linalg.inv(precision), np.cov(by_cluster.T), rtol=0.03)
    assert_allclose(objective.gradient, (by_cluster @ precision).ravel(), atol=1e-9)
