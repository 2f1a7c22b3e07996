"""Files and JSON records to typed tables."""

from collections.abc import Collection, Sequence
from typing import Any

from app.files.cells.columns import ColumnRequest, read_columns
from app.files.errors import FileError, quoted
from app.files.formats import read_grid
from app.files.formats.records import grid_from_records
from app.files.names import Headers
from app.files.options import ColumnReading, ReadLimits, ReadOptions
from app.files.plain_records import read_plain_records
from app.files.table import Grid, Table

DEFAULT_OPTIONS = ReadOptions()
DEFAULT_LIMITS = ReadLimits()


def read_table(
    content: bytes,
    *,
    filename: str | None = None,
    content_type: str | None = None,
    options: ReadOptions = DEFAULT_OPTIONS,
    limits: ReadLimits = DEFAULT_LIMITS,
    text_columns: Collection[str] = (),
    categorical: Collection[str] | None = None,
    only: Collection[str] | None = None,
    known: Sequence[ColumnReading] = (),
) -> Table:
    """Read a file of any supported format.

    `text_columns` hold ids, which are never parsed. `categorical` columns may mix numbers and text. Columns
    outside `only` are left unread, so their faults do not matter. `known` holds the readings made at
    training: those columns alone are read, in the same way and under the same names.
    """
    grid = read_grid(content, filename, content_type, options, limits)
    return _typed(grid, options, text_columns, categorical or (), only, known)


def read_records(
    data: Any,
    *,
    options: ReadOptions = DEFAULT_OPTIONS,
    limits: ReadLimits = DEFAULT_LIMITS,
    text_columns: Collection[str] = (),
    categorical: Collection[str] | None = None,
    only: Collection[str] | None = None,
    known: Sequence[ColumnReading] = (),
) -> Table:
    """Read parsed JSON: a list of records, or `{"columns", "data"}`. Otherwise as `read_table`."""
    if known and (table := read_plain_records(data, known, limits)):
        return table
    return _typed(grid_from_records(data, limits), options, text_columns, categorical or (), only, known)


def read_value(value: Any, reading: ColumnReading) -> Any:
    """One value as its column would read it: the arm `"yes"` of a boolean treatment is `True`."""
    cell = read_records([{reading.name: value}], known=[reading]).columns[reading.name][0]
    return cell.item() if hasattr(cell, "item") else cell


def _typed(
    grid: Grid,
    options: ReadOptions,
    text_columns: Collection[str],
    categorical: Collection[str],
    only: Collection[str] | None,
    known: Sequence[ColumnReading],
) -> Table:
    requests = _as_at_training(grid, known) if known else _for_training(grid, text_columns, categorical, only)
    columns, faults = read_columns(grid, requests, options)
    if faults:
        raise FileError.of(faults)
    read = {request.position for request in requests}
    return Table(
        columns={column.reading.name: column.values for column in columns},
        n_rows=grid.n_rows,
        readings=[column.reading for column in columns],
        warnings=grid.warnings + [warning for column in columns for warning in column.warnings],
        row_label=grid.row_label,
        unread=[name for position, name in enumerate(grid.headers) if position not in read],
    )


def _for_training(
    grid: Grid, text_columns: Collection[str], categorical: Collection[str], only: Collection[str] | None
) -> list[ColumnRequest]:
    headers = Headers(grid.headers)
    ids, categories = set(map(headers.find, text_columns)), set(map(headers.find, categorical))
    wanted = ids | categories | set(map(headers.find, grid.headers if only is None else only))
    return [
        ColumnRequest(position, name, is_id=position in ids, is_category=position in categories)
        for position, name in enumerate(grid.headers)
        if position in wanted
    ]


def _as_at_training(grid: Grid, known: Sequence[ColumnReading]) -> list[ColumnRequest]:
    names = [reading.name for reading in known]
    positions = map(Headers(grid.headers).find, names)
    requests = []
    for reading, position in zip(known, positions, strict=True):
        if position is None:
            continue
        header = grid.headers[position]
        if header != reading.name and header in names:
            continue  # `T` must not stand in for `t` when the model has both
        if header in grid.absent and reading.kind != "text":
            row = grid.absent[header]
            raise FileError(
                f"Column {quoted(reading.name)} is absent from {grid.row_label(row)}. "
                "Give it a value, or null if the value is missing.",
                row=row,
                column=reading.name,
            )
        requests.append(ColumnRequest(position, reading.name, is_id=reading.kind == "text", known=reading))
    return requests
