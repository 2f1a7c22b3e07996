"""Which rows a fit sees and which it is judged on. A fold is a mask: no data is copied."""

from typing import NamedTuple

import numpy as np

from gbmixed_core.data import Clusters

_N_FOLDS = 5
_ENOUGH_HELD_ROWS = 40_000  # to judge by: beyond five times this, folds get smaller and fewer are used
_ENOUGH_HELD_CLUSTERS = 50  # a fold is never made smaller than this
_FORECAST_SHARE = 0.25  # of each cluster's rows
_MIN_CLUSTERS_DRAWN = 250
_ALLOWED_EXCESS = 1.2  # of rows drawn over rows wanted, before the clusters are thinned


class Fold(NamedTuple):
    """A fold holds out whole clusters, or, to test a forecast, the later rows of every cluster."""

    held: np.ndarray  # (n,) of booleans
    is_forecast: bool = False

    @property
    def train(self) -> np.ndarray:
        return ~self.held


def cluster_folds(
    clusters: Clusters, seed: int, every_row: bool = False, n_folds: int = _N_FOLDS
) -> list[Fold]:
    """Deal the clusters into folds at random. With `every_row`, they cover the data however large it is."""
    n_rows, n_clusters = len(clusters.y), len(clusters.ids)
    n_dealt = n_used = min(n_clusters, n_folds)
    if not every_row and n_clusters >= _ENOUGH_HELD_CLUSTERS * n_folds:
        n_dealt = max(n_folds, min(n_rows // _ENOUGH_HELD_ROWS, n_clusters // _ENOUGH_HELD_CLUSTERS))
        n_used = min(max(n_folds * _ENOUGH_HELD_ROWS // n_rows, 1), n_folds)
    fold_of_cluster = np.random.default_rng(seed).permutation(n_clusters) % n_dealt
    fold_of_row = clusters.to_rows(fold_of_cluster)
    return [Fold(fold_of_row == k) for k in range(n_used)]


def later_rows(clusters: Clusters) -> np.ndarray:
    """A mask of about the last quarter of each cluster's rows, and never its first.

    Tied rows go together. They are sorted by their response, so a cut between them would be a biased one.
    """
    if clusters.schema.time is None:
        return np.zeros(len(clusters.y), bool)
    time = clusters.x[clusters.schema.time]
    n_later = np.maximum(np.floor(_FORECAST_SHARE * clusters.sizes + 0.5).astype(np.int64), 1)
    first_time = clusters.to_rows(time[clusters.starts[:-1]])
    first_later_time = clusters.to_rows(time[clusters.starts[1:] - n_later])
    return (time >= first_later_time) & (time > first_time)


def draw_rows(clusters: Clusters, n_wanted: int, seed: int) -> np.ndarray:
    """A mask of about `n_wanted` rows: whole clusters where there are many, and a share of each where few."""
    n_rows, n_clusters = len(clusters.y), len(clusters.ids)
    if n_rows <= n_wanted:
        return np.ones(n_rows, bool)
    rng = np.random.default_rng(seed)
    share_of_clusters = min(1.0, max(n_wanted / n_rows, _MIN_CLUSTERS_DRAWN / n_clusters))
    drawn = clusters.to_rows(rng.permutation(n_clusters) < share_of_clusters * n_clusters)
    if drawn.sum() < _ALLOWED_EXCESS * n_wanted:
        return drawn
    return drawn & (rng.random(n_rows) < n_wanted / drawn.sum())
