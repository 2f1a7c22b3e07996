"""What a forecast needs of a history beside the posterior: a fixed number of figures for each cluster."""

from typing import NamedTuple, Self

import numpy as np

from gbmixed_core.compiled import kernel
from gbmixed_core.mixed.fitted import MixedModel
from gbmixed_core.tables import Clusters

_RECENT_VISITS = 3
_DISCOUNT = 0.7  # a visit's weight in a recent mean, over that of the next visit
# Added to the time over which a slope is taken, in usual gaps, so that two close visits give no steep one.
_SLOPE_DAMPING = 0.5
_FIGURES_PER_CHANGING_COLUMN = 3


class ResponseStatistics(NamedTuple):
    """Summaries of each cluster's responses so far. Each is (c,), in standardised units.

    Rows at one time make one visit, and count as their mean. A discrete y is its rough value on the scale of
    f, and only `latest_value` is as in `Target`. A residual is y − f. A deletion residual is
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
    latest_value: np.ndarray
    zero_share: np.ndarray  # of the rows
    n_repeats: np.ndarray  # visits with the value of the visit before


N_STATISTICS = len(ResponseStatistics._fields)
_FIRST_COLUMN = N_STATISTICS + 1  # where `latest` starts in a packed row: after `censoring`


@kernel
def response_statistics(starts: np.ndarray, rows: np.ndarray, usual_gap: float) -> np.ndarray:
    """(c, statistics): the fields of `ResponseStatistics`.

    `rows` is (6, n): the time, y, the residual, the absolute deletion residual, the value, and if it is 0.
    """
    out = np.empty((len(starts) - 1, N_STATISTICS))
    visits = np.empty((len(rows), np.diff(starts).max()))
    for i in range(len(out)):
        n = _merge_ties(rows, starts[i], starts[i + 1], visits)
        time, y, residual, abs_deletion = visits[0, :n], visits[1, :n], visits[2, :n], visits[3, :n]
        value = visits[4, :n]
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
            value[-1],
            _discounted_mean(visits[5, :n], 1.0),
            float(np.sum(value[1:] == value[:-1])),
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


class Summaries(NamedTuple):
    """The summaries of c histories, unpacked. Each array is (c, ...).

    Visits at one time count as their mean, and without a time all visits are tied.
    """

    response: ResponseStatistics
    censoring: np.ndarray  # of the latest visit if it is one row, as in `Target`
    latest: np.ndarray  # each column's latest value that is not missing
    # For the covariates that change within clusters:
    recorded_at: np.ndarray  # the time of that value
    means: np.ndarray
    slopes: np.ndarray  # from the first value to the latest

    @classmethod
    def unpack(cls, model: MixedModel, packed: np.ndarray) -> Self:
        """Name the parts of a (c, `summary_size`) array, as `summarise` packs it."""
        first = _FIRST_COLUMN + len(model.schema.columns)
        size = len(model.changing_columns)
        figures = range(_FIGURES_PER_CHANGING_COLUMN)
        changing = (packed[:, first + k * size : first + (k + 1) * size] for k in figures)
        response = ResponseStatistics(*packed[:, :N_STATISTICS].T)
        return cls(response, packed[:, N_STATISTICS], packed[:, _FIRST_COLUMN:first], *changing)


def latest_responses(model: MixedModel, summaries: Summaries) -> np.ndarray:
    """(c,): each cluster's latest response, or its limit if it was censored.

    It is on the scale of the estimates, before any transform is undone.
    """
    return model.family.numbers(summaries.response.latest_value)


def latest_covariates(model: MixedModel, summary: np.ndarray) -> np.ndarray:
    """(columns,): `Summaries.latest`, from one cluster's packed row."""
    return summary[_FIRST_COLUMN : _FIRST_COLUMN + len(model.schema.columns)]


def summary_size(model: MixedModel) -> int:
    changing = _FIGURES_PER_CHANGING_COLUMN * len(model.changing_columns)
    return _FIRST_COLUMN + len(model.schema.columns) + changing


