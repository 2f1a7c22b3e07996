"""Which visits an evaluation scores: another cohort's, or those that came since training."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gbmixed_core import evaluation
from gbmixed_core.errors import InputError
from gbmixed_core.findings import Finding, RowNames, note
from gbmixed_core.mixed.inference import extreme_visits
from gbmixed_core.questions import settled
from gbmixed_core.tables import Column, Grid, History, Schema, Visits, check_ends, whole_histories
from gbmixed_core.tables.reading import Known

from .changes import changes_from
from .cohort import Cohort
from .matching import SECOND_VALUE

_MOST = 0.75

Versions = Mapping[int | None, Cohort]  # over one store's history, and about one outcome


class Asked(NamedTuple):
    level: float
    by: str | None = None
    horizon: float | None = None


def subgroup_columns(schema: Schema, by: str | None, grid: Grid) -> dict[str, Known]:
    """For the reader: the column that `by` names, if it is the table's and not the model's."""
    is_extra = by in grid.headers and by not in (
        *schema.positions,
        *schema.description.id_columns,
        schema.target,
    )
    return {by: Known(Column(by, "category"), "group")} if by and is_extra else {}


def evaluate_live(
    versions: Versions, histories: Sequence[History], asked: Asked
) -> tuple[dict[str, Any], list[Finding]]:
    """Score the visits that no version trained on. Each has coded the whole histories of their clusters."""
    is_live = np.asarray(histories[0].ids) > last_trained_id(versions)
    return _evaluated(versions, histories, is_live, asked, None)


def last_trained_id(versions: Versions) -> int:
    return max(one.store.last_trained_id for one in versions.values())


def evaluate_table(
    versions: Versions, tables: Sequence[Visits], asked: Asked
) -> tuple[dict[str, Any], list[Finding]]:
    """Score a table, which each version has read. A stored history counts for nothing, whatever its id."""
    cohort, posted = next(iter(versions.values())), tables[0]
    schema = cohort.outcome.schema
    confirmed = [*posted.confirmed, SECOND_VALUE]
    all_changes = [
        changes_from(
            one.model,
            one.model.empty_history._replace(ids=np.zeros(0, int)),
            table._replace(confirmed=confirmed),
        )
        for one, table in zip(versions.values(), tables, strict=True)
    ]
    history, table = all_changes[0].added, all_changes[0].table
    if cohort.model.event:
        check_ends(cohort.model.target.schema, history, table.row_names)
    findings = [
        *settled(all_changes[0].findings, {"confirmed": confirmed}),
        *_far_values(cohort, history, table.row_names),
    ]

    is_scored = ~_were_trained_on(versions, history)
    if n_trained := int((~is_scored).sum()):
        words = "Training saw {n} of these visits, so the scores are better than they will be in use."
        if len(versions) > 1:
            words = "Training saw {n} of these visits. They count only as history, so that no version gains."
        findings.append(note("trained_on", words, n=f"{n_trained:,}"))
    by_values = None if asked.by in (*schema.positions, schema.target) else table.values.get(asked.by or "")
    histories = [changes.added for changes in all_changes]
    report, more = _evaluated(versions, histories, is_scored | (len(versions) == 1), asked, by_values)
    return report, [*findings, *more]


def _evaluated(
    versions: Versions, histories: Sequence[History], is_scored: np.ndarray, asked: Asked, by_values: Any
) -> tuple[dict[str, Any], list[Finding]]:
    evaluated = [
        evaluation.Evaluated(number, cohort.model, history, cohort.groups)
        for (number, cohort), history in zip(versions.items(), histories, strict=True)
    ]
    if asked.horizon is not None and (evaluated[0].model.event is None or not asked.horizon > 0):
        raise InputError("horizon is for the risk of a model's event, and must be above 0.", "horizon")
    return evaluation.evaluate(evaluated, is_scored, asked.level, asked.by, by_values, asked.horizon)


def _were_trained_on(versions: Versions, history: History) -> np.ndarray:
    """(n,): whether training had each row, with its cluster, covariates and value.

    Another hospital may use the same ids. Then most rows at a shared id and time differ, and none counts.
    """
    cohort = next(iter(versions.values()))
    schema, stored = cohort.outcome.schema, cohort.store.history(history.rows.clusters)
    trained = stored.take(np.flatnonzero(np.asarray(stored.ids) <= last_trained_id(versions)))
    if not len(trained.rows):
        return np.zeros(len(history.rows), bool)

    def visits(of: History) -> list[tuple[Any, ...]]:
        x, values = whole_histories(schema, of.rows).x, np.nan_to_num(of.targets[schema.target].values)
        covariates = np.nansum(x[schema.features], axis=0)
        time = covariates if schema.time is None else x[schema.time]
        return list(zip(of.rows.ids, time.tolist(), covariates.tolist(), values.tolist(), strict=True))

    seen, given = set(visits(trained)), visits(history)
    times_seen, is_same = {visit[:2] for visit in seen}, np.array([visit in seen for visit in given])
    return is_same & (is_same.sum() > _MOST * sum(visit[:2] in times_seen for visit in given))


def _far_values(cohort: Cohort, history: History, names: RowNames) -> list[Finding]:
    """A value in another unit is what an evaluation should show, so it is scored, and raises no question."""
    measured, (rows, target) = history.measured(cohort.outcome.schema), history.of(cohort.outcome.schema)
    advice = "Check its unit, and any code for a missing value."
    return [
        replace(one, kind="note", choices=(), template=one.template.replace("Is that right?", advice))
        .located(RowNames(positions=measured))
        .located(names)
        for one in (
            extreme_visits(cohort.outcome, rows, target, np.ones(len(rows), bool)) if len(rows) else ()
        )
    ]
