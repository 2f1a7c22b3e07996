"""Rows with the target, read and checked for a trained model."""

from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from app.files import AsTrained, Table
from app.services import sources
from app.services.definition import Stored
from app.services.served import ServedModel
from app.services.sources import Source
from app.settings import Settings
from gbmixed_core.data import Rows, Schema, Target, merge_fact_rows
from gbmixed_core.data.facts import blank_cells


class Visits(NamedTuple):
    table: Table
    rows: Rows
    y: Target
    clusters: list[str]
    stored: list[Stored]  # numbered from 1, until a transaction gives them their ids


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