def summarise(
    model: MixedModel,
    clusters: Clusters,
    y: np.ndarray,
    residuals: np.ndarray,
    deletion_residuals: np.ndarray,
) -> np.ndarray:
    """(c, `summary_size`): each cluster's `Summaries`, packed into one row.

    The arrays have a value for each row, as `ResponseStatistics` defines them.
    """
    schema, starts, follow_up = model.schema, clusters.starts, model.follow_up
    time = schema.times(clusters.x)
    usual_gap = 1.0 if follow_up is None else follow_up.usual_gap
    by_row = np.array([time, y, residuals, np.abs(deletion_residuals), clusters.y, clusters.y == 0])
    response = response_statistics(starts, by_row, usual_gap)
    latest = _latest_values(starts, time, clusters.x, schema.n_levels)
    for position in schema.group_positions:
        latest[:, position] = _latest_levels(starts, time, clusters.x[position])
    paths = _covariate_paths(starts, time, clusters.x, model.changing_columns, latest)
    last = starts[1:] - 1
    is_untied = (last == starts[:-1]) | (time[last] != time[last - 1])
    # Tied rows count as their mean, which has no limit.
    censoring = clusters.target.censoring[last] * is_untied
    return np.concatenate([response, censoring[:, None], latest, *paths], axis=1)


@kernel
def _latest_values(starts: np.ndarray, time: np.ndarray, x: np.ndarray, n_levels: np.ndarray) -> np.ndarray:
    """(c, columns): each column's latest value that is not missing.

    Of tied values it takes the mean or, for a category, the first of the commonest levels.
    """
    out = np.empty((len(starts) - 1, len(x)))
    for k in range(len(x)):
        counts = np.zeros(n_levels[k], np.int64)
        for i in range(len(starts) - 1):
            last = starts[i + 1] - 1
            while last > starts[i] and np.isnan(x[k, last]):
                last -= 1
            out[i, k] = x[k, last]
            shift, n_tied, j = 0.0, 0, last  # shifts from one value, so that equal values give it exactly
            while j >= starts[i] and time[j] == time[last]:
                if not np.isnan(x[k, j]):
                    shift += x[k, j] - x[k, last]
                    n_tied += 1
                j -= 1
            if n_tied > 1 and n_levels[k]:
                counts[:] = 0
                for level in x[k, j + 1 : last + 1]:
                    if not np.isnan(level):
                        counts[int(level)] += 1
                out[i, k] = counts.argmax()
            elif n_tied > 1:
                out[i, k] += shift / n_tied
    return out


@kernel
def _latest_levels(starts: np.ndarray, time: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """(c,): the key of each cluster's latest level in one group. Of tied levels, the commonest."""
    out = np.full(len(starts) - 1, np.nan)
    for i in range(len(out)):
        end = starts[i + 1]
        while end > starts[i] and np.isnan(keys[end - 1]):
            end -= 1
        first = end
        while first > starts[i] and time[first - 1] == time[end - 1]:
            first -= 1
        tied, count, most = np.sort(keys[first:end]), 0, 0
        for j in range(len(tied)):
            count = count + 1 if j and tied[j] == tied[j - 1] else 1
            if count > most and not np.isnan(tied[j]):
                out[i], most = tied[j], count
    return out


@kernel
def _covariate_paths(
    starts: np.ndarray, time: np.ndarray, x: np.ndarray, columns: np.ndarray, latest: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(c, columns) each: the time of the latest value, the mean, and the slope from the first value."""
    shape = len(starts) - 1, len(columns)
    recorded_at, means, slopes = np.empty(shape), np.empty(shape), np.empty(shape)
    for place, k in enumerate(columns):
        for i in range(len(starts) - 1):
            total, count, first, last = 0.0, 0, starts[i], starts[i]
            for j in range(starts[i], starts[i + 1]):
                if not np.isnan(x[k, j]):
                    first, last = j if count == 0 else first, j
                    total, count = total + x[k, j], count + 1
            span = time[last] - time[first]
            recorded_at[i, place] = time[last]
            means[i, place] = total / count if count else np.nan
            slopes[i, place] = (latest[i, k] - x[k, first]) / span if span > 0 else np.nan
    return recorded_at, means, slopes
