"""Forecasts for times at which few of the training clusters, or none, were seen."""

from collections.abc import Callable

import numpy as np

from gbmixed_core.model import FollowUp, Model

from .distribution import TwoPieceStudent
from .mixed_model import MixedForecast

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
    model: Model, mixed: MixedForecast, median: np.ndarray, named: Callable[[np.ndarray], str]
) -> list[str]:
    """`named` turns positions into words, such as "rows 2 and 5". `median` is on the modelled scale."""
    if model.schema.time is None:
        return []
    column, follow_up = model.schema.columns[model.schema.time], model.follow_up

    def time_in_words(time: float) -> str:
        return f"{column.name} {_rounded(column.decode(time))}"

    if follow_up is None:
        if not (is_late := few_followed(model, mixed)).any():
            return []
        assert column.high is not None
        return [
            f"No cluster in training was followed past {time_in_words(column.high)}, so the interval is too "
            f"narrow for {named(np.flatnonzero(is_late))}."
        ]

    def reach_in_words(until: float, duration: float) -> str:
        unit = "days" if column.kind == "date" else f"units of {column.name}"
        return f"past {time_in_words(until)}, or for more than {_rounded(duration)} {unit}"

    warnings, is_beyond = [], _overshoot(follow_up, mixed) > 0
    if (is_late := is_beyond & few_followed(model, mixed)).any():
        warnings.append(
            f"No cluster in training was followed as far as {named(np.flatnonzero(is_late))}: none "
            f"{reach_in_words(follow_up.knots[-1], follow_up.longest)}. The forecast there is an "
            "extrapolation with a wider interval, and is for a cluster that is still being seen."
        )
    if (is_thin := few_followed(model, mixed) & ~is_beyond).any():
        warnings.append(
            f"Few clusters in training were followed as far as {named(np.flatnonzero(is_thin))}: "
            f"{reach_in_words(follow_up.well_followed_until, follow_up.well_followed_for)}. The forecast "
            "there is for a cluster that is still being seen, and those may be unlike the rest."
        )
    if (is_unseen := (median < follow_up.lowest_y) | (median > follow_up.highest_y)).any():
        lowest, highest = model.schema.decode_target(np.array([follow_up.lowest_y, follow_up.highest_y]))
        warnings.append(
            f"The estimate for {named(np.flatnonzero(is_unseen))} is outside the range of "
            f"{model.schema.target!r} in training, {_rounded(lowest)} to {_rounded(highest)}."
        )
    return warnings


def _overshoot(follow_up: FollowUp, mixed: MixedForecast) -> np.ndarray:
    """(n,): by how much a time lies outside the study, or a horizon passes the longest follow-up."""
    outside = np.maximum(mixed.time - follow_up.knots[-1], follow_up.knots[0] - mixed.time)
    return np.maximum(np.maximum(outside, mixed.horizons.elapsed - follow_up.longest), 0.0)


def _rounded(value: float | str) -> str:
    """To six digits. A date is already text."""
    return (
        value if isinstance(value, str) else np.format_float_positional(value, 6, fractional=False, trim="-")
    )
