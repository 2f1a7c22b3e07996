"""The average treatment effect over a history's rows, by subgroup too, and how much it varies."""

from typing import Any, NamedTuple

import numpy as np

from gbmixed_core.errors import InputError, did_you_mean
from gbmixed_core.findings import Finding, note, repaired
from gbmixed_core.mixed.fitted import MixedModel
from gbmixed_core.mixed.inference import check_level, counted_history
from gbmixed_core.mixed.problem import Assignment, Units
from gbmixed_core.tables import Column, Rows, Schema, Target

from .contrast import few_clusters_findings, ratio_fields, ratios_of, why_no_effect_model
from .doubly_robust import doubly_robust_mean
from .heterogeneity import heterogeneity
from .history import HistoryEffects, MeanEffect
from .propensity import average_overlap_findings
from .summaries import AverageEffect, Subgroup

_MIN_CLUSTERS = 3  # with each arm
_STALE_GROWTH = 1.25  # of the history since training

_MOST_VALUES, _N_RANGES = 6, 4  # a column with more distinct values is cut into ranges of equal size
_MOST_TIMES, _N_TIME_RANGES = 24, 8
_DIGITS, _MOST_DIGITS = 3, 17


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
        **_fields(schema, mean, level),
        level=level,
        control=schema.arms[arms[0]],
        treated=schema.arms[arms[1]],
        findings=findings,
        warnings=[finding.detail for finding in findings],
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


def _mean_of_effects(history: HistoryEffects) -> tuple[MeanEffect, list[Finding]]:
    """The mean of the effect model's effects over the history, and its warnings."""
    model, rows = history.model, np.flatnonzero(history.counted)
    findings = [
        *model.report.caveats.get("effects", ()),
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


class Stratum(NamedTuple):
    label: str
    value: float | str | None
    rows: np.ndarray  # positions, in order


def subgroup_column(schema: Schema, by: str) -> int:
    """The position of the column that `by` names. The time also answers to "time"."""
    if by in schema.groups:
        detail = (
            f"by: {by!r} is a group, whose levels all share one effect in this model. To let it differ "
            "between them, train with a copy of the column as a categorical feature."
        )
        raise InputError(detail, "by")
    if by in [column.name for column in schema.input_columns]:
        return schema.positions[by]
    if by == "time" and schema.time is not None:
        return schema.time
    hint = did_you_mean(str(by), schema.positions) or " Name one of its features, or its time."
    raise InputError(f"by: the model has no column {by!r}.{hint}", "by")


def strata(schema: Schema, position: int, x: np.ndarray, rows: np.ndarray) -> list[Stratum]:
    """Divide these rows of x by the column at `position`: by value or into ranges, with any gaps last."""
    column, values = schema.columns[position], x[position, rows]
    is_known = ~np.isnan(values)
    known_rows, values = rows[is_known], values[is_known]
    most, n_ranges = (_MOST_TIMES, _N_TIME_RANGES) if position == schema.time else (_MOST_VALUES, _N_RANGES)

    upper_ends = np.unique(values)
    if column.kind != "category" and len(upper_ends) > most:
        upper_ends = np.unique(
            np.quantile(values, np.arange(1, n_ranges + 1) / n_ranges, method="inverted_cdf")
        )
    stratum = np.searchsorted(upper_ends, values)
    members = np.split(np.argsort(stratum, kind="stable"), np.cumsum(np.bincount(stratum)))[:-1]

    ranges = [(values[each].min(), values[each].max()) for each in members]
    names = _names(column, sorted({end for ends in ranges for end in ends}))
    found = [
        Stratum(
            names[low] if low == high else f"{names[low]} to {names[high]}",
            column.decode(np.quantile(values[each], 0.5, method="inverted_cdf")),
            known_rows[each],
        )
        for each, (low, high) in zip(members, ranges, strict=True)
    ]
    if is_known.all():
        return found
    label = "missing (blank)" if "missing" in names.values() else "missing"
    return [*found, Stratum(label, None, rows[~is_known])]


def _names(column: Column, values: list[float]) -> dict[float, str]:
    """A label for each value. Numbers get the fewest digits at which the labels still differ."""
    if column.kind != "number":
        return {value: str(column.decode(value)) for value in values}
    for digits in range(_DIGITS, _MOST_DIGITS + 1):
        names = {value: _rounded(value, digits) for value in values}
        if len(set(names.values())) == len(values):
            break
    return names


def _rounded(value: float, digits: int) -> str:
    """To so many significant digits, though a whole part keeps all of its own."""
    return f"{value:.{max(digits, min(len(f'{abs(value):.0f}'), _MOST_DIGITS))}g}"
