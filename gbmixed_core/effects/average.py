"""The average treatment effect over a history's rows, by subgroup too, and how much it varies."""

from typing import Any

import numpy as np

from gbmixed_core.errors import InputError
from gbmixed_core.findings import Finding, note, repaired
from gbmixed_core.mixed.fitted import MixedModel
from gbmixed_core.mixed.inference import check_level, counted_history
from gbmixed_core.mixed.problem import Assignment, Units
from gbmixed_core.tables import Column, Rows, Target

from .contrast import few_clusters_findings, ratio_fields, ratios_of, why_no_effect_model
from .doubly_robust import doubly_robust_mean
from .heterogeneity import heterogeneity
from .history import HistoryEffects, MeanEffect
from .propensity import average_overlap_findings
from .strata import strata, subgroup_column
from .summaries import AverageEffect, Subgroup

_MIN_CLUSTERS = 3  # with each arm
_STALE_GROWTH = 1.25  # of the history since training
_OF_REALISED_EFFECTS = "no_noise_left"  # a caveat that does not concern an average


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

    mean, findings = doubly_robust_mean(history) if model.effect is None else _mean_of_effects(history)
    if history.n_without_arm:
        rows_were = "row without an arm was" if history.n_without_arm == 1 else "rows without an arm were"
        findings.insert(0, repaired("missing_arm", f"{history.n_without_arm} {rows_were} left out."))
    if schema.is_first_visit(history.clusters.x).any():
        words = (
            "The first visit is left out of the average, since it may precede treatment. It has an effect of "
            "its own."
        )
        findings.append(note("first_visit_left_out", words, schema.description.time))
    if column is not None and model.effect is not None and not model.effect.may_vary:
        scale = "" if model.family.is_linear else " on the linear predictor"
        words = (
            f"This model's mean is linear, so it takes the effect{scale} to be the same in every subgroup. "
            "The default parameters let it vary."
        )
        findings.append(note("constant_effect", words))
    return AverageEffect(
        **_fields(history, np.flatnonzero(history.counted), mean, level),
        level=level,
        control=schema.arms[arms[0]],
        treated=schema.arms[arms[1]],
        findings=findings,
        warnings=[finding.detail for finding in findings],
        by=None if column is None else column.name,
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


def _mean_of_effects(history: HistoryEffects) -> tuple[MeanEffect, list[Finding]]:
    """The mean of the effect model's effects over the history, and its warnings."""
    model, rows = history.model, np.flatnonzero(history.counted)
    findings = [
        *(each for each in model.report.caveats.get("effects", ()) if each.code != _OF_REALISED_EFFECTS),
        *few_clusters_findings(model, history.arms),
        *average_overlap_findings(model, history.clusters.x.take(rows, axis=1), history.arms),
    ]
    n_usable = len(history.clusters.y) - history.n_without_arm
    if n_usable > _STALE_GROWTH * model.report.n_rows:
        words = (
            "The effect was learned from {then} rows, and the history now has {now}. "
            "Retrain to learn from them all."
        )
        then, now = f"{model.report.n_rows:,}", f"{n_usable:,}"
        findings.append(note("history_has_grown", words, then=then, now=now))
    return history.mean(rows), findings


def _subgroups(history: HistoryEffects, column: Column, level: float) -> list[Subgroup]:
    return [
        Subgroup(label, value, **_fields(history, rows, history.mean(rows), level))
        for label, value, rows in strata(history.model.schema, column, history.clusters.x, history.counted)
    ]


def _fields(history: HistoryEffects, rows: np.ndarray, mean: MeanEffect, level: float) -> dict[str, Any]:
    """The fields that an `AverageEffect` and a `Subgroup` share."""
    schema, (lower, upper) = history.model.schema, mean.interval(level)
    control_estimate, treated_estimate = schema.decode_target(np.array(mean.by_arm)).tolist()
    ratios = ratio_fields(schema, mean.estimate, lower, upper)
    if mean.log_ratio is not None:
        ratios = ratios_of(mean.log_ratio.estimate, *mean.log_ratio.interval(level))
    return {
        "estimate": mean.estimate,
        "lower": lower,
        "upper": upper,
        "sd": mean.sd,
        "p_value": mean.p_value,
        "control_estimate": control_estimate,
        "treated_estimate": treated_estimate,
        "n_rows": len(rows),
        "n_clusters": history.n_clusters(rows),
        "n_control": history.n_clusters(rows, history.arms[0]),
        "n_treated": history.n_clusters(rows, history.arms[1]),
        **{name: float(ratio) for name, ratio in ratios.items()},
    }
