"""Columns that lie on a line in the target, or on one for each cluster, to within rounding."""

import numpy as np

from gbmixed_core.tables.moments import deviations, mean_and_sd
from gbmixed_core.tables.review.sample import Sample, are_whole

FALLS_PER_RISE = 0.05  # which allows for a slip here and there
MIN_RESIDUAL_ROWS = 20  # the degrees of freedom from which a fit can be called exact
MIN_SD_IN_ROUNDING_STEPS = 3

# Shares of the variance that a line leaves.
_EXACT, _FLOATING_POINT = 1e-6, 1e-14
_ROUNDED_COPY, _MIN_VALUES_OF_ROUNDED_COPY = 1e-4, 12
_ROUNDING_VARIANCE = 1.5 / 12  # in squared steps, with a margin
_MIN_EQUAL_STEPS = 5
_SAME_SLOPE = 0.02
_NEARLY_ALL = 0.95


def is_exact_line(values: np.ndarray, source: np.ndarray) -> bool:
    """Whether the values are a linear function of the source, which even a handful of rows can show."""
    n_distinct = len(np.unique(source))
    if np.ptp(values) == 0 or n_distinct < 3 or len(values) < _MIN_EQUAL_STEPS:
        return False
    u, v = standardised(values), standardised(source)
    allowed = _ROUNDED_COPY if n_distinct >= _MIN_VALUES_OF_ROUNDED_COPY else _FLOATING_POINT
    return bool(np.mean((u - np.sign(u @ v) * v) ** 2) < allowed)


def is_line_within_clusters(values: np.ndarray, sample: Sample) -> bool:
    """Whether the values are linear in the target within each cluster, as a body mass index is in weight."""
    present = ~np.isnan(values)
    values, y, cluster = values[present], sample.y[present], sample.cluster[present]
    if _takes_the_targets_steps(values, y, cluster):
        return True
    u, v = deviations(standardised(values), cluster), deviations(standardised(y), cluster)
    sizes, sum_uu, sum_vv = np.bincount(cluster), np.bincount(cluster, u * u), np.bincount(cluster, v * v)
    tested = (sizes > 2) & (sum_vv > _FLOATING_POINT)  # any two rows lie on a line
    n_residual = (sizes[tested] - 2).sum()
    if n_residual < MIN_RESIDUAL_ROWS or np.mean(sum_uu[tested] > _FLOATING_POINT) < _NEARLY_ALL:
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
    step = rounding_step(values)
    is_rounding = residual_variance <= _ROUNDING_VARIANCE * step**2
    is_resolved = variance >= (MIN_SD_IN_ROUNDING_STEPS * step) ** 2
    return bool(is_rounding and is_resolved and not is_clock(values, cluster))


def _takes_the_targets_steps(values: np.ndarray, y: np.ndarray, cluster: np.ndarray) -> bool:
    """Whether the values change between visits just as the target does, as a change from a baseline would."""
    within = np.diff(cluster) == 0
    steps, target_steps = np.diff(values)[within], np.diff(y)[within]
    if len(np.unique(target_steps)) < _MIN_EQUAL_STEPS:
        return False
    return any(np.isclose(steps, sign * target_steps, atol=0).mean() >= _NEARLY_ALL for sign in (1, -1))


def _is_change_or_ratio(slopes: np.ndarray) -> bool:
    """Whether the clusters' slopes are those of a change, all 1, or of a ratio, each cluster's own.

    Any other slope that they share is what a cause would show, if the target had no noise.
    """
    typical = np.median(slopes)
    return bool(abs(abs(typical) - 1) < _SAME_SLOPE or np.ptp(slopes) > _SAME_SLOPE * abs(typical))


def _agree_in_order(values: np.ndarray, y: np.ndarray, cluster: np.ndarray) -> bool:
    """Whether the values rank each cluster's rows as the target does, or in reverse.

    This is needed because one huge row would make any line through the others look exact.
    """
    order = np.lexsort((y, cluster))
    steps = np.diff(values[order])[(np.diff(cluster[order]) == 0) & (np.diff(y[order]) > 0)]
    fewer, more = sorted([np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)])
    return bool(fewer <= FALLS_PER_RISE * more)


def rounding_step(values: np.ndarray) -> float:
    """The step to which the values were rounded, from 1 down to 0.0001; or 0 if they were not."""
    return next((10.0**-digits for digits in range(5) if are_whole(np.round(values * 10**digits, 6))), 0.0)


def is_clock(values: np.ndarray, cluster: np.ndarray) -> bool:
    """Whether the values go one way within clusters, as an age does, which steady growth follows closely."""
    steps = np.diff(values)[np.diff(cluster) == 0]
    return bool(max(np.sum(steps >= 0), np.sum(steps <= 0)) >= _NEARLY_ALL * len(steps))


def standardised(values: np.ndarray) -> np.ndarray:
    centre, sd = mean_and_sd(values)
    return (values - centre) / sd
