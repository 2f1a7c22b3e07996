"""The warnings that go with a forecast."""

import math
from collections.abc import Callable

import numpy as np

from gbmixed_core.mixed.fitted import MixedModel
from gbmixed_core.tables import Column

from .correction import excess_surprise
from .mixed_model import MixedForecast, Origins

RowNamer = Callable[[np.ndarray], str]  # from positions to words, such as "row 2"

_WILD_HISTORY = 2.0  # times as erratic as any in training


def forecast_warnings(
    model: MixedModel,
    origins: Origins,
    stated: np.ndarray,
    mixed: MixedForecast,
    estimate: np.ndarray,
    named: RowNamer,
) -> list[str]:
    """Warn of doubtful histories, extrapolation and an old model. `estimate` is on the modelled scale."""
    return [
        *_history_warnings(model, origins, stated, named),
        *_extrapolation_warnings(model, mixed, estimate, named),
        *_retraining_warnings(model),
    ]


def _history_warnings(model: MixedModel, origins: Origins, stated: np.ndarray, named: RowNamer) -> list[str]:
    """Where a history may lead to a forecast that is not the one that the caller meant."""
    schema, latest, warnings = model.schema, origins.summaries.latest.T, []
    if len(rows := np.flatnonzero(excess_surprise(model, origins) > _WILD_HISTORY)):
        warnings.append(
            f"The history behind {named(rows)} is far more erratic than any in training, so the interval is "
            f"wide and the estimate unreliable. Check its values of {schema.target!r}."
        )
    is_first_stated = np.isnan(latest) & ~np.isnan(stated) & ~origins.is_new
    for position in np.flatnonzero(is_first_stated.any(axis=1)):
        if position not in schema.clocks:
            warnings.append(
                f"Column {schema.columns[position].name!r} is stated in "
                f"{named(np.flatnonzero(is_first_stated[position]))}, but the history never has it. If the "
                "value held then too, it now counts twice: add it to the visits instead."
            )
    if schema.description.treatment_start is not None:
        later = np.where(np.isnan(stated), latest, stated)
        starts_since = schema.before_treatment(latest) & ~schema.before_treatment(later)
        states_no_arm = np.isnan(stated[schema.treatment])
        keeps_reference = states_no_arm & (latest[schema.treatment] == schema.reference_arm)
        if len(rows := np.flatnonzero(starts_since & keeps_reference)):
            warnings.append(
                f"The history behind {named(rows)} precedes treatment, and its arm "
                f"{schema.arms[schema.reference_arm]!r} is carried forward. If another is planned, state "
                f"it in {schema.description.treatment!r}."
            )
    return warnings


def few_followed(model: MixedModel, mixed: MixedForecast) -> np.ndarray:
    """(n,): whether few training clusters were seen that late, or for that long."""
    if model.schema.time is None:
        return np.zeros(len(mixed.time), bool)
    if model.follow_up is None:
        return mixed.time > model.schema.columns[model.schema.time].high
    is_late = mixed.time > model.follow_up.well_followed_until
    return is_late | (mixed.horizons.elapsed > model.follow_up.well_followed_for)


def _extrapolation_warnings(
    model: MixedModel, mixed: MixedForecast, estimate: np.ndarray, named: RowNamer
) -> list[str]:
    if model.schema.time is None:
        return []
    column, follow_up = model.schema.columns[model.schema.time], model.follow_up
    is_few = few_followed(model, mixed)
    if follow_up is None:
        return _warnings_without_follow_up(column, is_few, named)

    warnings = []
    is_beyond = (mixed.time > follow_up.knots[-1]) | (mixed.horizons.elapsed > follow_up.longest)
    if len(rows := np.flatnonzero(is_beyond)):
        limit = _limit_passed(
            column, mixed.time[rows], follow_up.knots[-1], follow_up.longest, follow_up.usual_gap
        )
        warnings.append(
            f"No cluster in training was followed {limit}, which affects {named(rows)}. The forecast there "
            "is an extrapolation, and is for a cluster that is still being seen."
        )
    if len(rows := np.flatnonzero(is_few & ~is_beyond)):
        until, duration = follow_up.well_followed_until, follow_up.well_followed_for
        limit = _limit_passed(column, mixed.time[rows], until, duration, follow_up.usual_gap)
        warnings.append(
            f"Few clusters in training were followed {limit}, which affects {named(rows)}. The forecast "
            "there is for a cluster that is still being seen, and those may be unlike the rest."
        )
    is_outside = (estimate < follow_up.lowest_y) | (estimate > follow_up.highest_y)
    if model.schema.description.levels is None and len(rows := np.flatnonzero(is_outside)):
        ends = np.array([follow_up.lowest_y, follow_up.highest_y])
        lowest, highest = (
            f"{decoded:.4g}" if np.isfinite(end) else "a censored value"
            for end, decoded in zip(ends, model.schema.decode_target(ends), strict=True)
        )
        warnings.append(
            f"The estimate for {named(rows)} is outside the range of {model.schema.target!r} in training, "
            f"{lowest} to {highest}."
        )
    return warnings


def _warnings_without_follow_up(column: Column, is_late: np.ndarray, named: RowNamer) -> list[str]:
    """Warn of late times for a model that knows only the range of the time, and does not widen beyond it."""
    if column.high is None or not is_late.any():
        return []
    return [
        f"No cluster in training was followed past {_time_in_words(column, column.high)}, so the interval is "
        f"too narrow for {named(np.flatnonzero(is_late))}."
    ]


def _limit_passed(column: Column, time: np.ndarray, until: float, duration: float, usual_gap: float) -> str:
    """The limit of follow-up that these times pass, in words, rounded to two digits of the usual gap.

    A time that is not after `until` has passed the other limit, a `duration` since its history.
    """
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


def _retraining_warnings(model: MixedModel) -> list[str]:
    if model.forecaster is not None:
        return []
    return [
        "This model was trained by an earlier release, so its forecast takes the latest covariates as known "
        "and has learned nothing from past errors. Its intervals may be too narrow: retrain it."
    ]
