"""What to know before relying on a forecast."""

import math
from collections.abc import Iterator

import numpy as np

from gbmixed_core.findings import Finding, note
from gbmixed_core.mixed.fitted import FollowUp, MixedModel
from gbmixed_core.mixed.inference import MixedForecast, Origins
from gbmixed_core.tables import Column

from .correction import excess_residual_size

_WILD_HISTORY = 2.0  # times as erratic as any in training


def forecast_findings(
    model: MixedModel, origins: Origins, stated: np.ndarray, mixed: MixedForecast, estimate: np.ndarray
) -> list[Finding]:
    """Of doubtful histories and of extrapolation. `estimate` is on the modelled scale."""
    return [
        *_history_findings(model, origins, stated),
        *_extrapolation_findings(model, mixed, estimate),
        *model.report.caveats.get("forecasts", ()),
    ]


def _history_findings(model: MixedModel, origins: Origins, stated: np.ndarray) -> Iterator[Finding]:
    """Where a history may lead to a forecast that is not the one that the caller meant."""
    schema, latest = model.schema, origins.summaries.latest.T
    if len(rows := np.flatnonzero(excess_residual_size(model, origins) > _WILD_HISTORY)):
        words = (
            "The history behind {rows} is far more erratic than any in training, so the interval is wide and "
            "the estimate unreliable. Check its values of {column}."
        )
        yield note("erratic_history", words, schema.target, rows)
    if schema.description.treatment_start is not None:
        later = np.where(np.isnan(stated), latest, stated)
        starts_since = schema.before_treatment(latest) & ~schema.before_treatment(later)
        states_no_arm = np.isnan(stated[schema.treatment])
        keeps_reference = states_no_arm & (latest[schema.treatment] == schema.reference_arm)
        if len(rows := np.flatnonzero(starts_since & keeps_reference)):
            words = (
                "The history behind {rows} precedes treatment, and its arm {arm} is carried forward. If "
                "another is planned, state it in {column}."
            )
            arm = repr(schema.arms[schema.reference_arm])
            yield note("arm_carried_forward", words, schema.description.treatment, rows, arm=arm)


def few_followed(model: MixedModel, mixed: MixedForecast) -> np.ndarray:
    """(n,): whether few training clusters were seen that late, or for that long."""
    if model.schema.time is None:
        return np.zeros(len(mixed.time), bool)
    if model.follow_up is None:
        return mixed.time > model.schema.columns[model.schema.time].high
    is_late = mixed.time > model.follow_up.well_followed_until
    return is_late | (mixed.horizons.elapsed > model.follow_up.well_followed_for)


def _extrapolation_findings(
    model: MixedModel, mixed: MixedForecast, estimate: np.ndarray
) -> Iterator[Finding]:
    schema, follow_up = model.schema, model.follow_up
    if schema.time is None:
        return
    column, is_few = schema.columns[schema.time], few_followed(model, mixed)
    if follow_up is None:  # the model knows only the range of the time, and does not widen beyond it
        if column.high is not None and is_few.any():
            words = (
                "No cluster in training was followed past {end}, so the interval is too narrow for {rows}."
            )
            end = _time_in_words(column, column.high)
            yield note("beyond_follow_up", words, rows=np.flatnonzero(is_few), end=end)
        return
    is_beyond = (mixed.time > follow_up.knots[-1]) | (mixed.horizons.elapsed > follow_up.longest)
    if len(rows := np.flatnonzero(is_beyond)):
        words = (
            "No cluster in training was followed {limit}, which affects {rows}. The forecast there is an "
            "extrapolation, and is for a cluster that is still being seen."
        )
        limit, by_row = _limit_passed(
            column, follow_up, mixed.time[rows], follow_up.knots[-1], follow_up.longest
        )
        yield note("beyond_follow_up", words, rows=rows, limit=limit, by_row={"limit": by_row})
    if len(rows := np.flatnonzero(is_few & ~is_beyond)):
        words = (
            "Few clusters in training were followed {limit}, which affects {rows}. The forecast there is for "
            "a cluster that is still being seen, and those may be unlike the rest."
        )
        until, duration = follow_up.well_followed_until, follow_up.well_followed_for
        limit, by_row = _limit_passed(column, follow_up, mixed.time[rows], until, duration)
        yield note("few_followed", words, rows=rows, limit=limit, by_row={"limit": by_row})
    is_outside = (estimate < follow_up.lowest_y) | (estimate > follow_up.highest_y)
    if schema.description.levels is None and len(rows := np.flatnonzero(is_outside)):
        ends = np.array([follow_up.lowest_y, follow_up.highest_y])
        low, high = (
            f"{decoded:.4g}" if np.isfinite(end) else "a censored value"
            for end, decoded in zip(ends, schema.decode_target(ends), strict=True)
        )
        words = "The estimate for {rows} is outside the range of {column} in training, {low} to {high}."
        yield note("estimate_outside_range", words, schema.target, rows, low=low, high=high)


def _limit_passed(
    column: Column, follow_up: FollowUp, time: np.ndarray, until: float, duration: float
) -> tuple[str, list[str]]:
    """The limits of follow-up that these times pass, and each time's own, to two digits of the usual gap.

    A time that is not after `until` has passed the other limit, a `duration` since its history.
    """
    decimals = max(1 - math.floor(math.log10(follow_up.usual_gap)), 0)
    unit = "day" if column.kind == "date" else column.time_unit
    unit = f"{unit}s" if unit else f"in {column.name!r}"
    late = f"past {_time_in_words(column, round(until, decimals))}"
    long = f"for more than {round(duration, decimals):.12g} {unit}"
    by_row = [late if is_late else long for is_late in (time > until).tolist()]
    return ", or ".join(limit for limit in (late, long) if limit in by_row), by_row


def _time_in_words(column: Column, time: float) -> str:
    return (
        str(column.decode(time))
        if column.kind == "date"
        else f"{column.time_unit or column.name} {time:.12g}"
    )
