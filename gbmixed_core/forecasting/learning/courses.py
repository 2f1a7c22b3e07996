"""The covariates that the time decides: alone, as it does its own square, or with a cluster's fixed ones."""

from typing import NamedTuple

import numpy as np

from gbmixed_core.mixed.fitted import Courses, CovariateDynamics, FollowUp
from gbmixed_core.tables import Clusters

from ..covariates import at_nearest_time, fixed_terms

_N_TIMES, _N_TIMES_BEYOND, _SPANS_BEYOND = 129, 97, 3  # at which a course is tabulated
_MOST_PERIODS = 16  # in each of which a course that is no function has one slope
_MOST_ROWS, _FEWEST_CLUSTERS = 10_000, 5
# Half the squared step between rows that are neighbours in time, as a share of the variance.
_ROUGHNESS_OF_FUNCTION, _EXACT = 0.02, 1e-6
_MOST_TERMS, _CLEAR_Z = 4, 4.0  # of the fixed covariates
_TERM_SIZE = 4  # as in `Courses.terms`
_EXPLAINED = 0.8  # of the squared changes since a cluster's first visit


class _Course(NamedTuple):
    """One row of `Courses`."""

    columns: int
    values: np.ndarray
    shapes: np.ndarray
    terms: np.ndarray


def courses_of(clusters: Clusters, follow_up: FollowUp, dynamics: CovariateDynamics) -> Courses | None:
    """The course of each changing covariate that has one. The arm is never guessed at."""
    clusters = clusters.select(clusters.to_rows(clusters.starts[:-1] < _MOST_ROWS))
    if len(clusters.ids) < _FEWEST_CLUSTERS:
        return None
    first, last = follow_up.knots[[0, -1]]
    beyond = np.linspace(last, last + _SPANS_BEYOND * (last - first), _N_TIMES_BEYOND)
    times = np.unique([*follow_up.knots, *np.linspace(first, last, _N_TIMES), *beyond])
    found = []
    for column, rate in zip(dynamics.columns.tolist(), dynamics.rates, strict=True):
        recorded = clusters.select(~np.isnan(clusters.x[column]))
        if column != clusters.schema.treatment and len(recorded.ids) >= _FEWEST_CLUSTERS:
            course = _as_function(recorded, column, times, last)
            found.append(course if course or rate else _on_average(recorded, column, times, follow_up))
    if not (courses := list(filter(None, found))):
        return None
    return Courses(times, *map(np.array, zip(*courses, strict=True)))


def _as_function(clusters: Clusters, column: int, times: np.ndarray, end: float) -> _Course | None:
    """If all clusters have the same value at one time. Past the `end` it is NaN, unless it can be told."""
    time, is_category = clusters.schema.times(clusters.x), clusters.schema.n_levels[column] > 0
    order = np.argsort(time, kind="stable")
    time, values = time[order], clusters.x[column, order]
    steps, is_tied = np.diff(values), np.diff(time) == 0
    steps, limit = (steps[is_tied], _EXACT) if is_tied.mean() > 0.5 else (steps, _ROUGHNESS_OF_FUNCTION)
    if not np.mean(steps**2) / 2 < limit * values.var():
        return None
    time, firsts = np.unique(time, return_index=True)
    values = values[firsts]
    if is_category:
        course, n_runs = at_nearest_time(times, time, values), np.count_nonzero(np.diff(values)) + 1
        if n_runs > len(np.unique(values)):  # a level comes back, as a season does
            course[times > end] = np.nan
    elif (exact := _by_formula(time, values, times)) is not None:
        course = exact
    else:
        course = np.interp(times, time, values)
        is_one_step = np.count_nonzero(np.diff(values)) == 1  # from before to after
        course = course if is_one_step else _continued(times, course, end)
    return _Course(column, course, np.zeros(len(times)), np.zeros((_MOST_TERMS, _TERM_SIZE)))


def _by_formula(time: np.ndarray, values: np.ndarray, times: np.ndarray) -> np.ndarray | None:
    """The values at `times`, if they are a polynomial, a root or a logarithm of the time."""
    both = np.append(time, times)
    scaled = (both - time.mean()) / np.ptp(time)
    with np.errstate(all="ignore"):
        forms = [scaled ** np.arange(1, n)[:, None] for n in (2, 3, 4)]
        forms += [form(both)[None] for form in (np.sqrt, np.log, np.log1p)]
    for form in forms:
        basis = np.vstack([np.ones(len(both)), form]).T
        if np.isfinite(basis).all() and len(time) > basis.shape[1]:
            fitted = basis @ np.linalg.lstsq(basis[: len(time)], values)[0]
            if np.mean((fitted[: len(time)] - values) ** 2) < _EXACT * values.var():
                return fitted[len(time) :]
    return None


