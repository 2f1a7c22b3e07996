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
    model, history = versions[0].groups.model, versions[0].history
    measured = history.measured(model.schema)
    sequences = [
        Sequences(one.groups.model, *one.history.of(one.groups.model.schema), one.groups) for one in versions
    ]
    rows, target = sequences[0].rows, sequences[0].target
    is_wanted = is_scored[measured] & (sequences[0].n_earlier > 0)
    is_impossible = is_wanted & np.any(
        [impossible_visits(one.model, one.rows, target) for one in sequences], axis=0
    )
    visits, findings = np.flatnonzero(is_wanted & ~is_impossible), []
    if is_impossible.any():
        words = "The scores leave out {n} of the visits, which are too far from all of training to be real."
        findings.append(note("impossible_visit", words, n=f"{is_impossible.sum():,}"))
    if not len(visits):
        words = (
            "There is no visit to score: each must be new to the model, and follow another of its cluster."
        )
        findings.append(note("nothing_to_score", words))

    subgroups = None
    if by is not None:
        given = None if by_values is None else [by_values[row] for row in measured[visits].tolist()]
        subgroups = _subgroups(model, rows.take(visits), by, given)
    is_discrete = len(visits) and not model.family.adds_noise
    thresholds = thresholds_to_check(model, target.take(visits)) if is_discrete else np.zeros(0)
    score, clusters = (
        partial(scored_forecasts, level=level, thresholds=thresholds.tolist()),
        rows.codes[visits],
    )
    nothing = dict.fromkeys(("error", "last_value_error"), np.zeros(0))
    by_version = [each.scored(visits, score) if len(visits) else nothing for each in sequences]

    reports: list[dict[str, Any]] = []
    for one, scores in zip(versions, by_version, strict=True):
        report = {"version": one.version, **_summary(scores, clusters, np.arange(len(visits)))}
        if is_discrete:
            report["forecast_calibration"] = calibration(scores["chances"], thresholds, target.take(visits))
        report["subgroups"] = (
            None
            if subgroups is None
            else [
                {"label": name, "value": value, **_summary(scores, clusters, own)}
                for name, value, own in subgroups
            ]
        )
        if reports and len(visits):
            about = {"version": one.version, "against": versions[0].version}
            report["difference"] = about | _difference(scores, by_version[0], clusters, level)
        reports.append(report)
    if versions[0].model.event and len(history.rows):
        of_risks = scores_of_risks([(one.model, one.history) for one in versions], is_scored, horizon)
        reports = [report | more for report, more in zip(reports, of_risks, strict=True)]
    return {"level": level, "versions": reports, "difference": reports[-1].get("difference")}, findings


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
