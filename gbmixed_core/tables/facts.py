"""A cluster's facts: columns, such as the age or the arm, that are written once and hold for all its rows."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gbmixed_core.errors import InputError

from . import cells as cell
from .column_inference import infer_column
from .columns import Cells
from .description import Description
from .ids import Ids, read_ids
from .rows import Rows
from .schema import Schema
from .tables import Table, count_rows, table_columns, take_cells, target_cells


def fill_facts(schema: Schema, rows: Rows) -> Rows:
    """Fill the blanks in the schema's facts from the same cluster's other rows."""
    if not schema.facts or not np.isnan(rows.x[schema.fact_positions]).any():
        return rows
    x, ids = rows.x.copy(), Ids(list(rows.names), rows.codes)
    time = schema.times(x)
    for position in schema.fact_positions:
        values = x[position]
        x[position] = values[source_rows(np.isnan(values), ids, time, tie_break=values)]
    return replace(rows, x=x)


class Visits(NamedTuple):
    columns: Mapping[str, Any]
    target: Cells
    kept: np.ndarray  # their positions among the rows that were given


def merge_fact_rows(schema: Schema, table: Table, target_values: Any) -> Visits:
    """New observations, without the rows that only state a cluster's facts, which pass to its other rows."""
    description, target = schema.description, target_cells(target_values)
    given = schema.with_blank_columns(table_columns(table))
    unchanged = Visits(given, target, np.arange(len(target)))
    needed = [*description.id_columns, *schema.positions]
    if not schema.facts or any(name not in given for name in needed) or count_rows(given) != len(target):
        return unchanged
    no_visit = blank_cells(target)
    if not no_visit.any():
        return unchanged
    ids, time = read_ids(description.id_columns, given), row_times(description, given)
    if description.time is not None:
        no_visit &= blank_cells(cell.as_cells(given[description.time]))
    has_visit = np.bincount(ids.codes[~no_visit], minlength=len(ids.names)) > 0
    kept = np.flatnonzero(~(no_visit & has_visit[ids.codes]))
    if len(kept) == len(target):
        return unchanged
    columns = {name: take_cells(given[name], kept) for name in needed}
    for name in schema.facts:
        cells = cell.as_cells(given[name])
        columns[name] = take_cells(cells, source_rows(blank_cells(cells), ids, time)[kept])
    return Visits(columns, take_cells(target, kept), kept)


def source_rows(
    blank: np.ndarray, ids: Ids, time: np.ndarray, tie_break: np.ndarray | None = None
) -> np.ndarray:
    """For each row, the one that gives its value: itself, else its cluster's latest before, else the next."""
    n = len(blank)
    order = np.lexsort((blank if tie_break is None else tie_break, time, ids.codes))
    cluster, place = ids.codes[order], np.arange(n)
    source = place.copy()
    before = np.maximum.accumulate(np.where(blank[order], 0, place))
    after = np.minimum.accumulate(np.where(blank[order], n - 1, place)[::-1])[::-1]
    for nearest in (after, before):
        usable = ~blank[order][nearest] & (cluster[nearest] == cluster) & has_id(ids)[order]
        source[usable] = nearest[usable]
    return order[source][np.argsort(order)]


def row_times(description: Description, given: Mapping[str, Any]) -> np.ndarray:
    """Each row's time, with none counted as the earliest; or its place, if there is no column to go by."""
    if description.time is not None:
        cells = cell.as_cells(given[description.time])
        with suppress(InputError):  # it is raised again when the column is read, if its row is used
            time = infer_column(description.time, cells, categorical=False, is_time=True).floats(cells)
            return np.where(np.isnan(time), -np.inf, time)
    return np.arange(count_rows(given), dtype=float)


def has_id(ids: Ids) -> np.ndarray:
    return ids.codes != (ids.names.index(None) if None in ids.names else -1)


def blank_cells(cells: Cells) -> np.ndarray:
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "fiubmM":
        return np.isnan(cells)
    values, index = cell.distinct(cells)
    return np.array([cell.is_missing(value) for value in values], dtype=bool)[index]
