"""The kernels against the dense formulas, and every derivative against finite differences."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from gbmixed_core.mixed.likelihood import MEAN, RANDOM_EFFECT, RESIDUAL, unpack_posterior
from tests.core import dense

STEP = 1e-6


@pytest.fixture(
    params=[(q, serial, log) for q in (1, 2, 3) for serial in (False, True) for log in (False, True)],
    ids=lambda case: "q={} serial={} log_diagonal={}".format(*case),
)
def problem(request):
    return dense.random_problem(0, *request.param)


def test_the_log_likelihood_is_the_dense_one(problem):
    likelihood, values = problem
    expected = dense.log_likelihood(likelihood, values)
    assert_allclose(likelihood.by_cluster(values), expected)
    assert_allclose(likelihood.score(values).log_likelihood, expected)
    total, _ = likelihood.with_fixed_covariance(values).total_and_gradient(values[MEAN])
    assert total == pytest.approx(expected.sum())


def test_solving_is_multiplying_by_the_dense_inverse(problem):
    likelihood, values = problem
    inverse = np.linalg.inv(
        block_diag(*(dense.sigma(likelihood, values, i) for i in range(likelihood.design.n_clusters)))
    )
    sigma = likelihood.covariance(values)

    assert_allclose(sigma.solve(np.eye(len(inverse))), inverse, atol=1e-10)
    assert_allclose(sigma.diagonal, np.diag(inverse))
    assert_allclose(likelihood.score(values).curvature[MEAN][0], np.diag(inverse))


@pytest.mark.parametrize("masked", [False, True])
def test_every_gradient_equals_finite_differences(problem, masked):
    likelihood, values = problem
    mask = np.arange(len(likelihood.design.y)) % 3 > 0 if masked else None
    gradient = likelihood.score(values, mask).gradient

    assert gradient.keys() == values.keys()
    for component, entries in values.items():
        for place in np.ndindex(entries.shape):
            up, down = (
                likelihood.by_cluster(dense.nudged(values, component, place, by), mask).sum()
                for by in (STEP, -STEP)
            )
            assert gradient[component][place] == pytest.approx((up - down) / (2 * STEP), abs=1e-6)


def test_the_curvatures_of_the_variances_are_the_fisher_information_or_bound_it(problem):
    """For a parameter of Σ, the information is ½ tr(Σ⁻¹Σ′Σ⁻¹Σ′)."""
    likelihood, values = problem
    curvature = likelihood.score(values).curvature

    def information(component, place, i):
        up, down = (
            dense.sigma(likelihood, dense.nudged(values, component, place, by), i) for by in (STEP, -STEP)
        )
        change = np.linalg.solve(dense.sigma(likelihood, values, i), (up - down) / (2 * STEP))
        return np.trace(change @ change) / 2

    for place in np.ndindex(values[RANDOM_EFFECT].shape):
        expected = information(RANDOM_EFFECT, place, place[1])
        assert curvature[RANDOM_EFFECT][place] == pytest.approx(expected, rel=1e-5, abs=1e-9)
    for j, i in enumerate(likelihood.design.cluster):
        assert curvature[RESIDUAL][0, j] == pytest.approx(np.sqrt(2 * information(RESIDUAL, (0, j), i)))


def test_the_posterior_of_the_effects_is_the_dense_one(problem):
    likelihood, values = problem
    records, offsets, *_ = likelihood.cluster_fit(values).posteriors
    design = likelihood.design
    for i in range(design.n_clusters):
        rows, G = dense.rows_of(design, i), dense.G(likelihood, values, i)
        gain = G @ design.z[:, rows] @ np.linalg.inv(dense.sigma(likelihood, values, i))
        n, effects, V, prior = unpack_posterior(records[offsets[i] : offsets[i + 1]])

        assert n == len(rows)
        assert_allclose(effects, gain @ (design.y - values[MEAN][0])[rows], atol=1e-10)
        assert_allclose(V, G - gain @ design.z[:, rows].T @ G, atol=1e-10)
        assert_allclose(prior, G)


def test_leaving_one_row_out_is_conditioning_on_the_others(problem):
    likelihood, values = problem
    design = likelihood.design
    expected = []
    for i in np.flatnonzero(design.sizes > 1):
        rows, sigma = dense.rows_of(design, i), dense.sigma(likelihood, values, i)
        f, residuals = values[MEAN][0, rows], (design.y - values[MEAN][0])[rows]
        for j, others in enumerate(~np.eye(len(rows), dtype=bool)):
            gain = np.linalg.solve(sigma[np.ix_(others, others)], sigma[others, j])
            expected.append((f[j] + gain @ residuals[others], sigma[j, j] - gain @ sigma[others, j]))

    rows, mean, sd = likelihood.leave_one_out(values)
    R = np.exp(values[RESIDUAL][0, rows])
    assert_allclose(np.column_stack([mean, sd**2 + R**2]), expected)


@pytest.mark.parametrize("serial", [False, True])
@pytest.mark.parametrize("zeroed", [[0], [2], [0, 1, 2]])
def test_a_singular_G_is_an_ordinary_case(serial, zeroed):
    likelihood, values = dense.random_problem(1, 2, serial, log_diagonal=False)
    values[RANDOM_EFFECT][zeroed] = 0
    assert_allclose(likelihood.by_cluster(values), dense.log_likelihood(likelihood, values))


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    seed=st.integers(0, 2**16),
    q=st.integers(1, 10),
    serial=st.booleans(),
    log_diagonal=st.booleans(),
    sizes=st.lists(st.integers(1, 12), min_size=1, max_size=5),
    share=st.floats(0, 1),
)
def test_masking_rows_is_leaving_them_out(seed, q, serial, log_diagonal, sizes, share):
    likelihood, values = dense.random_problem(seed, q, serial, log_diagonal, sizes)
    mask = np.random.default_rng(seed).random(sum(sizes)) < share
    assert_allclose(
        likelihood.by_cluster(values, mask), dense.log_likelihood(likelihood, values, mask), atol=1e-9
    )
