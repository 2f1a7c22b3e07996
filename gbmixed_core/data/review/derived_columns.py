"""Features that were computed from the target, and so give it away in training but not in a forecast.

A strong predictor has noise of its own, which now and then ranks two rows against their targets, or leaves a
residual that rounding cannot explain. A computed column does neither.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from gbmixed_core.data.moments import deviations, group_means, mean_and_sd
from gbmixed_core.data.row_names import listed

from .sample import Sample, are_whole, numbered

_CONSEQUENCE = "so it would give the answer away, and intervals would be far too narrow"
_DIGITS = 10  # of a change, beyond which two equal ones differ by floating-point error
_MIN_ROWS = 20
_MIN_AGREEMENTS = 36  # between neighbours along the sorted target, and as many again for each exception
_FALLS_PER_RISE = 0.05  # which allows for a slip here and there
_FALLS_PER_RISE_IN_SCREEN = 0.25
_MIN_ROWS_AT_CUT, _MIN_SHARE_AT_CUT = 8, 0.05  # on each side, within half an SD of it
_MIN_CLUSTERS_CROSSING = 5
_MIN_RESIDUAL_ROWS = 20  # the degrees of freedom from which a fit can be called exact
_EXACT = 1e-6  # the share of the variance that an exact fit leaves
_EXACT_IN_FEW_ROWS = 1e-20
_MIN_SD_IN_ROUNDING_STEPS = 3
_ROUNDING_VARIANCE = 1.5 / 12  # in squared steps, with a margin
_SAME_SLOPE = 0.02
_NEARLY_ALL = 0.95
_MOST_TERMS = 200
_TINY = 1e-300


def derived_columns(sample: Sample, names: Sequence[str]) -> dict[str, str]:
    """The reason, for each of the named columns that is one."""
    numbers = [name for name in names if not sample.is_category(name)]
    within_clusters = ~sample.is_first[1:] & (np.diff(sample.y) != 0)
    steps = (np.diff(sample.columns(numbers)) * np.sign(np.diff(sample.y)))[:, within_clusters]
    in_step = [name for name, passes in zip(numbers, _go_one_way(steps), strict=True) if passes]
    found = {name: "the target" for name in in_step if _is_exact_line(sample[name], sample.y)}
    for source, values in _sources(sample, numbers):
        remaining = [name for name in names if name not in found]
        found |= dict.fromkeys(_functions_of(values, sample, remaining), source)
    for name in in_step:
        if (
            name not in found
            and sample.varies_within_clusters(name)
            and _is_line_within_clusters(sample[name], sample)
        ):
            found[name] = "the target"
    terms = _terms_of_target(sample, [name for name in numbers if name not in found])
    for name in terms:
        if sample.varies_within_clusters(name):
            others = [repr(other) for other in terms if other != name]
            found[name] = f"the target, with {listed(others)}" if others else "the target"
    return {name: f"is computed from {found[name]}, {_CONSEQUENCE}" for name in names if name in found}


def _sources(sample: Sample, numbers: Sequence[str]) -> Iterator[tuple[str, np.ndarray]]:
    """The target, and its differences from and ratios to what it may have been compared with."""
    y = sample.y
    yield "the target", y
    references = {
        "its first value": np.where(sample.is_first, np.nan, y[sample.first_rows][sample.cluster]),
        "its previous value": np.where(sample.is_first, np.nan, np.roll(y, 1)),
    }
    if baseline := _likeliest_baseline(sample, numbers):
        references[repr(baseline)] = np.where(sample.is_first, np.nan, sample[baseline])
    for words, reference in references.items():
        source = f"the target's change from {words}"
        yield source, np.round((y - reference) / np.abs(y).max(initial=_TINY), _DIGITS)
        yield source, np.round(y / np.where(reference > 0, reference, np.nan), _DIGITS)


def _likeliest_baseline(sample: Sample, numbers: Sequence[str]) -> str | None:
    """The column that is fixed for each cluster and lies nearest the target, if any lies near it."""
    distances = {}
    for name in numbers:
        if not (sample.varies_within_clusters(name) or np.isnan(sample[name]).all()):
            distances[name] = np.nanmean(np.abs(sample[name] - sample.y))
    nearest = min(distances, key=distances.__getitem__, default=None)
    return nearest if nearest and distances[nearest] < np.ptp(sample.y) else None


def _functions_of(source: np.ndarray, sample: Sample, names: Sequence[str]) -> Iterator[str]:
    """The columns that rescale `source`, or cut it into bands."""
    order = np.argsort(source, kind="stable")[: np.count_nonzero(~np.isnan(source))]
    if len(order) < _MIN_ROWS or not names:
        return
    # All columns are screened at once, and the few that pass are then tested one by one.
    x = sample.columns(names).take(order, axis=1)
    steps = np.diff(x)[:, np.diff(source[order]) > 0]
    for name, values, own_steps, passes in zip(names, x, steps, _go_one_way(steps), strict=True):
        if sample.is_category(name):  # whose codes are in no order, but change seldom
            passes = np.count_nonzero(np.abs(own_steps) > 0) < 2 * sample.n_distinct(name)
        if not passes or (present := ~np.isnan(values)).sum() < _MIN_ROWS:
            continue
        rows, values = order[present], values[present]
        is_rescaled = not sample.is_category(name) and any(
            _rises_with(sign * values, source[rows]) for sign in (1, -1)
        )
        if is_rescaled or _are_bands(values, source[rows], sample.cluster[rows]):
            yield name


def _go_one_way(steps: np.ndarray) -> np.ndarray:
    """For each column, whether its steps mostly share a sign: a quick and lenient screen."""
    rises, falls = (steps > 0).sum(axis=1), (steps < 0).sum(axis=1)
    return np.minimum(rises, falls) <= _FALLS_PER_RISE_IN_SCREEN * np.maximum(rises, falls)


def _rises_with(values: np.ndarray, source: np.ndarray) -> bool:
    """`source` is sorted. Either may be rounded, so rows that tie in one are not compared."""
    ties = np.flatnonzero(np.diff(source, prepend=-np.inf) > 0)
    steps = np.minimum.reduceat(values, ties)[1:] - np.maximum.reduceat(values, ties)[:-1]
    n_rises, n_falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    n_repeats = np.count_nonzero((np.diff(source) == 0) & (np.diff(values) == 0))
    n_agreements = n_rises + min(n_repeats, 2 * n_rises)
    return bool(n_agreements >= _MIN_AGREEMENTS * (1 + n_falls) and n_falls <= _FALLS_PER_RISE * n_rises)


def _are_bands(values: np.ndarray, source: np.ndarray, cluster: np.ndarray) -> bool:
    """Whether each value stands for a range of the sorted `source`, as "normal" and "high" do.

    Groups that merely lie far apart thin out towards the gap between them. Bands meet where rows are dense.
    """
    cuts = np.flatnonzero(np.diff(values) != 0) + 1
    if not len(cuts) or len(cuts) >= len(np.unique(values)) or (source[cuts] == source[cuts - 1]).any():
        return False
    band = np.searchsorted(cuts, np.arange(len(values)), side="right")
    if np.count_nonzero(group_means(deviations(band, cluster) ** 2, cluster)) < _MIN_CLUSTERS_CROSSING:
        return False
    steps = np.diff(source)
    if np.count_nonzero(steps) == len(cuts):  # a name for each value
        return len(values) - len(cuts) >= _MIN_ROWS
    sd = np.sqrt(np.mean(deviations(source, band) ** 2))
    below, above = source[cuts - 1], source[cuts]
    n_below = cuts - np.searchsorted(source, below - sd / 2)
    n_above = np.searchsorted(source, above + sd / 2, side="right") - cuts
    sizes = np.bincount(band)
    is_dense = (n_below >= _MIN_SHARE_AT_CUT * sizes[:-1]) & (n_above >= _MIN_SHARE_AT_CUT * sizes[1:])
    is_narrow = above - below <= max(sd / 4, 1.01 * steps[steps > 0].min())
    return bool(np.minimum(n_below, n_above)[is_dense & is_narrow].sum() >= _MIN_ROWS_AT_CUT)


def _is_exact_line(values: np.ndarray, y: np.ndarray) -> bool:
    """A plain copy, which even a handful of rows can show."""
    if np.isnan(values).any() or np.ptp(values) == 0 or np.ptp(y) == 0 or len(np.unique(y)) < 3:
        return False
    u, v = _standardised(values), _standardised(y)
    return bool(np.mean((u - np.sign(u @ v) * v) ** 2) < _EXACT_IN_FEW_ROWS)


def _is_line_within_clusters(values: np.ndarray, sample: Sample) -> bool:
    """Each cluster may have a line of its own, as the body mass index has in the weight."""
    present = ~np.isnan(values)
    if present.sum() < _MIN_RESIDUAL_ROWS:
        return False
    values, y, cluster = values[present], sample.y[present], sample.cluster[present]
    u, v = deviations(_standardised(values), cluster), deviations(_standardised(y), cluster)
    sizes, sum_uu, sum_vv = np.bincount(cluster), np.bincount(cluster, u * u), np.bincount(cluster, v * v)
    tested = (sizes > 2) & (sum_vv > _EXACT_IN_FEW_ROWS)  # any two rows lie on a line
    n_residual = (sizes[tested] - 2).sum()
    if n_residual < _MIN_RESIDUAL_ROWS or np.mean(sum_uu[tested] > _EXACT_IN_FEW_ROWS) < _NEARLY_ALL:
        return False
    slopes = np.bincount(cluster, u * v) / np.where(tested, sum_vv, 1)
    if not (
        _is_change_or_ratio(slopes[tested] * values.std() / y.std()) and _agree_in_order(values, y, cluster)
    ):
        return False
    scale = np.var(values)
    residual_variance = scale * np.sum((u - slopes[cluster] * v)[tested[cluster]] ** 2) / n_residual
    variance = scale * sum_uu[tested].sum() / (sizes[tested] - 1).sum()
    if residual_variance <= _EXACT * variance:
        return True
    step = _rounding_step(values)
    is_rounding = residual_variance <= _ROUNDING_VARIANCE * step**2
    is_resolved = variance >= (_MIN_SD_IN_ROUNDING_STEPS * step) ** 2
    return bool(is_rounding and is_resolved and not _is_clock(values, cluster))


def _is_change_or_ratio(slopes: np.ndarray) -> bool:
    """A change has a slope of 1 in every cluster, and a ratio has each cluster's own.

    Any other slope that they share is what a cause would show, if the target had no noise.
    """
    typical = np.median(slopes)
    return bool(abs(abs(typical) - 1) < _SAME_SLOPE or np.ptp(slopes) > _SAME_SLOPE * abs(typical))


def _agree_in_order(values: np.ndarray, y: np.ndarray, cluster: np.ndarray) -> bool:
    """Within clusters. One huge row would make any line through the others look exact."""
    order = np.lexsort((y, cluster))
    steps = np.diff(values[order])[(np.diff(cluster[order]) == 0) & (np.diff(y[order]) > 0)]
    fewer, more = sorted([np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)])
    return bool(fewer <= _FALLS_PER_RISE * more)


def _rounding_step(values: np.ndarray) -> float:
    return next((10.0**-digits for digits in range(5) if are_whole(np.round(values * 10**digits, 6))), 0.0)


def _is_clock(values: np.ndarray, cluster: np.ndarray) -> bool:
    """An age, say, which steady growth follows closely without being its cause in arithmetic."""
    steps = np.diff(values)[np.diff(cluster) == 0]
    return bool(max(np.mean(steps >= 0), np.mean(steps <= 0)) >= _NEARLY_ALL)


def _terms_of_target(sample: Sample, names: Sequence[str]) -> list[str]:
    """The columns that add up to the target exactly, as a score's items do, if some do."""
    names = [name for name in names if not np.isnan(sample[name]).mean() > 0.1][:_MOST_TERMS]
    x = sample.columns(names)
    complete = ~np.isnan(x).any(axis=0)
    if (
        not names
        or np.unique(numbered(sample.y[complete], x[0, complete])).size < len(names) + _MIN_RESIDUAL_ROWS
    ):
        return []
    x, y = x.compress(complete, axis=1), _standardised(sample.y[complete])
    x -= x.mean(axis=1, keepdims=True)
    x /= np.abs(x).max(axis=1, keepdims=True, initial=_TINY)
    weights = np.linalg.lstsq(x @ x.T, x @ y, rcond=1e-10)[0]
    if np.mean((y - weights @ x) ** 2) > _EXACT**2:
        return []
    return [name for name, weight in zip(names, weights, strict=True) if abs(weight) > np.sqrt(_EXACT)]


def _standardised(values: np.ndarray) -> np.ndarray:
    centre, sd = mean_and_sd(values)
    return (values - centre) / sd
