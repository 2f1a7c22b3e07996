"""The rows that came with a request, inline or as a file, as a grid within the limits."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from typing import Any

import pyarrow as pa

from app.errors import LimitError
from app.formats.options import FileLimitError, ReadLimits, ReadOptions
from app.formats.recognition import read_grid
from app.formats.records import grid_from_records
from app.formats.reshaping import Layout, reshape_as_trained, reshape_for_training
from app.settings import Settings, variable
from gbmixed_core.errors import InputError, did_you_mean
from gbmixed_core.findings import quoted, quoted_list
from gbmixed_core.tables import CellOptions
from gbmixed_core.tables.cells.text import ColumnLocation, refuse_nested
from gbmixed_core.tables.grid import Grid, Headers
from gbmixed_core.tables.unstacking import unstacked_for_training

_NO_OPTIONS = ReadOptions()
_COLUMNS_LISTED = 20


@dataclass(frozen=True)
class Inline:
    data: Any = field(repr=False)
    options: ReadOptions = _NO_OPTIONS
    is_batch: bool = False  # as in `Grid`
    confirmed: Sequence[str] = ()


@dataclass(frozen=True)
class File:
    content: bytes = field(repr=False)
    options: ReadOptions = _NO_OPTIONS
    filename: str | None = None
    content_type: str | None = None
    confirmed: Sequence[str] = ()


Source = Inline | File


def only_record(source: Source) -> dict[str, Any] | None:
    """The record, if the source is a JSON list of exactly one."""
    match source:
        case Inline(data=[dict() as record]):
            return record
    return None


def together(sources: Sequence[Source]) -> Source:
    """One source, or the only records of several as a batch. No option of reading bears on those."""
    return sources[0] if len(sources) == 1 else Inline(list(map(only_record, sources)), is_batch=True)


def training_grid(
    source: Source, settings: Settings, description: Mapping[str, Any]
) -> tuple[Grid, Layout, Mapping[str, Any]]:
    """With a row for each observation that is wanted, and the description of that grid."""
    options, target, time = source.options, description.get("target"), description.get("time")
    with _limits(settings, "max_rows") as limits:
        grid = _grid(source, limits)
        layout = Layout(options.where, options.wide, target, time, grid.options.long)
        grid = reshape_for_training(grid, layout, description.get("cluster"), limits)
        grid, description = unstacked_for_training(grid, description)
        limits.check_shape(grid.n_rows, len(grid.headers))
    return grid, layout, description


def later_grid(
    source: Source,
    settings: Settings,
    layout: Layout,
    may_drop_rows: bool = True,
    include: Sequence[str] = (),
    row_limit: str = "max_batch_rows",
) -> tuple[Grid, dict[str, list[Any]]]:
    """Rows for a trained model, laid out as its training table was, and the cells to `include`."""
    with _limits(settings, row_limit) as limits:
        sent = _grid(source, limits)
        grid = reshape_as_trained(sent, layout, limits, may_drop_rows and not sent.is_batch)
    if grid.is_batch and (
        grid.was_reshaped or (layout.long and Headers(grid.headers).find(layout.long["name"]) is not None)
    ):
        raise InputError("These records are not one to a visit, so they cannot be read together.")
    grid.expected = [*include, *(layout.where or ())]
    return grid, copy_columns(include, sent, grid) if include else {}


def _grid(source: Source, limits: ReadLimits) -> Grid:
    options = source.options
    if isinstance(source, Inline):
        grid = grid_from_records(source.data, limits)
        grid.is_batch = source.is_batch
    else:
        grid = read_grid(source.content, source.filename, source.content_type, options, limits)
    if not grid.n_rows:
        raise InputError("There are no rows. Send at least one.")
    grid.confirmed = source.confirmed
    if options is not _NO_OPTIONS:
        grid.options = CellOptions(**{one.name: getattr(options, one.name) for one in fields(CellOptions)})
    return grid


@contextmanager
def _limits(settings: Settings, row_limit: str) -> Iterator[ReadLimits]:
    """`row_limit` is the setting that bounds the rows. An error names the setting that was passed."""
    try:
        most_rows = getattr(settings, row_limit)
        yield ReadLimits(
            most_rows, settings.max_columns, settings.max_expanded_bytes, settings.max_json_depth
        )
    except FileLimitError as error:
        setting = row_limit if error.limit == "max_rows" else error.limit
        raise LimitError(f"{error} The limit is set by {variable(setting)}.", setting) from None


def copy_columns(names: Sequence[str], sent: Grid, reshaped: Grid) -> dict[str, list[Any]]:
    """These columns, with a cell for each row of `reshaped`, which may drop or repeat those of `sent`."""
    in_reshaped, in_sent = Headers(reshaped.headers), Headers(sent.headers)
    copied: dict[str, tuple[str, list[Any]]] = {}  # by header, so that no column is copied twice
    for name in dict.fromkeys(names):
        grid, headers = (sent, in_sent) if in_reshaped.find(name) is None else (reshaped, in_reshaped)
        if (position := headers.find(name)) is None:
            hint = (
                did_you_mean(name, sent.headers)
                or f" They have {quoted_list(sent.headers, _COLUMNS_LISTED)}."
            )
            raise InputError(
                f"include: the rows have no column {quoted(name)}.{hint}", "include", column=name
            )
        if grid.headers[position] not in copied:
            cells = _plain_cells(grid, position)
            if grid is not reshaped:  # one visit's column in a wide table
                cells = [cells[reshaped.row_names.position(row)] for row in range(reshaped.n_rows)]
            copied[grid.headers[position]] = name, cells
    return dict(copied.values())


def _plain_cells(grid: Grid, position: int) -> list[Any]:
    cells = grid.cells[position]
    refuse_nested(cells, ColumnLocation(grid.headers[position], grid.row_names))
    return cells if isinstance(cells, list) else cells.cast(pa.large_string()).to_pylist()
