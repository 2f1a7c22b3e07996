"""Forecasts for times at which few of the training clusters, or none, were seen."""

import math
from collections.abc import Callable

import numpy as np

from gbmixed_core.data import Column
from gbmixed_core.model import FollowUp, Model

from .distribution import TwoPieceStudent
from .mixed_model import MixedForecast

RowNamer = Callable[[np.ndarray], str]  # from positions to words, such as "row 2"

_CHANCE_THAT_SHIFT_FAILS = 0.5  # far beyond the follow-up, where nothing could test it


def beyond_follow_up(
    follow_up: FollowUp, mixed: MixedForecast, distribution: TwoPieceStudent, shift: np.ndarray
) -> TwoPieceStudent:
    """Allow for a change in the population's trend, and for the failure of the median's learned `shift`."""
    overshoot = _overshoot(follow_up, mixed)
    if not overshoot.any():
        return distribution
    doubt = _CHANCE_THAT_SHIFT_FAILS * overshoot / (overshoot + follow_up.usual_gap) * shift
    added_sd = np.hypot(follow_up.trend_error * overshoot, doubt)
    return distribution._replace(
        median=distribution.median - doubt, scales=np.hypot(distribution.scales, added_sd)
    )


def few_followed(model: Model, mixed: MixedForecast) -> np.ndarray:
    """(n,): whether few training clusters were seen that late, or for that long."""
    if model.schema.time is None:
        return np.zeros(len(mixed.time), bool)
    if model.follow_up is None:
        return mixed.time > model.schema.columns[model.schema.time].high
    is_late = mixed.time > model.follow_up.well_followed_until
    return is_late | (mixed.horizons.elapsed > model.follow_up.well_followed_for)


def extrapolation_warnings(
    model: Model, mixed: MixedForecast, median: np.ndarray, named: RowNamer
) -> list[str]:
    """`median` is on the modelled scale."""
    if model.schema.time is None:
        return []
    column, follow_up, is_few = (
        model.schema.columns[model.schema.time],
        model.follow_up,
        few_followed(model, mixed),
    )
    if follow_up is None:
        return _warnings_without_follow_up(column, is_few, named)

    warnings, is_beyond = [], _overshoot(follow_up, mixed) > 0
    if len(rows := np.flatnonzero(is_few & is_beyond)):
        limit = _limit_passed(
            column, mixed.time[rows], follow_up.knots[-1], follow_up.longest, follow_up.usual_gap
        )
        warnings.append(
            f"No cluster in training was followed as far as {named(rows)}: {limit}. The forecast there is an "
            "extrapolation with a wider interval, and is for a cluster that is still being seen."
        )
    if len(rows := np.flatnonzero(is_few & ~is_beyond)):
        until, duration = follow_up.well_followed_until, follow_up.well_followed_for
        limit = _limit_passed(column, mixed.time[rows], until, duration, follow_up.usual_gap)
        warnings.append(
            f"Few clusters in training were followed as far as {named(rows)}: {limit}. The forecast there is "
            "for a cluster that is still being seen, and those may be unlike the rest."
        )
    if len(rows := np.flatnonzero((median < follow_up.lowest_y) | (median > follow_up.highest_y))):
        lowest, highest = model.schema.decode_target(np.array([follow_up.lowest_y, follow_up.highest_y]))
        warnings.append(
            f"The estimate for {named(rows)} is outside the range of {model.schema.target!r} in training, "
            f"{lowest:.4g} to {highest:.4g}."
        )
    return warnings


def _warnings_without_follow_up(column: Column, is_late: np.ndarray, named: RowNamer) -> list[str]:
    """Such a model knows only the range of the time, and does not widen beyond it."""
    if column.high is None or not is_late.any():
        return []
    return [
        f"No cluster in training was followed past {_time_in_words(column, column.high)}, so the interval is "
        f"too narrow for {named(np.flatnonzero(is_late))}."
    ]


def _limit_passed(column: Column, time: np.ndarray, until: float, duration: float, usual_gap: float) -> str:
    """In words, to two digits of the usual gap. A time that is not late must be far past its history."""
    decimals = max(1 - math.floor(math.log10(usual_gap)), 0)
    limits = []
    if (time > until).any():
        limits.append(f"past {_time_in_words(column, round(until, decimals))}")
    if (time <= until).any():
        unit = "days" if column.kind == "date" else f"in {column.name!r}"
        limits.append(f"for more than {round(duration, decimals):.12g} {unit}")
    return ", or ".join(limits)


def _time_in_words(column: Column, time: float) -> str:
    return str(column.decode(time)) if column.kind == "date" else f"{column.name} {time:.12g}"


def _overshoot(follow_up: FollowUp, mixed: MixedForecast) -> np.ndarray:
    """(n,): by how much a time lies outside the study, or a horizon passes the longest follow-up."""
    outside = np.maximum(mixed.time - follow_up.knots[-1], follow_up.knots[0] - mixed.time)
    return np.maximum(np.maximum(outside, mixed.horizons.elapsed - follow_up.longest), 0.0)
