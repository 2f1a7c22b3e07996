"""Columns that never order two rows against a source: its rescalings and bands, by any formula."""

from collections.abc import Iterator, Sequence

import numpy as np

from gbmixed_core.tables.moments import deviations, group_means, numbered

from .sample import Sample

_AGREEMENTS, _AGREEMENTS_PER_EXCEPTION = 30, 150  # between rows that are neighbours in the source
_EXACT_LINE, _ROWS_OF_LINE = 0.99999, 8  # a correlation, which few rows can show
_MIN_ROWS = 20
_ROWS_AT_CUT, _SHARE_AT_CUT = 3, 0.025  # on each side of it, within half an SD


def functions_of(
    source: np.ndarray, sample: Sample, names: Sequence[str], by_cluster: bool = False
) -> Iterator[str]:
    """Of the rows in which `source` is known. `by_cluster`, each cluster may have its own formula."""
    rows = np.flatnonzero(~np.isnan(source))
    if len(rows) < _ROWS_OF_LINE or not names:
        return
    rows = rows[np.lexsort((source[rows], sample.cluster[rows] * by_cluster))]
    x, source, stratum = sample.columns(names)[:, rows], source[rows], sample.cluster[rows] * by_cluster
    for values, name in zip(x, names, strict=True):
        if sample.is_category(name):  # whose codes are in no order
            level = numbered(values)
            values[:] = group_means(deviations(source, stratum), level)[level]
    # All columns are screened at once, and the few that pass are then tested one by one.
    steps = np.diff(x)[:, (np.diff(source) > 0) & (np.diff(stratum) == 0)]
    rises, falls = (steps > 0).sum(axis=1), (steps < 0).sum(axis=1)
    for k in np.flatnonzero(4 * np.minimum(rises, falls) < np.maximum(rises, falls)).tolist():
        known = ~np.isnan(x[k])
        values = x[k, known] * np.sign(rises[k] - falls[k])
        are_bands = not by_cluster and _are_bands(values, source[known])
        if are_bands or _rises_with(values, source[known], stratum[known]):
            yield names[k]


def _rises_with(values: np.ndarray, source: np.ndarray, stratum: np.ndarray) -> bool:
    steps, gaps = (np.diff(each)[np.diff(stratum) == 0] for each in (values, source))
    n_rises, n_falls = np.count_nonzero(steps[gaps > 0] > 0), np.count_nonzero(steps[gaps > 0] < 0)
    may_be_line = n_rises >= _ROWS_OF_LINE and not n_falls
    if may_be_line and np.corrcoef(values / np.ptp(values), source / np.ptp(source))[0, 1] > _EXACT_LINE:
        return True
    n_falls += np.count_nonzero(steps[gaps == 0]) * (len(np.unique(values)) < len(np.unique(source)))
    # A cause with a large effect orders the rows too, but leaves a gap. Bands meet where rows are dense.
    across, within = gaps[steps != 0], gaps[(steps == 0) & (gaps > 0)]
    if len(within) < _AGREEMENTS:
        return bool(n_rises >= _AGREEMENTS + _AGREEMENTS_PER_EXCEPTION * n_falls)
    is_enough = n_rises >= _MIN_ROWS + _AGREEMENTS_PER_EXCEPTION * n_falls
    return bool(is_enough and np.quantile(across, 0.25) <= np.quantile(within, 0.75))


def _are_bands(values: np.ndarray, source: np.ndarray) -> bool:
    """Whether each value stands for a range of the sorted `source`, as "normal" and "high" do."""
    steps, gaps = np.diff(values), np.diff(source)
    cuts = np.flatnonzero(steps) + 1
    if (steps < 0).any() or (gaps[steps > 0] == 0).any() or not 0 < len(cuts) <= len(values) - _MIN_ROWS:
        return False
    if np.count_nonzero(gaps) == len(cuts):  # a name for each value
        return True
    reach = np.sqrt(np.mean(deviations(source, numbered(values)) ** 2)) / 2
    n_below = cuts - np.searchsorted(source, source[cuts - 1] - reach)
    n_above = np.searchsorted(source, source[cuts] + reach, side="right") - cuts
    is_narrow = gaps[cuts - 1] <= max(reach, 1.01 * gaps[gaps > 0].min())
    n_at_cuts = np.minimum(n_below, n_above)[is_narrow].sum()
    return bool(n_at_cuts >= max(_ROWS_AT_CUT, _SHARE_AT_CUT * len(values)))


def changes(y: np.ndarray, reference: np.ndarray) -> Iterator[np.ndarray]:
    """As a difference and as a ratio, rounded so that floating-point error parts no two that are equal."""
    yield np.round((y - reference) / np.fmax.reduce(np.abs(y), initial=np.finfo(float).tiny), 10)
    yield np.round(y / np.where(reference > 0, reference, np.nan), 10)
