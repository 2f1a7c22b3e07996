"""The kernels against the dense formulas, and every derivative against finite differences."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from gbmixed_core.likelihood import (
    MEAN,
    RANDOM_EFFECT,
    RESIDUAL,
    Covariance,
    Posteriors,
    log_likelihood,
    score,
    unpack_posterior,
)
from tests.core import dense

STEP = 1e-6


@pytest.fixture(
    params=[(q, serial, log) for q in (1, 2, 3) for serial in (False, True) for log in (False, True)],
    ids=lambda case: "q={} serial={} log_diagonal={}".format(*case),
)
def problem(request):
    return dense.random_problem(0, *request.param)


def test_the_log_likelihood_is_the_dense_one(problem):
    expected = dense.log_likelihood(*problem)
    assert_allclose(log_likelihood(*problem), expected)
    assert_allclose(score(*problem).log_likelihood, expected)


def test_solving_is_multiplying_by_the_dense_inverse(problem):
    design, values = problem
    inverse = np.linalg.inv(block_diag(*(dense.sigma(design, values, i) for i in range(design.n_clusters))))
    sigma = Covariance(design, values)

    assert_allclose(sigma.solve(np.eye(len(inverse))), inverse, atol=1e-10)
    assert_allclose(sigma.diagonal, np.diag(inverse))
    assert_allclose(score(design, values).curvature[MEAN][0], np.diag(inverse))


@pytest.mark.parametrize("masked", [False, True])
def test_every_gradient_equals_finite_differences(problem, masked):
    design, values = problem
    mask = np.arange(len(design.y)) % 3 > 0 if masked else None
    gradient = score(design, values, mask).gradient

    assert gradient.keys() == values.keys()
    for component, entries in values.items():
        for place in np.ndindex(entries.shape):
            up, down = (
                log_likelihood(design, dense.nudged(values, component, place, by), mask).sum()
                for by in (STEP, -STEP)
            )
            assert gradient[component][place] == pytest.approx((up - down) / (2 * STEP), abs=1e-6)


def test_the_curvatures_of_the_variances_are_the_fisher_information_or_bound_it(problem):
    """For a parameter of Σ, the information is ½ tr(Σ⁻¹Σ′Σ⁻¹Σ′)."""
    design, values = problem
    curvature = score(design, values).curvature

    def information(component, place, i):
        up, down = (
            dense.sigma(design, dense.nudged(values, component, place, by), i) for by in (STEP, -STEP)
        )
        change = np.linalg.solve(dense.sigma(design, values, i), (up - down) / (2 * STEP))
        return np.trace(change @ change) / 2

    for place in np.ndindex(values[RANDOM_EFFECT].shape):
        expected = information(RANDOM_EFFECT, place, place[1])
        assert curvature[RANDOM_EFFECT][place] == pytest.approx(expected, rel=1e-5, abs=1e-9)
    for j, i in enumerate(design.cluster):
        assert curvature[RESIDUAL][0, j] == pytest.approx(np.sqrt(2 * information(RESIDUAL, (0, j), i)))


def test_the_posterior_of_the_effects_is_the_dense_one(problem):
    design, values = problem
    records, offsets = Posteriors.given(design, values)
    for i in range(design.n_clusters):
        rows, G = dense.rows_of(design, i), dense.G(design, values, i)
        gain = G @ design.z[:, rows] @ np.linalg.inv(dense.sigma(design, values, i))
        n, effects, V, prior = unpack_posterior(records[offsets[i] : offsets[i + 1]])

        assert n == len(rows)
        assert_allclose(effects, gain @ (design.y - values[MEAN][0])[rows], atol=1e-10)
        assert_allclose(V, G - gain @ design.z[:, rows].T @ G, atol=1e-10)
        assert_allclose(prior, G)


@pytest.mark.parametrize("serial", [False, True])
@pytest.mark.parametrize("zeroed", [[0], [2], [0, 1, 2]])
def test_a_singular_G_is_an_ordinary_case(serial, zeroed):
    design, values = dense.random_problem(1, 2, serial, log_diagonal=False)
    values[RANDOM_EFFECT][zeroed] = 0
    assert_allclose(log_likelihood(design, values), dense.log_likelihood(design, values))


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
    design, values = dense.random_problem(seed, q, serial, log_diagonal, sizes)
    mask = np.random.default_rng(seed).random(sum(sizes)) < share
    assert_allclose(
        log_likelihood(design, values, mask), dense.log_likelihood(design, values, mask), atol=1e-9
    )
