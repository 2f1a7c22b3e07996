"""The scores of one or more versions on the same visits: overall, by subgroup, and their difference."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gbmixed_core.effects.strata import Stratum, strata_of, subgroup_column
from gbmixed_core.errors import InputError
from gbmixed_core.findings import Finding, note
from gbmixed_core.forecasting.scores import Scores, calibration, mean_scores, thresholds_to_check
from gbmixed_core.mixed.fitted import MixedModel
from gbmixed_core.mixed.inference import GroupMessages, check_level, impossible_visits
from gbmixed_core.model import Model
from gbmixed_core.tables import Column, History, Rows
from gbmixed_core.tables.values import Values

from .backtests import Sequences, scored_forecasts
from .difference import mean_difference
from .risks import scores_of_risks

_N_TIME_RANGES = 12
_MOST_SUBGROUPS = 1_000
_BIAS_LEVEL = 0.95


class Evaluated(NamedTuple):
    """One version, with the visits as it codes them."""

    version: int | None
    model: Model
    history: History
    groups: GroupMessages  # of the outcome that is scored, from the clusters on record


def evaluate(
    versions: Sequence[Evaluated],
    is_scored: np.ndarray,
    level: float,
    by: str | None = None,
    by_values: Values | None = None,
    horizon: float | None = None,
) -> tuple[dict[str, Any], list[Finding]]:
    """The rows outside the mask are only history. `by_values` are those of a column that no model has."""
    check_level(level)
    sequences = [
        Sequences(one.groups.model, *one.history.of(one.groups.model.schema), one.groups) for one in versions
    ]
    first = sequences[0]
    measured = versions[0].history.measured(first.model.schema)
    visits, first_visits, findings = _visits_to_score(sequences, is_scored[measured])
    subgroups = None
    if by is not None:
        given = None if by_values is None else [by_values[row] for row in measured[visits].tolist()]
        subgroups = _subgroups(first.model, first.rows.take(visits), by, given)

    reports, by_version = zip(
        *(_version_report(each, visits, first_visits, subgroups, level) for each in sequences), strict=True
    )
    for one, report, scores in zip(versions, reports, by_version, strict=True):
        report["version"] = one.version
        if one is not versions[0] and len(visits):
            difference = _difference(scores, by_version[0], first.rows.codes[visits], level)
            report["difference"] = {"version": one.version, "against": versions[0].version, **difference}
    if versions[0].model.event and len(is_scored):
        of_risks = scores_of_risks([(one.model, one.history) for one in versions], is_scored, horizon)
        for report, more in zip(reports, of_risks, strict=True):
            report |= more
    return {"level": level, "versions": list(reports), "difference": reports[-1].get("difference")}, findings


def _visits_to_score(
    sequences: Sequence[Sequences], is_wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray, list[Finding]]:
    """The positions of those that follow another, and of the clusters' first."""
    is_impossible = np.any([impossible_visits(one.model, one.rows, one.target) for one in sequences], axis=0)
    is_real, is_first, findings = is_wanted & ~is_impossible, sequences[0].n_earlier == 0, []
    if n_impossible := np.count_nonzero(is_wanted & is_impossible):
        words = "The scores leave out {n} of the visits, which are too far from all of training to be real."
        findings.append(note("impossible_visit", words, n=f"{n_impossible:,}"))
    if not (is_real & ~is_first).any():
        words = (
            "There is no visit to score: each must be new to the model, and follow another of its cluster."
        )
        findings.append(note("nothing_to_score", words))
    return np.flatnonzero(is_real & ~is_first), np.flatnonzero(is_real & is_first), findings


def _version_report(
    sequences: Sequences,
    visits: np.ndarray,
    first_visits: np.ndarray,
    subgroups: Sequence[Stratum] | None,
    level: float,
) -> tuple[dict[str, Any], Scores]:
    def scored(some: np.ndarray, thresholds: Sequence[float] = ()) -> Scores:
        if not len(some):
            return dict.fromkeys(("error", "last_value_error"), np.zeros(0))
        return sequences.scored(some, partial(scored_forecasts, level=level, thresholds=thresholds))

    model, target, clusters = sequences.model, sequences.target.take(visits), sequences.rows.codes
    is_discrete = len(visits) and not model.family.adds_noise
    thresholds = thresholds_to_check(model, target) if is_discrete else np.zeros(0)
    scores = scored(visits, thresholds.tolist())
    report = _summary(scores, clusters[visits], np.arange(len(visits)))
    report["first_visits"] = _summary(
        scored(first_visits), clusters[first_visits], np.arange(len(first_visits))
    )
    report["first_visits"]["last_value"] = dict.fromkeys(report["last_value"])
    report["subgroups"] = (
        None
        if subgroups is None
        else [
            {"label": name, "value": value, **_summary(scores, clusters[visits], own)}
            for name, value, own in subgroups
        ]
    )
    if is_discrete:
        report["forecast_calibration"] = calibration(scores["chances"], thresholds, target)
    return report, scores


def _summary(scores: Scores, clusters: np.ndarray, rows: np.ndarray) -> dict[str, Any]:
    means, last_value = mean_scores(scores, rows), mean_scores({"error": scores["last_value_error"]}, rows)
    # The bias is what shows a drift, so it alone gets an interval.
    bias = mean_difference(scores["error"][rows], clusters[rows], _BIAS_LEVEL) if len(rows) else {}
    return {
        "n": len(rows),
        "n_clusters": len(np.unique(clusters[rows])),
        **means,
        "coverage": means["coverage"] and means["coverage"][0],
        "bias_lower": bias.get("lower"),
        "bias_upper": bias.get("upper"),
        "last_value": {name: last_value[name] for name in ("bias", "mae", "mse")},
    }


def _difference(scores: Scores, first: Scores, clusters: np.ndarray, level: float) -> dict[str, Any]:
    name = "log_loss" if "log_loss" in scores else "mae"
    own, other = (np.abs(each.get(name, each["error"])) for each in (scores, first))
    return {"score": name, **mean_difference(own - other, clusters, level)}


def _subgroups(model: MixedModel, rows: Rows, by: str, given: list[Any] | None) -> list[Stratum]:
    schema = model.schema
    if by in schema.groups:
        given = [rows.level_names.get(key) for key in rows.x[schema.positions[by]].tolist()]
    elif [by] == list(schema.description.id_columns):
        given = rows.ids
    if given is None:
        column = subgroup_column(schema, by)
        is_own = column.name in schema.positions and by != "visit"
        values = rows.x[schema.positions[column.name]] if is_own else schema.visit_times(rows.x)
        is_time = by == "visit" or column.name == schema.description.time
        return strata_of(column, values, np.arange(len(rows)), _N_TIME_RANGES if is_time else None)
    column = Column(by, "category").seen_in(given)
    if len(column.levels) > _MOST_SUBGROUPS:
        detail = f"by: {by!r} has {len(column.levels):,} values, and the limit is {_MOST_SUBGROUPS:,}."
        raise InputError(detail, "by")
    return strata_of(column, column.encode_levels(given)[0], np.arange(len(rows)))
