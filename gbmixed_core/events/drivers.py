"""What the risk of the event rests on: for one row, and over all clusters."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gbmixed_core.diagnostics.components import grid_of_values
from gbmixed_core.errors import InputError, did_you_mean
from gbmixed_core.mixed.fitted import MixedModel
from gbmixed_core.mixed.inference import Result
from gbmixed_core.tables import History, Schema

from .contributions import contributions
from .fitted import EventModel
from .hazard import increments
from .learning.landmarks import Timelines, at_entry
from .risk import Outlook, event_free

EVENT = "event"  # the component, beside the mixed model's
_CLUSTERS_AVERAGED = 2_000


def explain(event: EventModel, schemas: Sequence[Schema], outlook: Outlook) -> Result:
    """risk = 1 − exp(−exp(baseline + the contributions)). It is None for a row whose risk is certain."""
    is_open = (outlook.horizons > 0) & ~outlook.has_ended
    horizons, z = np.where(is_open, outlook.horizons, 1.0), outlook.z
    new, observed = (
        contributions(event.predictors, schemas, each, z, horizons) for each in (event.new, event.observed)
    )
    parts = {name: np.where(outlook.standings.is_new, new[name], observed[name]) for name in observed}
    total = np.log(increments(event.observed.cuts, outlook.log_rates, horizons).sum(axis=(0, 1)))
    if event.of_arms is not None and outlook.arm_change is not None:
        in_own_arm = increments(
            event.observed.cuts, outlook.log_rates - event.of_arms.log_rates(outlook.arm_change), horizons
        )
        parts[schemas[0].description.treatment or ""] += total - np.log(in_own_arm.sum(axis=(0, 1)))
    by_row = np.array([*parts.values()]).T
    risks = [
        {"estimate": float(-np.expm1(-np.exp(whole))), "baseline": float(whole - own.sum())}
        | {"contributions": dict(zip(parts, own.tolist(), strict=True))}
        for whole, own in zip(total, by_row, strict=True)
    ]
    beside = event_free(event, outlook)
    return Result(
        {**beside.columns, "risk": [one if is_open[k] else None for k, one in enumerate(risks)]},
        beside.findings,
    )


def importance(event: EventModel) -> Result:
    return Result(event.report["importance"])


def partial_dependence(
    event: EventModel, outcomes: Sequence[MixedModel], history: History, feature: str, grid_size: int
) -> Result:
    """The mean risk within the usual horizon of each cluster's first visit, at each value of one column.

    An outcome's whole course moves, so that its level is at that value.
    """
    schema, by_name = outcomes[0].schema, {one.schema.target: one for one in outcomes}
    known = [name for name in event.report["importance"]["feature"] if name != schema.description.time]
    if feature not in known:
        raise InputError(
            f"{feature!r} is not a covariate of the event.{did_you_mean(str(feature), known)}", "feature"
        )
    timelines = Timelines(outcomes, history)
    entries = at_entry(timelines)
    entries = entries.take(np.arange(0, len(entries.time), 1 + len(entries.time) // _CLUSTERS_AVERAGED))
    standings = timelines.standings(entries, event.predictors.horizon)
    if outcome := by_name.get(feature):
        own, column = outcome.schema, outcome.schema.target_column
        grid = grid_of_values(history.targets[feature].values, replace(column, levels=()), grid_size)
        values = (
            [column.levels[int(rank)] for rank in grid] if column.levels else own.decode_target(grid).tolist()
        )
        x = np.ones((len(own.columns), len(grid)))  # for an exposure of 1
        if own.description.trials:
            x[own.size_column] = np.nanmax(history.rows.x[own.size_column])
        grid = outcome.scaling.rough_predictor(own, outcome.family, x, grid)
    else:
        grid = grid_of_values(history.rows.x[schema.positions[feature]], schema.column(feature), grid_size)
        values = list(map(schema.column(feature).decode, grid))

    def mean_risk(value: float) -> float:
        x, seen = standings.covariates.copy(), standings.markers
        shift = np.where(np.equal(list(by_name), feature)[:, None], value - seen.level, 0.0)
        x[[column.name == feature for column in schema.columns]] = value
        moved = {name: getattr(seen, name) + shift for name in ("level", "ahead", "latest", "mean")}
        z = event.predictors(standings._replace(covariates=x, markers=seen._replace(**moved)), entries.time)
        added = increments(
            event.observed.cuts, event.observed.log_rates(z), np.full(z.shape[1], event.predictors.horizon)
        )
        return float(-np.expm1(-added.sum(axis=(0, 1))).mean())

    return Result({"value": values, "estimate": list(map(mean_risk, grid))})
