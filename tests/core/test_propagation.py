"""Expectation propagation against brute-force integration, and its derivatives against finite differences."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from gbmixed_core.mixed.families import family_of
from gbmixed_core.mixed.likelihood import CUTPOINTS, MEAN, RESIDUAL, CovarianceOptions, unpack_posterior
from gbmixed_core.tables import Description, Target
from tests.core import dense, outcomes

KINDS = outcomes.OPTIONS | {"successes": {"trials": "n"}}
every_kind = pytest.mark.parametrize("kind", KINDS)
quickly = settings(max_examples=40, derandomize=True, deadline=None, database=None)


def random_problem(kind, seed=0, q=1, serial=False, sizes=(1, 2, 5, 7)):
    """The likelihood, values with nothing constant in them but the cutpoints, and the responses."""
    gaussian, values = dense.random_problem(seed, q, serial, sizes=sizes)
    y = outcomes.draw(kind, 0.5 + gaussian.design.y, np.random.default_rng(seed)).astype(float)
    target, trials = Target.exact(y), np.full(len(y), float(outcomes.TRIALS))
    if kind == "bounded":
        y[0] = outcomes.CEILING
        target.censoring[y == outcomes.CEILING] = 1
    if kind == "ordinal":
        values[CUTPOINTS] = np.log(np.diff(outcomes.CUTPOINTS))[:, None] + np.zeros(len(sizes))

    levels = {"binary": [0, 1], "ordinal": [0, 1, 2, 3]}.get(kind)
    family = family_of(Description("id", levels=levels, **KINDS[kind]))
    options = family.covariance_options(CovarianceOptions("ou" if serial else "none"), y)
    (structure,) = options.structures(q, may_choose=False)
    design = replace(gaussian.design, y=family.rough_predictor(y, trials))
    clusters = SimpleNamespace(y=y, target=target, x=trials[None], schema=SimpleNamespace(size_column=0))
    return family.likelihood(design, structure, clusters), values, y


def by_brute_force(kind, values, y, rows, covariance, loadings):
    """On a grid of two normal variables, of which the rows' random parts are these combinations."""
    axis = np.linspace(-6, 6, 121)
    deviates = np.reshape(np.meshgrid(*[axis] * len(covariance)), (len(covariance), -1))
    effects = np.linalg.cholesky(covariance) @ deviates
    weights = np.prod(stats.norm.pdf(deviates) * (axis[1] - axis[0]), axis=0)
    for j, loading in zip(rows, loadings, strict=True):
        R = np.exp(values[RESIDUAL][0, j])
        weights = weights * outcomes.density(kind, y[j], values[MEAN][0, j] + loading @ effects, R)
    return np.log(weights.sum()), effects @ weights / weights.sum(), np.cov(effects, aweights=weights, ddof=0)


@every_kind
@pytest.mark.parametrize("q", [1, 2])
def test_the_likelihood_and_the_posterior_are_close_to_the_integrals(kind, q):
    likelihood, values, y = random_problem(kind, q=q)
    design, by_cluster = likelihood.design, likelihood.by_cluster(values)
    records, offsets, *_ = likelihood.cluster_fit(values).posteriors
    exact_total = 0
    for i in range(design.n_clusters):
        rows = dense.rows_of(design, i)
        exact, mean, covariance = by_brute_force(
            kind, values, y, rows, dense.G(likelihood, values, i), design.z[:, rows].T
        )
        _, effects, V, _ = unpack_posterior(records[offsets[i] : offsets[i + 1]])
        slack = 1e-4 if len(rows) == 1 else 0.02  # one site is exact
        assert by_cluster[i] == pytest.approx(exact, abs=slack)
        assert_allclose(effects, mean, atol=slack)
        assert_allclose(V, covariance, atol=3 * slack * covariance.max())
        exact_total += exact
    if q == 1:
        assert likelihood.reported_total(values) == pytest.approx(exact_total, abs=1e-4)


