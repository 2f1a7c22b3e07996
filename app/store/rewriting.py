"""A cohort's `Changes`, made to the stored observations. Cells are copied as they were written."""

from collections.abc import Sequence

import numpy as np

from app.db import histories, live_scores
from app.db.database import Connection, Record
from app.store.definition import Definition, observation_ids
from gbmixed_core.cohort import Changes
from gbmixed_core.tables import Table
from gbmixed_core.tables.values import is_missing, take


def ids_of_added(changes: Changes, first: int, last_trained: int) -> list[int]:
    """New ids, but the correction of a visit from training keeps its id, so that it never counts as live."""
    ids, matches = list(range(first, first + len(changes.added.rows))), changes.matches
    free: dict[int, list[int]] = {}
    for row, id_ in zip(
        matches.replaced, changes.ids_of(np.array(matches.replaced, int)).tolist(), strict=True
    ):
        if id_ <= last_trained:
            free.setdefault(int(matches.visit_of[row]), []).append(id_)
    for place, visit in enumerate(matches.at_same_time[changes.added_rows].tolist() if free else ()):
        if free.get(visit):
            ids[place] = free[visit].pop(0)
    return ids


def apply(
    connection: Connection, model_id: int, definition: Definition, changes: Changes, ids: Sequence[int]
) -> list[Record]:
    """The added observations get these ids. Returns the others that went or changed, as they were."""

    def store(table: Table, clusters: Sequence[str | None], ids: Sequence[int]) -> None:
        for batch in definition.pack(table, clusters, ids):
            histories.add(connection, model_id, batch)

    table, clusters, n_stored = changes.table, changes.added.rows, len(changes.stored.rows)
    if changes.copied or len(changes.removed):
        stored = definition.unpack([histories.of_clusters(connection, model_id, clusters.clusters)])
        table = _with_copies(table, stored, changes)
    for name, sources in changes.amended.items():
        table = _with_cells_from(table, table, name, sources[n_stored:])
    removed = changes.ids_of(changes.removed).tolist()
    live_scores.delete(connection, removed)
    lost = histories.delete_by_id(connection, removed)
    store(table, clusters.ids, ids)

    is_cleared = np.isin(np.arange(n_stored), changes.ends_cleared)
    is_changed = np.any([is_cleared, *(sources[:n_stored] >= 0 for sources in changes.amended.values())], 0)
    is_changed[changes.removed] = False
    if len(rows := np.flatnonzero(is_changed)):
        rows = rows[np.argsort(changes.ids_of(rows))]
        visits = sorted(
            histories.delete_by_id(connection, changes.ids_of(rows).tolist()), key=lambda one: one.id
        )
        changed = definition.unpack([visits])
        for name in definition.description.event_columns:
            changed = changed.with_cells(name, is_cleared[rows], None)
        for name, sources in changes.amended.items():
            changed = _with_cells_from(changed, table, name, sources[rows])
        store(changed, [one.cluster for one in visits], [one.id for one in visits])
        lost += visits
    return lost


def _with_copies(table: Table, stored: Table, changes: Changes) -> Table:
    """A column that only other versions use is kept from a replaced visit too, unless the row gives it."""
    matches, copied = changes.matches, dict(changes.copied)
    ids, on_record = np.asarray(changes.stored.ids), observation_ids(stored)
    for name in table.omitted.keys() - copied.keys() if matches.replaced else ():
        has_value = np.isin(ids, on_record[[not is_missing(cell) for cell in stored[name]]])
        sources = np.where(matches.is_replacement, matches.rows_with(has_value), -1)[changes.added_rows]
        copied[name] = np.where(table.omitted[name], sources, -1)
    for name, sources in copied.items():
        places = np.where(sources >= 0, np.searchsorted(on_record, ids[sources]), -1)
        table = _with_cells_from(table, stored, name, places)
    return table


def _with_cells_from(table: Table, other: Table, name: str, sources: np.ndarray) -> Table:
    """Each row takes its cell in this column from a row of the other table, or keeps it for −1."""
    if not len(rows := np.flatnonzero(sources >= 0)):
        return table
    censoring = other.censoring[name][sources[rows]] if name in other.censoring else 0
    return table.with_cells(name, rows, take(other[name], sources[rows]), censoring)
