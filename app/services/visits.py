"""Rows with the target, and the states that they lead to: for /blup to store, or for one request alone."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from app.db import histories
from app.db.database import Connection
from app.files import AsTrained, Table
from app.services import groups, sources, states
from app.services.definition import Stored
from app.services.served import ServedModel
from app.services.sources import Source
from app.settings import Settings
from gbmixed_core.data import Rows, Schema, Target, merge_fact_rows, rows_named
from gbmixed_core.data.facts import blank_cells
from gbmixed_core.inference import GroupStates, State, check_visits


class Visits(NamedTuple):
    table: Table
    rows: Rows
    y: Target
    clusters: list[str]
    stored: list[Stored]  # numbered from 1, until a transaction gives them their ids


class Update(NamedTuple):
    states: Mapping[str, State]  # of the visits' clusters, and of any others that those have moved
    groups: GroupStates
    n_new_clusters: int
    n_covered: int
    warnings: list[str]


def read_visits(settings: Settings, served: ServedModel, source: Source) -> Visits:
    definition, schema = served.definition, served.model.schema
    as_trained = AsTrained(definition.readings_of(target=True), definition.layout, target=definition.target)
    table = _visits_only(sources.read_as_trained(source, settings, schema, as_trained), schema)
    every_row = np.arange(table.n_rows)
    with sources.rows_as_in_file(table):
        rows, y = schema.encode_observations(table.columns, table.columns[definition.target])
        sources.require_ids(rows, schema.description.id_name, every_row)
    return Visits(
        table=table,
        rows=rows,
        y=y,
        clusters=[cluster for cluster in rows.names if cluster],
        stored=list(chain(*definition.pack(table.columns, every_row, schema, rows, first_id=1))),
    )


def _visits_only(table: Table, schema: Schema) -> Table:
    """Without a wide table's blank cells, and the rows that only state a cluster's facts."""
    if table.was_wide and (measured := ~blank_cells(table.columns[schema.target])).any():
        table = table.take(np.flatnonzero(measured))
    columns, target, kept = merge_fact_rows(schema, table.columns, table.columns[schema.target])
    if len(kept) == table.n_rows:
        return table
    return replace(table.take(kept), columns={**columns, schema.target: target})


def update_with(
    connection: Connection, served: ServedModel, visits: Visits, remedy_for_repeat: str
) -> Update:
    """The clusters' states with the visits added, and how the visits compare with their predictions."""
    known = groups.current(connection, served)
    before = known.states(states.current(connection, served, known, visits.clusters))
    changed = [*visits.clusters, *known.linked_to(visits.clusters, visits.rows.x)]
    earlier = histories.of_clusters(connection, served.model_id, changed)
    after = states.from_history(served, [*earlier, *visits.stored], known, changed)

    check = check_visits(served.model, visits.rows, visits.y, before)
    warnings = [*visits.rows.warnings, *check.warnings]
    if served.definition.description.time is not None:
        seen = {tuple(observation[1:]) for observation in earlier}
        if copies := [row for row, observation in enumerate(visits.stored) if observation[1:] in seen]:
            warnings.append(
                f"The history already holds the visit in {rows_named(copies)}, which now counts twice. "
                f"{remedy_for_repeat}"
            )
    n_new_clusters, warnings = (
        len(visits.clusters) - len(before),
        sources.all_warnings(visits.table, warnings),
    )
    return Update(after, known.updated(after), n_new_clusters, check.n_covered, warnings)
