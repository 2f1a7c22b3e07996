"""A cohort's `Changes`, made to the stored observations. Cells are copied as they were written."""

from collections.abc import Sequence

import numpy as np

from app.db import histories, live_scores
from app.db.database import Connection, Record
from app.store.definition import Definition, observation_ids
from gbmixed_core.cohort import Changes
from gbmixed_core.tables import Table
from gbmixed_core.tables.values import take


def apply(
    connection: Connection, model_id: int, definition: Definition, changes: Changes, ids: Sequence[int]
) -> list[Record]:
    """The added observations get these ids. Returns those that were removed."""
    table, clusters = changes.table, changes.added.rows
    if changes.copied or len(changes.removed):
        stored = definition.unpack([histories.of_clusters(connection, model_id, clusters.clusters)])
        table = _with_copies(table, stored, changes)
    if len(changes.ends_cleared):
        visits = histories.delete_by_id(connection, changes.ids_of(changes.ends_cleared).tolist())
        blanks = {name: [None] * len(visits) for name in definition.description.event_columns}
        without_ends = definition.unpack([visits]).with_values(blanks)
        for batch in definition.pack(
            without_ends, [one.cluster for one in visits], [one.id for one in visits]
        ):
            histories.add(connection, model_id, batch)
    for batch in definition.pack(table, clusters.ids, ids):
        histories.add(connection, model_id, batch)
    removed = changes.ids_of(changes.removed).tolist()
    live_scores.delete(connection, removed)
    return histories.delete_by_id(connection, removed)


def _with_copies(table: Table, stored: Table, changes: Changes) -> Table:
    """A column that only other versions use is kept from a replaced visit too, unless the row gives it."""
    replaced = np.where(changes.matches.is_replacement, changes.matches.at_same_time, -1)[changes.added_rows]
    unused = {name: np.where(is_omitted, replaced, -1) for name, is_omitted in table.omitted.items()}
    for name, sources in (unused | dict(changes.copied)).items():
        if len(rows := np.flatnonzero(sources >= 0)):
            places = np.searchsorted(observation_ids(stored), changes.ids_of(sources[rows]))
            censoring = stored.censoring[name][places] if name in stored.censoring else 0
            table = table.with_cells(name, rows, take(stored[name], places), censoring)
    return table