def _continued(times: np.ndarray, course: np.ndarray, end: float) -> np.ndarray:
    """Past the `end`, a course that goes one way keeps the slope of its last quarter. Any other is NaN."""
    steps, quarter = np.diff(course), (end - times[0]) / 4
    at_end, earlier = np.interp([end, end - quarter], times, course)
    slope = (at_end - earlier) / quarter if abs(steps.sum()) > _EXPLAINED * np.abs(steps).sum() else np.nan
    return np.where(times > end, at_end + slope * (times - end), course)


def _on_average(clusters: Clusters, column: int, times: np.ndarray, follow_up: FollowUp) -> _Course | None:
    """If the clusters' changes follow one course, at a pace that their fixed covariates may set."""
    if clusters.schema.n_levels[column]:
        return None
    time, values, firsts = clusters.schema.times(clusters.x), clusters.x[column], clusters.starts[:-1]
    knots = np.unique(np.quantile(follow_up.knots, np.linspace(0, 1, _MOST_PERIODS + 1), method="nearest"))

    def since_first(by_row: np.ndarray) -> np.ndarray:
        return by_row - by_row[..., firsts][..., clusters.codes]

    change, ramps = since_first(values), since_first(time.clip(knots[:-1, None], knots[1:, None]))
    slopes = np.linalg.lstsq(ramps.T, change)[0]
    course = _continued(
        times, np.interp(times, knots, np.append(0, np.cumsum(slopes * np.diff(knots)))), knots[-1]
    )
    course = np.where(np.isnan(course), course[~np.isnan(course)][-1], course)
    best, least = None, (1 - _EXPLAINED) * (change @ change)
    for shape in (course, times - times[0]):
        by_row = since_first(np.interp(time, times, shape))
        terms, left = _paces(clusters, by_row, change - slopes @ ramps)
        if left < least and terms.any():
            best, least = _Course(column, course, shape, terms), left
    return best


def _paces(clusters: Clusters, shape: np.ndarray, change: np.ndarray) -> tuple[np.ndarray, float]:
    """The terms by which a cluster's fixed covariates multiply the `shape`, and the squared change left.

    They are picked one at a time, in a weighted regression of each cluster's own pace.
    """
    schema, x = clusters.schema, clusters.x[:, clusters.starts[:-1]]
    weights = clusters.sums(shape**2)
    chosen = np.zeros((_MOST_TERMS, _TERM_SIZE))
    offered = [
        (column, level, 0.0, 1.0)
        for column in np.intersect1d(schema.fact_positions, schema.features).tolist()
        for level in range(schema.n_levels[column]) or [-1]
    ]
    if not offered or not weights.any():
        return chosen, np.inf
    terms, root = np.array(offered), np.sqrt(weights)
    uncentred = fixed_terms(terms, x)
    is_known = ~np.isnan(x[terms[:, 0].astype(np.intp)])
    terms[:, 2] = uncentred @ weights / np.maximum(is_known @ weights, np.finfo(float).tiny)
    design, pace = fixed_terms(terms, x) * root, clusters.sums(shape * change) / np.where(root > 0, root, 1.0)
    picked: list[int] = []
    left, sizes = pace, np.maximum(np.linalg.norm(design, axis=1), np.finfo(float).tiny)
    while len(picked) < _MOST_TERMS:
        trial = [*picked, int(np.argmax(np.abs(design @ left) / sizes))]
        coefficients = np.linalg.lstsq(design[trial].T, pace)[0]
        remaining = pace - coefficients @ design[trial]
        noise = max(remaining @ remaining, _EXACT * (pace @ pace)) / max(len(pace) - len(trial) - 1, 1)
        if not left @ left - remaining @ remaining > _CLEAR_Z**2 * noise:
            break
        picked, left = trial, remaining
        chosen[: len(picked)] = np.column_stack([terms[picked, :3], coefficients])
    return chosen, float(change @ change - pace @ pace + left @ left)
