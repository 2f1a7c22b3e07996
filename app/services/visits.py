"""Rows with the target, read and checked for a trained model."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from app.files import AsTrained, Table
from app.services import sources
from app.services.cluster_ids import require_storable_ids
from app.services.definition import Stored
from app.services.served import ServedModel
from app.services.sources import Inline, Source
from app.settings import Settings
from gbmixed_core.tables import Rows, Schema, Target, merge_fact_rows
from gbmixed_core.tables.facts import blank_cells


class Visits(NamedTuple):
    table: Table
    rows: Rows
    y: Target
    clusters: list[str]
    stored: list[Stored]  # numbered from 1, until a transaction gives them their ids


def read_visits(settings: Settings, served: ServedModel, source: Source, plain_only: bool = False) -> Visits:
    definition, schema = served.definition, served.model.schema
    as_trained = AsTrained(
        definition.readings_of(target=True),
        definition.layout,
        target=definition.target,
        plain_only=plain_only,
    )
    table = _visits_only(sources.read_as_trained(source, settings, schema, as_trained), schema)
    every_row = np.arange(table.n_rows)
    with sources.rows_as_in_file(table):
        rows, y = schema.encode_observations(table.columns, table.columns[definition.target])
        require_storable_ids(rows, schema.description.id_name, every_row)
    return Visits(
        table=table,
        rows=rows,
        y=y,
        clusters=[cluster for cluster in rows.names if cluster],
        stored=list(chain(*definition.pack(table.columns, every_row, schema, rows, first_id=1))),
    )


def read_together(settings: Settings, served: ServedModel, posted: Sequence[Source]) -> list[Visits] | None:
    """As `read_visits` of each, at the cost of one. None unless each is one record that draws no warning."""
    records = [sources.only_record(source) for source in posted]
    if len(records) < 2 or None in records:
        return None
    try:
        together = read_visits(settings, served, Inline(records), plain_only=True)
    except Exception:  # alone, the request that caused it will meet it again
        return None
    table, rows = together.table, together.rows
    if table.findings or rows.warnings or table.n_rows < len(records):
        return None
    one_row = replace(table, columns={}, n_rows=1)  # which from here on only names the row in warnings
    return [
        Visits(
            table=one_row,
            rows=rows.take(np.array([row])),
            y=together.y.take(np.array([row])),
            clusters=[cluster],
            stored=[(1, cluster, *cells)],
        )
        for row, (_, cluster, *cells) in enumerate(together.stored)
    ]


def _visits_only(table: Table, schema: Schema) -> Table:
    """The table without a wide table's blank cells, and without rows that only state a cluster's facts."""
    if table.was_wide and (measured := ~blank_cells(table.columns[schema.target])).any():
        table = table.take(np.flatnonzero(measured))
    columns, target, kept = merge_fact_rows(schema, table.columns, table.columns[schema.target])
    if len(kept) == table.n_rows:
        return table
    return replace(table.take(kept), columns={**columns, schema.target: target})
