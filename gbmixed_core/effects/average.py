"""The average treatment effect over a history's rows, by subgroup too, and how much it varies."""

from typing import Any

import numpy as np

from gbmixed_core.errors import InputError
from gbmixed_core.mixed.fitted import MixedModel
from gbmixed_core.mixed.inference import check_level, counted_history
from gbmixed_core.mixed.problem import Assignment, Units
from gbmixed_core.tables import Rows, Schema, Target

from .contrast import few_clusters_warnings, ratio_fields, ratios_of, why_no_effect_model
from .doubly_robust import doubly_robust_mean
from .heterogeneity import heterogeneity
from .history import HistoryEffects, MeanEffect
from .overlap import average_overlap_warnings
from .subgroups import strata, subgroup_column
from .summaries import AverageEffect, Subgroup

_MIN_CLUSTERS = 3  # with each arm
_STALE_GROWTH = 1.25  # of the history since training


def average_effect(
    model: MixedModel,
    rows: Rows,
    target: Target,
    level: float = 0.9,
    control: Any = None,
    treated: Any = None,
    by: str | None = None,
) -> AverageEffect:
    """The mean of the rows' expected effects or, without an effect model, a doubly robust average."""
    schema, arms = model.schema, model.schema.contrast(control, treated)
    check_level(level)
    column = None if by is None else subgroup_column(schema, by)
    if column is not None and model.effect is None:
        raise InputError(f"by: this model has no effects by subgroup. {why_no_effect_model(model)}", "by")
    history = HistoryEffects(model, counted_history(model, rows, target), arms)
    _check_enough_clusters(history)

    mean, warnings = doubly_robust_mean(history) if model.effect is None else _mean_of_effects(history)
    if history.n_without_arm:
        rows_were = "row without an arm was" if history.n_without_arm == 1 else "rows without an arm were"
        warnings.insert(0, f"{history.n_without_arm} {rows_were} left out.")
    if column is not None and model.effect is not None and not model.effect.may_vary:
        scale = "" if model.family.is_linear else " on the linear predictor"
        warnings.append(
            f"This model's mean is linear, so it takes the effect{scale} to be the same in every subgroup. "
            "The default parameters let it vary."
        )
    return AverageEffect(
        **_fields(schema, mean, level),
        level=level,
        control=schema.arms[arms[0]],
        treated=schema.arms[arms[1]],
        warnings=warnings,
        by=None if column is None else schema.columns[column].name,
        subgroups=None if column is None else _subgroups(history, column, level),
        heterogeneity=heterogeneity(history, level),
    )


def _check_enough_clusters(history: HistoryEffects) -> None:
    """Refuse an average for which either arm was given to too few clusters.

    An effect model rests on the training rows, and a doubly robust average on the history.
    """
    schema, effect, clusters = history.model.schema, history.model.effect, history.clusters
    group = Assignment(clusters).units.group if effect is None else effect.assigned_by
    units, named = Units.of(clusters, group), schema.units_named(group)
    for arm in history.arms:
        in_history = np.count_nonzero(units.sums(history.counted & (clusters.x[schema.treatment] == arm)))
        if (count := in_history if effect is None else effect.n_clusters[arm]) < _MIN_CLUSTERS:
            remedy = " The history now has more: retrain." if in_history >= _MIN_CLUSTERS else ""
            raise InputError(
                f"An average effect needs each arm in at least {_MIN_CLUSTERS} {named}; "
                f"{schema.arms[arm]!r} is in {count}.{remedy}",
                "treatment",
            )
    if not history.counted.any():
        raise InputError("An average effect needs rows that have an arm, and follow the start of treatment.")


def _mean_of_effects(history: HistoryEffects) -> tuple[MeanEffect, list[str]]:
    """The mean of the effect model's effects over the history, and its warnings."""
    model, rows = history.model, np.flatnonzero(history.counted)
    warnings = [
        *model.report.effect_warnings,
        *few_clusters_warnings(model, history.arms),
        *average_overlap_warnings(model, history.clusters.x.take(rows, axis=1), history.arms),
    ]
    n_usable = len(history.clusters.y) - history.n_without_arm
    if n_usable > _STALE_GROWTH * model.report.n_rows:
        warnings.append(
            f"The effect was learned from {model.report.n_rows:,} rows, and the history now has "
            f"{n_usable:,}. Retrain to learn from them all."
        )
    return history.mean(rows), warnings


def _subgroups(history: HistoryEffects, column: int, level: float) -> list[Subgroup]:
    schema = history.model.schema
    return [
        Subgroup(label, value, **_fields(schema, history.mean(rows), level))
        for label, value, rows in strata(schema, column, history.clusters.x, np.flatnonzero(history.counted))
    ]


def _fields(schema: Schema, mean: MeanEffect, level: float) -> dict[str, Any]:
    """The fields that an `AverageEffect` and a `Subgroup` share."""
    lower, upper = mean.interval(level)
    ratios = ratio_fields(schema, mean.estimate, lower, upper)
    if mean.log_ratio is not None:
        ratios = ratios_of(mean.log_ratio.estimate, *mean.log_ratio.interval(level))
    return {
        "estimate": mean.estimate,
        "lower": lower,
        "upper": upper,
        "sd": mean.sd,
        "n_rows": mean.n_rows,
        "n_clusters": mean.n_clusters,
        **{name: float(ratio) for name, ratio in ratios.items()},
    }
