"""Columns that never rank two rows against a source: its rescalings, and its bands."""

from collections.abc import Iterator, Sequence

import numpy as np

from gbmixed_core.tables.column import FEW_LEVELS
from gbmixed_core.tables.moments import deviations, group_means
from gbmixed_core.tables.review.sample import Sample, numbered

from .lines import FALLS_PER_RISE, is_exact_line

_MIN_ROWS = 20
_MIN_AGREEMENTS = 36  # between neighbours along the sorted source, and as many again for each exception
_FALLS_PER_RISE_IN_SCREEN = 0.25
_MIN_ROWS_AT_CUT, _MIN_SHARE_AT_CUT = 8, 0.05  # on each side, within half an SD of it
_MIN_CLUSTERS_CROSSING = 5
_MIN_CLUSTERS_WITH_BANDS, _OVERLAPS_ALLOWED = 20, 0.02


def functions_of(source: np.ndarray, sample: Sample, names: Sequence[str]) -> Iterator[str]:
    """The columns that rescale `source`, or cut it into bands."""
    order = np.argsort(source, kind="stable")[: np.count_nonzero(~np.isnan(source))]
    if len(order) < 2 or not names:
        return
    # All columns are screened at once, and the few that pass are then tested one by one.
    x, source, cluster = sample.columns(names).take(order, axis=1), source[order], sample.cluster[order]
    steps = np.diff(x)[:, np.diff(source) > 0]
    for name, values, own_steps, passes in zip(names, x, steps, go_one_way(steps), strict=True):
        is_category = sample.is_category(name)
        if is_category:  # whose codes are in no order, but change seldom
            passes = np.count_nonzero(np.abs(own_steps) > 0) < 2 * sample.n_distinct(name)
        if not passes or not (present := ~np.isnan(values)).any():
            continue
        if sample.n_distinct(name) == 1:  # a flag, such as Y or a blank
            values, present = present.astype(float), np.ones_like(present)
        rescales = not is_category and _rescales(values[present], source[present])
        if rescales or _are_bands(values[present], source[present], cluster[present]):
            yield name


def are_bands_within_clusters(name: str, sample: Sample) -> bool:
    """Whether each cluster cuts the target at limits of its own, as with a normal range by sex.

    Levels that merely follow the course of time do not count, nor do those that lie far apart.
    """
    if sample.n_distinct(name) > FEW_LEVELS:
        return False
    rows = ~(sample.is_first & np.isnan(sample[name]))  # a flag for a change is blank at the baseline
    level, y, cluster = numbered(sample[name])[rows], sample.y[rows], sample.cluster[rows]
    if len(y) < _MIN_ROWS:
        return False
    same_cluster = np.diff(cluster) == 0

    def count_by_cluster(is_step: np.ndarray) -> np.ndarray:
        return np.bincount(cluster[1:], is_step & same_cluster, sample.cluster[-1] + 1)

    order = np.lexsort((y, cluster))
    is_cut, gaps = np.diff(level[order]) != 0, np.diff(y[order])
    n_levels = count_by_cluster(np.diff(level[np.lexsort((level, cluster))]) != 0) + 1
    n_tested = np.count_nonzero((n_levels > 1) & (count_by_cluster(same_cluster) >= n_levels))
    overlap = (count_by_cluster(is_cut) >= n_levels) | (count_by_cluster(is_cut & (gaps == 0)) > 0)
    n_returning = np.count_nonzero(count_by_cluster(np.diff(level) != 0) >= n_levels)
    if (
        n_tested < _MIN_CLUSTERS_WITH_BANDS
        or n_returning < _MIN_CLUSTERS_CROSSING
        or is_cut[same_cluster].all()
    ):
        return False
    across_cuts, within_bands = gaps[same_cluster & is_cut], gaps[same_cluster & ~is_cut]
    are_tight = np.quantile(across_cuts, 0.25) <= np.quantile(within_bands, 0.75)
    return bool(are_tight and overlap.sum() <= _OVERLAPS_ALLOWED * n_tested)


def go_one_way(steps: np.ndarray) -> np.ndarray:
    """For each column, whether its steps mostly share a sign: a quick and lenient screen."""
    rises, falls = (steps > 0).sum(axis=1), (steps < 0).sum(axis=1)
    return np.minimum(rises, falls) <= _FALLS_PER_RISE_IN_SCREEN * np.maximum(rises, falls)


def _rescales(values: np.ndarray, source: np.ndarray) -> bool:
    return is_exact_line(values, source) or _rises_with(values, source) or _rises_with(-values, source)


def _rises_with(values: np.ndarray, source: np.ndarray) -> bool:
    """Whether the values rise with the sorted `source`. Either may be rounded, so ties are not compared."""
    ties = np.flatnonzero(np.diff(source, prepend=-np.inf) > 0)
    steps = np.minimum.reduceat(values, ties)[1:] - np.maximum.reduceat(values, ties)[:-1]
    n_rises, n_falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    n_repeats = np.count_nonzero((np.diff(source) == 0) & (np.diff(values) == 0))
    n_agreements = n_rises + min(n_repeats, 2 * n_rises)
    return bool(n_agreements >= _MIN_AGREEMENTS * (1 + n_falls) and n_falls <= FALLS_PER_RISE * n_rises)


def _are_bands(values: np.ndarray, source: np.ndarray, cluster: np.ndarray) -> bool:
    """Whether each value stands for a range of the sorted `source`, as "normal" and "high" do.

    Groups that merely lie far apart thin out towards the gap between them. Bands meet where rows are dense.
    """
    cuts = np.flatnonzero(np.diff(values) != 0) + 1
    if not len(cuts) or len(cuts) >= len(np.unique(values)) or (source[cuts] == source[cuts - 1]).any():
        return False
    if len(values) < _MIN_ROWS + len(cuts):
        return False
    band = np.searchsorted(cuts, np.arange(len(values)), side="right")
    n_crossing = np.count_nonzero(group_means(deviations(band, cluster) ** 2, cluster))
    if n_crossing < _MIN_CLUSTERS_CROSSING and np.bincount(cluster).max() > 1:
        return False  # a few clusters may just differ
    steps = np.diff(source)
    if np.count_nonzero(steps) == len(cuts):  # a name for each value
        return True
    sd = np.sqrt(np.mean(deviations(source, band) ** 2))
    below, above = source[cuts - 1], source[cuts]
    n_below = cuts - np.searchsorted(source, below - sd / 2)
    n_above = np.searchsorted(source, above + sd / 2, side="right") - cuts
    sizes = np.bincount(band)
    is_dense = (n_below >= _MIN_SHARE_AT_CUT * sizes[:-1]) & (n_above >= _MIN_SHARE_AT_CUT * sizes[1:])
    is_narrow = above - below <= max(sd / 4, 1.01 * steps[steps > 0].min())
    return bool(np.minimum(n_below, n_above)[is_dense & is_narrow].sum() >= _MIN_ROWS_AT_CUT)
