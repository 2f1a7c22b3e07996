"""The solver for further groups, beside the whole Σ written out and beside finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

from gbmixed_core.mixed.likelihood import GROUPS, MEAN, MarginalLikelihood
from tests.core import dense

SIZES = (1, 2, 5, 7, 3, 4)


def grouped_problem(seed, q, serial, n_levels, sizes=SIZES):
    likelihood, values = dense.random_problem(seed, q, serial, sizes=sizes)
    rng = np.random.default_rng(seed)
    levels = [rng.integers(count, size=sum(sizes)) for count in n_levels]
    return dense.with_groups(likelihood, values, levels, rng.normal(0, 0.5, len(n_levels)))


def dense_total(likelihood, values, mask):
    sigma = dense.whole_sigma(likelihood, values)[np.ix_(mask, mask)]
    return multivariate_normal(values[MEAN][0, mask], sigma).logpdf(likelihood.design.y[mask])


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 10_000),
    q=st.integers(1, 3),
    serial=st.booleans(),
    n_levels=st.lists(st.integers(1, 30), min_size=1, max_size=4),
    share_present=st.sampled_from([1.0, 0.6]),
)
def test_solves_and_likelihood_equal_the_dense_ones(seed, q, serial, n_levels, share_present):
    likelihood, values = grouped_problem(seed, q, serial, n_levels)
    rng = np.random.default_rng(seed)
    mask = rng.random(sum(SIZES)) < share_present
    inverse = np.zeros((len(mask), len(mask)))
    inverse[np.ix_(mask, mask)] = np.linalg.inv(dense.whole_sigma(likelihood, values)[np.ix_(mask, mask)])
    covariance, columns = likelihood.covariance(values, mask), rng.normal(size=(3, len(mask)))

    assert_allclose(covariance.solve(columns), columns @ inverse, atol=1e-9)
    assert_allclose(covariance.diagonal, inverse.diagonal(), atol=1e-9)
    assert likelihood.total(values, mask) == pytest.approx(dense_total(likelihood, values, mask))


@pytest.mark.parametrize(("q", "serial"), [(1, False), (2, False), (1, True), (3, True)])
def test_every_gradient_equals_a_finite_difference(q, serial):
    likelihood, values = grouped_problem(q, q, serial, n_levels=(3, 9))
    mask = np.arange(sum(SIZES)) % 5 != 2
    gradient = likelihood.score(values, mask).gradient

    def slope(component, place):
        up, down = (dense.nudged(values, component, place, by) for by in (1e-6, -1e-6))
        return (dense_total(likelihood, up, mask) - dense_total(likelihood, down, mask)) / 2e-6

    for component in values.keys() - {GROUPS}:
        expected = [slope(component, place) for place in np.ndindex(values[component].shape)]
        assert_allclose(gradient[component].ravel(), expected, atol=1e-6, err_msg=component)
    assert_allclose(gradient[GROUPS].sum(axis=1), [slope(GROUPS, k) for k in range(2)], atol=1e-6)


def test_a_block_too_large_for_the_kernels_is_inverted_exactly():
    likelihood, values = grouped_problem(0, 2, False, n_levels=(60, 5), sizes=(6,) * 40)
    inverse = np.linalg.inv(dense.whole_sigma(likelihood, values))

    assert np.diff(likelihood.design.grouping.blocks.starts).max() > 50
    assert_allclose(likelihood.covariance(values).diagonal, inverse.diagonal(), atol=1e-9)
    assert likelihood.total(values) == pytest.approx(dense_total(likelihood, values, np.ones(240, bool)))


def test_cut_blocks_keep_the_solves_exact_and_bound_the_likelihood():
    likelihood, values = grouped_problem(0, 1, False, n_levels=(150, 4), sizes=(8,) * 150)
    design = likelihood.design
    cut = MarginalLikelihood(
        replace(design, grouping=replace(design.grouping, most_exact=0)), likelihood.structure
    )
    exact, rough = likelihood.covariance(values), cut.covariance(values)

    assert design.grouping.blocks.is_exact
    assert np.diff(cut.design.grouping.blocks.starts).max() <= 32
    assert_allclose(rough.solve(design.y[None]), exact.solve(design.y[None]), atol=1e-7)
    assert 0 < likelihood.total(values) - cut.total(values) < 0.01 * design.n_rows
    assert np.median(np.abs(rough.diagonal / exact.diagonal - 1)) < 0.02
    up, down = (cut.total(dense.nudged(values, GROUPS, 0, by)) for by in (1e-5, -1e-5))
    assert cut.score(values).gradient[GROUPS][0].sum() == pytest.approx((up - down) / 2e-5, rel=1e-4)
