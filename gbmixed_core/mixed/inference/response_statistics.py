"""What a history's responses say about its level, its direction and its volatility."""

from typing import NamedTuple

import numpy as np

from gbmixed_core.compiled import kernel

_RECENT_VISITS = 3
_DISCOUNT = 0.7  # a visit's weight in a recent mean, over that of the next visit
# Added to the time over which a slope is taken, in usual gaps, so that two close visits give no steep one.
_SLOPE_DAMPING = 0.5


class ResponseStatistics(NamedTuple):
    """Summaries of each cluster's responses so far. Each is (c,), in standardised units.

    Rows at one time make one visit, and count as their mean. A residual is y − f. A deletion residual is
    standardised and leave-one-out: how many SDs a row lies from what the cluster's other rows predict. Only
    its absolute value is kept. With a single visit, slopes and steps are 0.
    """

    latest_time: np.ndarray
    n_visits: np.ndarray
    latest_y: np.ndarray
    mean_y: np.ndarray
    latest_slope: np.ndarray  # of y, over the last gap
    recent_slope: np.ndarray  # of y, over the last three gaps
    mean_step: np.ndarray  # the size of y's change from one visit to the next
    latest_residual: np.ndarray
    mean_residual: np.ndarray
    recent_residual: np.ndarray  # the median of the last three
    recent_residual_slope: np.ndarray
    recent_residual_step: np.ndarray
    mean_abs_deletion_residual: np.ndarray
    recent_abs_deletion_residual: np.ndarray


N_STATISTICS = len(ResponseStatistics._fields)


@kernel
def response_statistics(starts: np.ndarray, rows: np.ndarray, usual_gap: float) -> np.ndarray:
    """(c, statistics): the fields of `ResponseStatistics`.

    `rows` is (4, n): the time, y, the residual and the absolute deletion residual.
    """
    out = np.empty((len(starts) - 1, N_STATISTICS))
    visits = np.empty((4, np.diff(starts).max()))
    for i in range(len(out)):
        n = _merge_ties(rows, starts[i], starts[i + 1], visits)
        time, y, residual, abs_deletion = visits[0, :n], visits[1, :n], visits[2, :n], visits[3, :n]
        statistics = (
            time[-1],
            float(n),
            y[-1],
            _discounted_mean(y, 1.0),
            _slope(time, y, 1, usual_gap),
            _slope(time, y, _RECENT_VISITS, usual_gap),
            _discounted_step(y, 1.0),
            residual[-1],
            _discounted_mean(residual, 1.0),
            _median_of_last_three(residual),
            _slope(time, residual, _RECENT_VISITS, usual_gap),
            _discounted_step(residual, _DISCOUNT),
            _discounted_mean(abs_deletion, 1.0),
            _discounted_mean(abs_deletion, _DISCOUNT),
        )
        for k in range(N_STATISTICS):
            out[i, k] = statistics[k]
    return out


@kernel
def _merge_ties(rows: np.ndarray, first: int, end: int, visits: np.ndarray) -> int:
    """Write the mean of each run of rows that share a time into `visits`, and return their number."""
    n = n_tied = 0
    for j in range(first, end):
        if j == first or rows[0, j] != rows[0, j - 1]:
            n, n_tied = n + 1, 0
        n_tied += 1
        for k in range(len(rows)):
            so_far = visits[k, n - 1] if n_tied > 1 else 0.0
            visits[k, n - 1] = so_far + (rows[k, j] - so_far) / n_tied
    return n


@kernel
def _discounted_mean(values: np.ndarray, discount: float) -> float:
    total = weight = 0.0
    for value in values:
        total, weight = discount * total + value, discount * weight + 1
    return total / weight


@kernel
def _discounted_step(values: np.ndarray, discount: float) -> float:
    total = weight = 0.0
    for j in range(1, len(values)):
        total, weight = discount * total + abs(values[j] - values[j - 1]), discount * weight + 1
    return total / weight if weight else 0.0


@kernel
def _slope(time: np.ndarray, values: np.ndarray, n_gaps: int, usual_gap: float) -> float:
    earlier = max(len(time) - 1 - n_gaps, 0)
    return (values[-1] - values[earlier]) / (time[-1] - time[earlier] + _SLOPE_DAMPING * usual_gap)


@kernel
def _median_of_last_three(values: np.ndarray) -> float:
    if len(values) < 3:
        return (values[0] + values[-1]) / 2
    a, b, c = values[-3], values[-2], values[-1]
    return max(min(a, b), min(max(a, b), c))
