"""The chance that a measurement passes a limit at some visit by a given time.

Each visit's own chance is the forecast's. A Gaussian copula joins them: the visits share a latent Markov
chain, which moves as the mixed model's drift does, and each adds its own noise. The chain is integrated on a
grid.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from gbmixed_core.checkpoints import checkpoint
from gbmixed_core.errors import InputError
from gbmixed_core.mixed.fitted import FollowUp, MixedModel
from gbmixed_core.mixed.inference import (
    CohortState,
    Origins,
    Result,
    Threshold,
    check_level,
    cluster_columns,
    on_modelled_scale,
    posteriors_for,
    read_thresholds,
)
from gbmixed_core.tables import Rows

from .forecast import forecast_from
from .scenarios import complete, require_as_of

_GRID = np.linspace(-4, 4, 49)
_EDGES = np.array([-np.inf, *(_GRID[:-1] + _GRID[1:]) / 2, np.inf])
_N_CORRELATIONS = 100
# So many visits are taken singly. Each later step is longer than the last, and stands for several visits.
_SINGLE_VISITS, _GROWTH, _MOST_STEPS = 30, 0.15, 100
_ROWS_AT_ONCE = 500


class Visits(NamedTuple):
    """Each is (steps + 1, n), and begins at the start."""

    times: np.ndarray
    n_due: np.ndarray  # the visits that each step stands for


def chance_of_passing(
    model: MixedModel,
    asked: Rows,
    states: CohortState,
    level: float,
    limits: tuple[Threshold | None, Threshold | None],
    as_of: float | None,
    usual_entry: float | None,
) -> Result:
    """`limits` are `below` and `above`. The interval is for the unknown true level at the start.

    Without `as_of`, a new cluster starts at `usual_entry`, or else at a schedule's first visit.
    """
    check_level(level)
    schema, follow_up, bounds = model.schema, model.follow_up, _bounds(model, limits)
    if follow_up is None:
        raise InputError("A risk needs a model with a time, in which some cluster was seen twice.", "time")
    rows, stated, summaries = complete(model, asked, states)
    origins, time = Origins(summaries, *posteriors_for(model, rows, states)), schema.times(stated)
    if usual_entry is None:
        usual_entry = follow_up.knots[0] if follow_up.is_scheduled else np.nan
    start = (
        np.where(origins.is_new, usual_entry, origins.latest_time)
        if as_of is None
        else np.full(len(rows), as_of)
    )
    require_as_of(rows, start)
    chances = np.empty((3, len(rows)))
    for some in np.array_split(np.arange(len(rows)), 1 + len(rows) // _ROWS_AT_ONCE):
        checkpoint()
        visits = _visits(follow_up, np.fmax(summaries.response.n_visits[some], 1), start[some], time[some])
        by_visit = _by_visit(model, origins, stated, some, visits, bounds, float(ndtri((1 + level) / 2)))
        for row, times, curves in zip(some, visits.times.T, by_visit.transpose(2, 1, 0), strict=True):
            # A scheduled visit counts from its own time, and any other by the elapsed share of its gap.
            is_exact = follow_up.is_scheduled and time[row] <= follow_up.knots[-1]
            until = times[times <= time[row]].max(initial=times[0]) if is_exact else time[row]
            chances[:, row] = [np.interp(until, times, curve) for curve in curves]
    _, _, mixed, findings = forecast_from(model, origins, stated)
    columns = {
        **cluster_columns(rows, mixed.n_observations),
        "time": schema.decode_times(time),
        "as_of": schema.decode_times(start),
        "estimate": chances[0],
        "lower": chances.min(axis=0),
        "upper": chances.max(axis=0),
        "causes": [None] * len(rows),
    }
    return Result(columns, [*rows.findings, *findings])


def _bounds(model: MixedModel, limits: tuple[Threshold | None, Threshold | None]) -> tuple[float, float]:
    """A value has passed neither limit if it is above the first of these, and not above the second."""
    bounds = [-math.inf, math.inf]
    for side, (field, limit) in enumerate(zip(("below", "above"), limits, strict=True)):
        try:
            read = read_thresholds(model.schema, None if limit is None else [limit])
        except InputError as error:
            raise InputError(f"{field}: {error}", field) from None
        bounds[side] = on_modelled_scale(model.schema, read[0]) if read else bounds[side]
    low, high = bounds
    if low > high:
        raise InputError("below must not be greater than above, or every value would pass.", "below")
    return (np.nextafter(low, -math.inf) if model.family.adds_noise else np.ceil(low) - 1), high


def _visits(follow_up: FollowUp, n_seen: np.ndarray, start: np.ndarray, until: np.ndarray) -> Visits:
    """They reach past `until`, but do not depend on it. `n_seen` are the visits of each history."""
    schedule, steps = (
        follow_up.knots if follow_up.is_scheduled else np.array([-np.inf]),
        follow_up.visit_steps,
    )
    times, n_due = [start], [np.zeros(len(start))]
    while len(times) == 1 or (len(times) <= _MOST_STEPS + len(schedule) and (times[-1] < until).any()):
        following, so_far = np.searchsorted(schedule, times[-1], side="right"), np.sum(n_due, axis=0)
        step = np.interp(np.log2(n_seen + follow_up.attendance * so_far), np.arange(len(steps)), steps)
        is_scheduled = following < len(schedule)
        n_due.append(np.where(is_scheduled, 1.0, np.maximum((so_far - _SINGLE_VISITS) * _GROWTH, 1.0)))
        times.append(
            np.where(is_scheduled, schedule[following % len(schedule)], times[-1] + n_due[-1] * step)
        )
    return Visits(np.array(times), np.array(n_due))


def _by_visit(
    model: MixedModel,
    origins: Origins,
    stated: np.ndarray,
    rows: np.ndarray,
    due: Visits,
    bounds: tuple[float, float],
    quantile: float,
) -> np.ndarray:
    """(steps + 1, 3, n): the chance of having passed, and that from a low and from a high true level."""
    follow_up, (visits, n_due), repeated = model.follow_up, due, np.tile(rows, len(due.times))
    assert follow_up is not None
    x = stated.take(repeated, axis=1)
    x[model.schema.time] = visits.ravel()
    distribution, estimate, mixed, _ = forecast_from(model, origins.take(repeated), x)
    chances_above = (
        distribution.probability_above(one) if np.isfinite(one) else np.full(len(repeated), one < 0)
        for one in bounds
    )
    low, high = (-ndtri(np.clip(1.0 * each, 0, 1)).reshape(*visits.shape, 1) for each in chances_above)
    shared = np.maximum(mixed.sd**2 - model.family.noise_sd(mixed.R) ** 2, np.finfo(float).eps)
    noise = model.family.rough_sd(estimate, mixed.R) ** 2
    loading = np.sqrt(np.minimum(shared / (shared + noise), 0.99)).reshape(*visits.shape, 1)
    stays = ndtr((high - loading * _GRID) / np.sqrt(1 - loading**2)) - ndtr(
        (low - loading * _GRID) / np.sqrt(1 - loading**2)
    )
    gaps = np.diff(visits, axis=0)
    renewed = np.minimum(
        model.structure.drift_variance(model.constants, gaps) / shared.reshape(visits.shape)[1:], 1.0
    )
    at_ends = np.maximum(
        1 - np.abs(_GRID - np.clip([[-quantile], [quantile]], *_GRID[[0, -1]])) / np.diff(_GRID)[0], 0.0
    )
    mass = np.tile(np.vstack([np.diff(ndtr(_EDGES)), at_ends]), (len(rows), 1, 1))
    passed = [np.zeros((3, len(rows)))]
    for step in range(len(gaps)):
        mass = mass @ _transitions()[np.rint(np.sqrt(renewed[step]) * _N_CORRELATIONS).astype(np.intp)]
        mass *= ((1 - follow_up.attendance * (1 - stays[step + 1])) ** n_due[step + 1, :, None])[:, None]
        passed.append(np.clip(1 - mass.sum(axis=2).T, passed[-1], 1.0))
    return np.array(passed)


@cache
def _transitions() -> np.ndarray:
    """(correlations + 1, grid, grid): the chain's steps, as the SD of what is renewed runs from 0 to 1."""
    sds = np.linspace(1e-9, 1, _N_CORRELATIONS + 1)[:, None, None]
    return np.diff(ndtr((_EDGES - np.sqrt(1 - sds**2) * _GRID[:, None]) / sds))
