"""Reading a grid's columns, each as the engine's rules or the training file decide."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from app.files.cells.as_trained import AsTrainedReader
from app.files.cells.decimal_mark import DecimalMarkDetector
from app.files.cells.for_training import TrainingReader
from app.files.cells.levels import read_levels
from app.files.cells.native import refuse_nested
from app.files.cells.numbers import NumberText
from app.files.cells.reader import Column, ColumnReader, ColumnRequest
from app.files.cells.text import ColumnLocation
from app.files.errors import FileError, quoted
from app.files.options import ColumnReading, ReadOptions
from app.files.table import Codebook, Grid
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
    if start and time and time.position in columns:
        known = _like_time(start.name, columns[time.position].reading, grid, options)
        starts, start_faults = _read(grid, [start._replace(known=known)], options, marks)
        rule = f"treatment_start is read as the time {quoted(time.name)} is."
        columns |= starts
        faults += [
            replace(one, detail=f"{rule} {one.detail}", field="treatment_start") for one in start_faults
        ]
    elif start:
        starts, start_faults = _read(grid, [start], options, marks)
        columns |= starts
        faults += start_faults
    return [columns[request.position] for request in requests if request.position in columns], faults


def _like_time(name: str, time: ColumnReading, grid: Grid, options: ReadOptions) -> ColumnReading:
    """A column of starts has too few values to show its own unit or order of day and month."""
    codebook = grid.codebooks.get(name, Codebook())
    own = {
        "name": name,
        "binary": False,
        "missing": list(dict.fromkeys([*(options.missing or ()), *codebook.missing])),
        "missing_range": list(codebook.missing_range or ()) or None,
    }
    return ColumnReading.model_validate(time.model_dump() | own)


def _read(
    grid: Grid, requests: Sequence[ColumnRequest], options: ReadOptions, decimal_marks: DecimalMarkDetector
) -> tuple[dict[int, Column], list[Fault]]:
    """The columns, by their positions in the grid."""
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
    codebook = grid.codebooks.get(grid.headers[request.position], Codebook())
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
