"""Which rows a fit sees and which it is judged on. A fold is a mask: no data is copied."""

import heapq
from typing import NamedTuple

import numpy as np

from gbmixed_core.tables import Clusters

_N_FOLDS = 5
_ENOUGH_HELD_ROWS = 40_000  # to judge by: beyond five times this, folds get smaller and fewer are used
_ENOUGH_HELD_CLUSTERS = 50  # a fold is never made smaller than this
_FORECAST_SHARE = 0.25  # of each cluster's rows
_LARGEST_FOLD = 5 / 3  # times an equal share of the rows, for whole sites to be held out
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
    """Deal the clusters into folds at random. With `every_row`, they cover the data however large it is.

    The clusters of one site go together, if the sites are enough. Otherwise a mean could learn each site's
    effect by heart from the features that describe it, and the held-out rows would seem to bear that out.
    """
    n_rows, n_clusters = len(clusters.y), len(clusters.ids)
    n_dealt = n_used = min(n_clusters, n_folds)
    if not every_row and n_clusters >= _ENOUGH_HELD_CLUSTERS * n_folds:
        n_dealt = max(n_folds, min(n_rows // _ENOUGH_HELD_ROWS, n_clusters // _ENOUGH_HELD_CLUSTERS))
        n_used = min(max(n_folds * _ENOUGH_HELD_ROWS // n_rows, 1), n_folds)
    rng = np.random.default_rng(seed)
    fold_of_cluster = rng.permutation(n_clusters) % n_dealt
    for site in _sites_of_clusters(clusters):
        sizes = np.bincount(site, clusters.sizes)
        if len(sizes) >= (n_dealt if n_used == n_dealt else _ENOUGH_HELD_CLUSTERS * n_dealt / n_used):
            fold_of_site = _dealt_evenly(sizes, n_dealt, rng)
            if np.bincount(fold_of_site, sizes).max() <= _LARGEST_FOLD * n_rows / n_dealt:
                fold_of_cluster = fold_of_site[site]
                break
    fold_of_row = clusters.to_rows(fold_of_cluster)
    return [Fold(fold_of_row == k) for k in range(n_used)]


def _sites_of_clusters(clusters: Clusters) -> list[np.ndarray]:
    """For each group that holds clusters, the coarsest first: where each cluster starts, numbered from 0."""
    schema = clusters.schema
    sites = [
        np.unique(keys[clusters.starts[:-1]], return_inverse=True)[1]
        for name, keys in zip(schema.groups, clusters.level_keys, strict=True)
        if schema.column(name).holds_clusters
    ]
    return sorted(sites, key=np.max)


def _dealt_evenly(sizes: np.ndarray, n_folds: int, rng: np.random.Generator) -> np.ndarray:
    """Each in turn, from the largest, goes to the fold that has the fewest rows."""
    shuffled, fold_of = rng.permutation(len(sizes)), np.empty(len(sizes), np.int64)
    folds = [(0.0, fold) for fold in range(n_folds)]
    for site in shuffled[np.argsort(-sizes[shuffled], kind="stable")].tolist():
        n_rows, fold_of[site] = folds[0]
        heapq.heapreplace(folds, (n_rows + sizes[site], folds[0][1]))
    return fold_of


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
    """A mask of about `n_wanted` rows: whole sites or clusters if they are many, or a share of each."""
    n_rows = len(clusters.y)
    if n_rows <= n_wanted:
        return np.ones(n_rows, bool)
    rng, share_wanted = np.random.default_rng(seed), n_wanted / n_rows
    many_sites = [
        site for site in _sites_of_clusters(clusters) if share_wanted * site.max() >= _MIN_CLUSTERS_DRAWN
    ]
    unit = many_sites[0] if many_sites else np.arange(len(clusters.ids))
    n_units = unit.max() + 1
    share_of_units = min(1.0, max(share_wanted, _MIN_CLUSTERS_DRAWN / n_units))
    drawn = clusters.to_rows((rng.permutation(n_units) < share_of_units * n_units)[unit])
    if drawn.sum() < _ALLOWED_EXCESS * n_wanted:
        return drawn
    return drawn & (rng.random(n_rows) < n_wanted / drawn.sum())
