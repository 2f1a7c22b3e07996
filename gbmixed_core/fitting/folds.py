"""Which rows a fit sees and which it is judged on. A fold is a mask: no data is copied."""

from typing import NamedTuple

import numpy as np

from gbmixed_core.data import Clusters

_FOLDS = 5
_ROWS_HELD_OUT = 40_000  # enough to judge by: beyond five times this, folds get smaller and fewer are used
_FORECAST_SHARE = 0.25


class Fold(NamedTuple):
    """A fold holds out whole clusters, or, to test a forecast, the later rows of every cluster."""

    held: np.ndarray  # (n,) of booleans
    forecast: bool = False

    @property
    def train(self) -> np.ndarray:
        return ~self.held


def cluster_folds(clusters: Clusters, seed: int, every_row: bool = False, count: int = _FOLDS) -> list[Fold]:
    """With `every_row`, the folds cover the data however large it is."""
    n, c = len(clusters.y), len(clusters.ids)
    count = used = min(c, count)
    if c >= 50 * _FOLDS and not every_row:
        count = max(_FOLDS, min(n // _ROWS_HELD_OUT, c // 50))
        used = min(max(_FOLDS * _ROWS_HELD_OUT // n, 1), _FOLDS)
    fold = np.repeat(np.random.default_rng(seed).permutation(c) % count, np.diff(clusters.starts))
    return [Fold(fold == k) for k in range(used)]


def later_rows(clusters: Clusters) -> np.ndarray:
    """About the last quarter of each cluster's rows, and never its first.

    Tied rows go together. They are sorted by their response, so a cut between them would be a biased one.
    """
    if clusters.schema.time is None:
        return np.zeros(len(clusters.y), bool)
    time, sizes = clusters.x[clusters.schema.time], np.diff(clusters.starts)
    first_late = clusters.starts[1:] - np.maximum((_FORECAST_SHARE * sizes + 0.5).astype(np.int64), 1)
    return (time >= np.repeat(time[first_late], sizes)) & (
        time > np.repeat(time[clusters.starts[:-1]], sizes)
    )


def draw_rows(clusters: Clusters, most: int, seed: int) -> np.ndarray:
    """A mask of about `most` rows: whole clusters where there are many, and a share of each where few."""
    n, c = len(clusters.y), len(clusters.ids)
    if n <= most:
        return np.ones(n, bool)
    rng, of_clusters = np.random.default_rng(seed), min(1.0, max(most / n, 250 / c))
    drawn = np.repeat(rng.permutation(c) < of_clusters * c, np.diff(clusters.starts))
    return drawn if drawn.sum() < 1.2 * most else drawn & (rng.random(n) < most / drawn.sum())