@every_kind
def test_the_serial_term_is_close_to_the_integral_over_two_visits(kind):
    likelihood, values, y = random_problem(kind, seed=3, serial=True, sizes=(2, 2, 2))
    for i, ours in enumerate(likelihood.by_cluster(values)):
        rows = dense.rows_of(likelihood.design, i)
        latent = dense.sigma(likelihood, values, i) - np.diag(np.exp(2 * values[RESIDUAL][0, rows]))
        exact, *_ = by_brute_force(kind, values, y, rows, latent + 1e-9 * np.eye(2), np.eye(2))
        assert ours == pytest.approx(exact, abs=0.01)


@every_kind
@pytest.mark.parametrize(("q", "serial", "masked"), [(1, False, False), (2, True, True)])
def test_every_gradient_of_every_family_equals_finite_differences(kind, q, serial, masked):
    likelihood, values, y = random_problem(kind, q=q, serial=serial)
    mask, step = np.arange(len(y)) % 3 < 2 if masked else None, 1e-3
    gradient = likelihood.score(values, mask).gradient

    for component in (MEAN, *(term.name for term in likelihood.structure.estimated_terms)):
        # The clusters share their cutpoints, so one of those moves in all of them at once.
        places = range(2) if component == CUTPOINTS else np.ndindex(values[component].shape)
        for place in places:
            up, down = (
                likelihood.total(dense.nudged(values, component, place, by), mask) for by in (step, -step)
            )
            assert gradient[component][place].sum() == pytest.approx((up - down) / (2 * step), abs=5e-4)


@quickly
@given(
    kind=st.sampled_from(list(outcomes.OPTIONS)),
    seed=st.integers(0, 2**16),
    q=st.integers(1, 3),
    serial=st.booleans(),
    sizes=st.lists(st.integers(1, 30), min_size=2, max_size=4),
)
def test_a_cluster_owes_nothing_to_the_others_or_to_where_the_sweeps_start(kind, seed, q, serial, sizes):
    likelihood, values, _ = random_problem(kind, seed, q, serial, sizes)
    alone = likelihood.copy().by_cluster(values, likelihood.design.cluster == 0)
    likelihood.total(values | {MEAN: values[MEAN] + 3})

    assert likelihood.by_cluster(values)[0] == pytest.approx(alone[0], abs=1e-4)
    assert not alone[1:].any()


@every_kind
def test_sites_that_are_kept_for_a_small_step_give_nearly_the_fresh_likelihood(kind):
    likelihood, values, y = random_problem(kind, sizes=(6,) * 20)
    likelihood.total(values)
    boosting, rng = likelihood.copy().for_boosting(), np.random.default_rng(0)
    for size, is_kept in ((0.05, True), (1.0, False)):
        moved, sites = values | {MEAN: values[MEAN] + size * rng.normal(size=len(y))}, boosting.memory.point
        assert boosting.total(moved) == pytest.approx(likelihood.total(moved), abs=0.1)
        assert (boosting.memory.point is sites) == is_kept


@pytest.mark.parametrize("kind", ["binary", "count"])
def test_a_long_history_of_zeros_under_a_wide_prior_settles(kind):
    likelihood, values, y = random_problem(kind, sizes=(400,))
    family = family_of(Description("id", family=kind))
    y[:] = 0
    design = replace(likelihood.design, y=family.rough_predictor(y, None))
    likelihood = family.likelihood(design, likelihood.structure, SimpleNamespace(y=y))
    values["random_effect"][:] = np.log(4.0)

    _, mean, variance = by_brute_force(kind, values, y, range(400), np.array([[16.0]]), np.ones((400, 1)))
    _, effects, V, _ = unpack_posterior(likelihood.cluster_fit(values).posteriors.records)
    assert abs(effects[0] - mean[0]) < 0.2 * np.sqrt(variance)
    assert 0 < V[0, 0] < variance * 1.1
