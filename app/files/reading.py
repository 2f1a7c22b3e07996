"""Files and JSON records to typed tables."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow.compute as pc

from app.files.cells.columns import read_columns
from app.files.cells.labels import read_categories
from app.files.cells.reader import Column, ColumnRequest
from app.files.cells.text import as_text
from app.files.copying import copy_columns
from app.files.errors import FileError
from app.files.formats import read_grid
from app.files.formats.records import grid_from_records
from app.files.options import ColumnReading, ReadLimits, ReadOptions
from app.files.plain_records import read_plain_records
from app.files.reshaping import Layout, reshape_as_trained, reshape_for_training
from app.files.roles import Roles, as_at_training, for_training
from app.files.table import Grid, Table
from gbmixed_core.tables import Finding

DEFAULT_OPTIONS = ReadOptions()
DEFAULT_LIMITS = ReadLimits()
NO_ROLES = Roles()
_MOST_LEVELS_OF_SPARE_COLUMN = 2_000


@dataclass(frozen=True)
class AsTrained:
    """What training settled. These columns alone are read, in the same way and under the same names."""

    readings: Sequence[ColumnReading]
    layout: Layout = field(default_factory=Layout)
    may_drop_rows: bool = True  # or else a row that `where` would drop is refused
    may_omit_keys: bool = False  # or else a record must have each of these columns that another has
    copied: Sequence[str] = ()  # any columns, to keep as they came in `Table.copied`
    target: str | None = None  # the one column whose cells may be censored
    plain_only: bool = False  # refuse records unless each cell can be read without regard to the others


def read_table(
    content: bytes,
    *,
    filename: str | None = None,
    content_type: str | None = None,
    options: ReadOptions = DEFAULT_OPTIONS,
    limits: ReadLimits = DEFAULT_LIMITS,
    purpose: Roles | AsTrained = NO_ROLES,
) -> Table:
    """Read a file of any supported format, for training with these `Roles` or for a trained model."""
    return _typed(read_grid(content, filename, content_type, options, limits), options, limits, purpose)


def read_records(
    data: Any,
    *,
    options: ReadOptions = DEFAULT_OPTIONS,
    limits: ReadLimits = DEFAULT_LIMITS,
    purpose: Roles | AsTrained = NO_ROLES,
) -> Table:
    """Read parsed JSON: a list of records, or `{"columns", "data"}`. Otherwise as `read_table`."""
    if isinstance(purpose, AsTrained) and not purpose.copied:
        table = read_plain_records(data, purpose.readings, limits)
        if table and not _may_need_reshaping(table, purpose.layout):
            return table
        if purpose.plain_only:
            raise FileError("These records are not all plain, so they cannot be read together.")
    return _typed(grid_from_records(data, limits), options, limits, purpose)


def read_value(value: Any, reading: ColumnReading) -> Any:
    """One value as its column would read it: the arm `"yes"` of a boolean treatment is `True`."""
    cell = read_records([{reading.name: value}], purpose=AsTrained([reading])).columns[reading.name][0]
    return cell.item() if hasattr(cell, "item") else cell


def laid_out(grid: Grid, options: ReadOptions, limits: ReadLimits, roles: Roles) -> Grid:
    """A training table, with a row for each observation that is wanted."""
    if options.times and roles.time is None:
        raise FileError("The option `times` is for the time column. Name that column as time.", "time")
    layout = Layout(options.where, options.wide, roles.target, roles.time)
    return reshape_for_training(grid, layout, roles.ids, limits)


def assemble(
    grid: Grid, columns: Sequence[Column], read: Collection[int], spare: dict[str, np.ndarray]
) -> Table:
    """The typed columns as a `Table`. `read` holds the grid's positions of all that were asked for."""
    return Table(
        columns={column.reading.name: column.values for column in columns},
        n_rows=grid.n_rows,
        readings=[column.reading for column in columns],
        findings=[*map(Finding, grid.warnings), *(one for column in columns for one in column.findings)],
        row_label=grid.row_label,
        unread=[name for position, name in enumerate(grid.headers) if position not in read],
        spare=spare,
        labels={name: book.label for name, book in grid.codebooks.items() if book.label},
        was_wide=grid.was_wide,
    )


def spare_columns(grid: Grid, read: Collection[int]) -> dict[str, np.ndarray]:
    """The unread columns that could name a site or a test, as plain text."""
    spare, n_named = {}, Counter(grid.headers)
    for position, name in enumerate(grid.headers):
        if position not in read and n_named[name] == 1:
            text = as_text(grid.cells[position])
            if 1 < pc.count_distinct(text).as_py() <= _MOST_LEVELS_OF_SPARE_COLUMN:
                spare[name] = read_categories(text)
    return spare


def _may_need_reshaping(table: Table, layout: Layout) -> bool:
    """Whether `where` names one of the columns, or an unread key could be one that the layout acts on."""
    return bool(layout) and (bool(table.unread) or layout.filters(table.columns))


def _typed(grid: Grid, options: ReadOptions, limits: ReadLimits, purpose: Roles | AsTrained) -> Table:
    if isinstance(purpose, AsTrained):
        return _typed_as_trained(grid, options, limits, purpose)
    grid = laid_out(grid, options, limits, purpose)
    requests = for_training(grid, purpose)
    columns = _read_or_refuse(grid, requests, options)
    read = {request.position for request in requests}
    return assemble(grid, columns, read, spare_columns(grid, read))


def _typed_as_trained(sent: Grid, options: ReadOptions, limits: ReadLimits, purpose: AsTrained) -> Table:
    grid = reshape_as_trained(sent, purpose.layout, limits, purpose.may_drop_rows)
    requests = as_at_training(grid, purpose.readings, purpose.target, purpose.may_omit_keys)
    copied = copy_columns(purpose.copied, sent, grid)  # first, since reading a column empties it
    columns = _read_or_refuse(grid, requests, options)
    headers = {request.name: grid.headers[request.position] for request in requests}
    omitted = {name: grid.absent[header] for name, header in headers.items() if header in grid.absent}
    table = assemble(grid, columns, {request.position for request in requests}, {})
    return replace(table, omitted=omitted, copied=copied)


def _read_or_refuse(grid: Grid, requests: Sequence[ColumnRequest], options: ReadOptions) -> list[Column]:
    columns, faults = read_columns(grid, requests, options)
    if faults:
        raise FileError.of(faults)
    return columns
