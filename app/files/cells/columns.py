"""Reading a grid's columns, each as the engine's rules or the training file decide."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from app.files.cells.as_trained import AsTrainedReader
from app.files.cells.codes import MissingCodes
from app.files.cells.decimal_mark import DecimalMarkDetector
from app.files.cells.for_training import TrainingReader
from app.files.cells.levels import read_levels
from app.files.cells.native import refuse_nested
from app.files.cells.numbers import NumberText
from app.files.cells.reader import Column, ColumnReader, ColumnRequest
from app.files.cells.text import ColumnLocation
from app.files.errors import FileError, quoted
from app.files.options import ColumnReading, ReadOptions
from app.files.table import Grid
from gbmixed_core.errors import Fault

_THREADS = 2  # Arrow releases the interpreter's lock
_ROWS_WORTH_THREADS = 20_000


def read_columns(
    grid: Grid, requests: Sequence[ColumnRequest], options: ReadOptions
) -> tuple[list[Column], list[Fault]]:
    """The columns that could be read, in the order asked, and a fault for each of the others.

    It empties `grid.cells` as it goes, so that a large file is not held as text and as numbers at once.
    """
    marks = DecimalMarkDetector(options.decimal, grid.delimiter)
    by_role = {request.role: request for request in requests}
    start, time = by_role.get("start"), by_role.get("time")
    columns, faults = _read(grid, [request for request in requests if request is not start], options, marks)
    if start:
        time_column = columns.get(time.position) if time else None
        starts, start_faults = _read_start(grid, start, time_column, options, marks)
        columns |= starts
        faults += start_faults
    return [columns[request.position] for request in requests if request.position in columns], faults


def _read_start(
    grid: Grid, start: ColumnRequest, time: Column | None, options: ReadOptions, marks: DecimalMarkDetector
) -> tuple[dict[int, Column], list[Fault]]:
    """Read a column of starts as the time was: it has too few values to show a unit or an order of dates."""
    if time is None:
        return _read(grid, [start], options, marks)
    missing = MissingCodes.declared(options, grid.codebook(start.position))
    own = {"name": start.name, "binary": False, **missing.for_reading}
    known = ColumnReading.model_validate(time.reading.model_dump() | own)
    columns, faults = _read(grid, [start._replace(known=known)], options, marks)
    rule = f"treatment_start is read as the time {quoted(time.reading.name)} is."
    return columns, [replace(one, detail=f"{rule} {one.detail}", field="treatment_start") for one in faults]


def _read(
    grid: Grid, requests: Sequence[ColumnRequest], options: ReadOptions, decimal_marks: DecimalMarkDetector
) -> tuple[dict[int, Column], list[Fault]]:
    """The columns by their positions in the grid, and the faults.

    A column whose decimal mark is open waits until the others have shown theirs.
    """
    columns: dict[int, Column] = {}
    faults: list[Fault] = []
    waiting: list[tuple[ColumnReader, NumberText]] = []
    readers = [_reader(grid, request, options, decimal_marks) for request in requests]
    for reader, column in zip(readers, _read_each(grid, readers), strict=True):
        if isinstance(column, FileError):
            faults += column.faults
        elif isinstance(column, NumberText):
            waiting.append((reader, column))
        else:
            columns[reader.request.position] = column
    for reader, numbers in waiting:
        try:
            columns[reader.request.position] = reader.read_numbers(numbers)
        except FileError as error:
            faults += error.faults
    return columns, faults


def _reader(
    grid: Grid, request: ColumnRequest, options: ReadOptions, decimal_marks: DecimalMarkDetector
) -> ColumnReader:
    codebook = grid.codebook(request.position)
    location = ColumnLocation(request.name, grid.row_label)
    reader_type = AsTrainedReader if request.known else TrainingReader
    reader: ColumnReader = reader_type(request, codebook, location, options, decimal_marks)
    return reader


def _read_each(grid: Grid, readers: Sequence[ColumnReader]) -> list[Column | NumberText | FileError]:
    def read(reader: ColumnReader) -> Column | NumberText | FileError:
        request = reader.request
        cells, grid.cells[request.position] = grid.cells[request.position], []
        try:
            refuse_nested(cells, reader.location)
            if request.levels:
                return read_levels(cells, request, reader.codebook, reader.options)
            return reader.read(cells)
        except FileError as error:
            return error

    if grid.n_rows < _ROWS_WORTH_THREADS:
        return list(map(read, readers))
    with ThreadPoolExecutor(_THREADS) as pool:
        return list(pool.map(read, readers))
