"""Where a table is too large to use whole, the sample must still stand for it."""

import numpy as np
import pytest

from gbmixed_core.mixed.learners.bins import Bins
from gbmixed_core.mixed.problem import draw_rows
from gbmixed_core.tables import group_rows
from tests.core.clinic import fit, study
from tests.core.tables import prepared


def grouped(X, y):
    training = prepared(X, y)
    return group_rows(training.schema, *training.history.of(training.schema))


def test_a_few_large_clusters_are_all_validated():
    X, y = study(0, [30_000] * 10)
    assert fit(X, y, variant="lmm").validation_["model"]["new"]["n_rows"] == len(X)


@pytest.mark.parametrize("usual", [0.0, np.nan])
def test_the_rare_values_of_a_sparse_column_keep_their_bins(usual):
    x = np.full((1, 500_000), usual)
    x[0, 1000:1010] = np.arange(1, 11)
    bins = Bins.of(x, np.array([0]), np.array([0]), max_bins=32, threads=1)
    assert len(np.unique(bins.codes)) == 11


@pytest.mark.parametrize("seed", range(5))
def test_a_sample_of_many_small_clusters_takes_each_whole(seed):
    clusters = grouped(*study(0, np.random.default_rng(1).integers(1, 12, 2000)))
    drawn_of_each = clusters.sums(draw_rows(clusters, 3000, seed))
    assert ((drawn_of_each == 0) | (drawn_of_each == clusters.sizes)).all()
    assert drawn_of_each.sum() == pytest.approx(3000, rel=0.1)


def test_a_sample_of_a_few_large_clusters_takes_a_share_of_each():
    clusters = grouped(*study(0, [2000] * 10))
    assert clusters.sums(draw_rows(clusters, 3000, seed=0)) == pytest.approx(300, rel=0.2)
