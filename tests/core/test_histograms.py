"""Bins, and the sums over them from which MARS proposes its terms, beside plain NumPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from gbmixed_core.mixed.learners import Covariates, Objective
from gbmixed_core.mixed.learners.bins import bin_column
from gbmixed_core.mixed.learners.mars.basis import Basis
from gbmixed_core.mixed.learners.mars.dictionary import Dictionary
from gbmixed_core.mixed.learners.mars.scan import scan, screen

cells = st.sampled_from([np.nan, 0.0, 1.0]) | st.integers(-30, 30).map(float) | st.floats(-1e6, 1e6)


@settings(derandomize=True, deadline=None, database=None, max_examples=200)
@given(st.lists(cells, min_size=1, max_size=80).map(np.array), st.integers(2, 12))
def test_a_bin_ends_at_each_value_or_at_each_quantile(values, max_bins):
    codes = np.empty(len(values), np.uint16)
    edges = bin_column(values, 0, max_bins, codes)

    known = np.sort(values[~np.isnan(values)])
    highest = np.unique(known)[:-1]  # of each bin but the last
    if len(highest) >= max_bins:
        quantiles = known[np.arange(1, max_bins) * len(known) // max_bins - 1]
        highest = np.unique(np.minimum(quantiles, highest[-1]))
    assert len(edges) == len(highest)
    assert_array_equal(codes, np.where(np.isnan(values), max_bins, np.searchsorted(highest, values)))


@pytest.mark.parametrize("n_columns", [1, 4, 7])
def test_with_few_values_the_gains_from_histograms_are_exact(n_columns):
    rng = np.random.default_rng(n_columns)
    x = rng.integers(0, 5, (n_columns, 300)).astype(float)
    dictionary = Dictionary(
        Covariates(x, np.arange(n_columns), np.zeros(n_columns, int), np.arange(x.shape[1])), extrapolate=True
    )
    curvature = rng.random(300) * (rng.random(300) < 0.8)
    objective = Objective(curvature * rng.normal(size=300), curvature)
    parents = np.array([np.ones(300), np.maximum(rng.normal(size=300), 0)])
    basis = Basis.of(objective, [(), ((0, 0),)], parents)

    def exact_gains(fitted, parent, slot):
        factors = range(len(dictionary.factors[slot]))
        return fitted.gains(np.array([parents[parent] * dictionary.values((slot, k)) for k in factors]))

    blocks = np.array([(parent, slot) for slot in range(n_columns) for parent in (1, 0)])
    screened = screen(dictionary, basis, parents)
    for gains, (parent, slot) in zip(scan(dictionary, basis, parents, blocks, 1), blocks, strict=True):
        exact = exact_gains(basis, parent, slot)
        assert_allclose(gains[: len(exact)], exact, atol=1e-6)
        parent_alone = Basis.of(Objective(basis.gradient, curvature), [()], parents[[parent]])
        best = exact_gains(parent_alone, parent, slot)[: dictionary.screened.shape[1]].max()
        assert screened[slot, parent] == pytest.approx(best)
