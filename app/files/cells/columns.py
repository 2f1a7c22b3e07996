"""Reading a grid's columns, each as the engine's rules or the training file decide."""

from collections.abc import Sequence

from app.files.cells.as_trained import AsTrainedReader
from app.files.cells.decimal_mark import DecimalMarkDetector
from app.files.cells.for_training import TrainingReader
from app.files.cells.numbers import NumberText
from app.files.cells.reader import Column, ColumnReader, ColumnRequest
from app.files.cells.text import ColumnLocation
from app.files.errors import FileError
from app.files.options import ReadOptions
from app.files.table import Codebook, Grid
from gbmixed_core.errors import Fault


def read_columns(
    grid: Grid, requests: Sequence[ColumnRequest], options: ReadOptions
) -> tuple[list[Column], list[Fault]]:
    """The columns that could be read, in the order asked, and a fault for each of the others.

    It empties `grid.cells` as it goes, so that a large file is not held as text and as numbers at once.
    """
    decimal_marks = DecimalMarkDetector(options.decimal, grid.delimiter)
    columns: dict[int, Column] = {}
    faults: list[Fault] = []
    waiting: list[tuple[ColumnReader, NumberText]] = []
    for request in requests:
        cells, grid.cells[request.position] = grid.cells[request.position], []
        codebook = grid.codebooks.get(grid.headers[request.position], Codebook())
        location = ColumnLocation(request.name, grid.row_label)
        reader_type = AsTrainedReader if request.known else TrainingReader
        reader: ColumnReader = reader_type(request, codebook, location, options, decimal_marks)
        try:
            column = reader.read(cells)
        except FileError as error:
            faults += error.faults
            continue
        if isinstance(column, NumberText):
            waiting.append((reader, column))
        else:
            columns[request.position] = column
    for reader, numbers in waiting:
        try:
            columns[reader.request.position] = reader.read_numbers(numbers)
        except FileError as error:
            faults += error.faults
    return [columns[request.position] for request in requests if request.position in columns], faults
