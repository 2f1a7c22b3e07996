"""Converting each column's cells to the kind that the engine's rules, or the training file, give it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.files.cells import dates, labels
from app.files.cells.decimal_mark import DecimalMarkDetector
from app.files.cells.native import as_numbers, refuse_nested
from app.files.cells.numbers import NumberText, scan_numbers
from app.files.cells.profile import TextProfile
from app.files.cells.text import ColumnLocation, as_text
from app.files.errors import FileError, quoted
from app.files.options import ColumnReading, DecimalMark, Kind, ReadOptions
from app.files.table import Cells, Grid
from gbmixed_core.data.kinds import decide_kind, numbers_are_dates
from gbmixed_core.errors import Fault


class ColumnRequest(NamedTuple):
    position: int
    name: str
    is_id: bool = False
    is_category: bool = False
    known: ColumnReading | None = None


class Column(NamedTuple):
    reading: ColumnReading
    values: list[Any] | np.ndarray
    warnings: Sequence[str] = ()


def read_columns(
    grid: Grid, requests: Sequence[ColumnRequest], options: ReadOptions
) -> tuple[list[Column], list[Fault]]:
    """The columns that could be read, in the order asked, and a fault for each of the others.

    It empties `grid.cells` as it goes, so that a large file is not held as text and as numbers at once.
    """
    decimal_marks = DecimalMarkDetector(options.decimal, grid.delimiter)
    columns: dict[int, Column] = {}
    faults: list[Fault] = []
    waiting: list[tuple[_ColumnReader, NumberText]] = []
    for request in requests:
        cells, grid.cells[request.position] = grid.cells[request.position], []
        reader = _ColumnReader(request, ColumnLocation(request.name, grid.row_label), options, decimal_marks)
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


@dataclass(frozen=True)
class _ColumnReader:
    request: ColumnRequest
    location: ColumnLocation
    options: ReadOptions
    decimal_marks: DecimalMarkDetector

    def read(self, cells: Cells) -> Column | NumberText:
        """The column; or its scanned numbers, if their decimal mark depends on the other columns."""
        known = self.request.known
        refuse_nested(cells, self.location)
        if self.request.is_id:
            return self._column("text", labels.read_ids(cells, self.location))
        if self.request.is_category and not isinstance(cells, list) and pa.types.is_float32(cells.type):
            cells = cells.cast(pa.large_string())  # as a double, its 0.1 would be 0.10000000149
        if (known is None or known.kind == "number") and (values := as_numbers(cells)) is not None:
            return self._from_values(values, None)
        text = as_text(cells)
        return self._read_as_trained(text, known) if known else self._read_for_training(text)

    def read_numbers(self, numbers: NumberText) -> Column:
        mark = self.decimal_marks.choose(numbers, self.location, self.request.known)
        return self._from_values(numbers.values(mark or ".", self.location), mark)

    def _read_for_training(self, text: pa.Array) -> Column | NumberText:
        profile = TextProfile(text)
        kind = decide_kind(profile, self.request.is_category)
        if kind == "date":
            return self._dates(text)
        if kind == "boolean":
            return self._column("boolean", labels.read_booleans(text))
        if not len(profile.numbers.non_numbers):  # also for categories, so that 2.5 and 2.50 are one
            return self._numbers(profile.numbers)
        if kind == "number":
            advice = " If they are categories, list the column in `categorical`."
            raise self._not_numbers(profile.numbers, advice)
        return self._column("category", labels.read_categories(text))

    def _read_as_trained(self, text: pa.Array, known: ColumnReading) -> Column | NumberText:
        if known.kind == "date":
            return self._dates(text)
        if known.kind == "boolean":
            return self._column("boolean", labels.read_booleans(text))
        if known.kind == "number" or known.decimal or known.binary:
            numbers = scan_numbers(labels.truth_as_digits(text) if known.binary else text)
            if not len(numbers.non_numbers):
                return self._numbers(numbers)
            if known.kind == "number":
                raise self._not_numbers(numbers)
            return self._numbers_among_words(numbers)
        return self._column("category", labels.read_categories(text))

    def _numbers_among_words(self, numbers: NumberText) -> Column:
        """A new category in one row must not change how the other rows' numbers are read."""
        is_number = numbers.is_number
        read = self.read_numbers(scan_numbers(pc.if_else(is_number, numbers.written, None)))
        words = labels.read_categories(numbers.text)
        return read._replace(values=np.where(is_number, read.values, words))

    def _numbers(self, numbers: NumberText) -> Column | NumberText:
        return numbers if self.decimal_marks.is_open(numbers) else self.read_numbers(numbers)

    def _from_values(self, values: np.ndarray, mark: DecimalMark | None) -> Column:
        name = self.request.name
        if self.request.known:
            return Column(self.request.known, values)
        if not self.request.is_category and numbers_are_dates(name, values):
            column = self._dates(as_text(pa.chunked_array([values])))
            return column._replace(warnings=[f"The numbers in column {quoted(name)} were read as dates."])
        present = values[~np.isnan(values)]
        # Categories that are numbers always get a mark, so that a later "2.50" or "01" is a number too.
        assumed = "." if self.request.is_category and len(present) else None
        return self._column(
            "category" if self.request.is_category else "number",
            values,
            decimal=mark or assumed,
            delimiter=self.decimal_marks.delimiter if mark else None,
            binary=bool(len(present) and ((present == 0) | (present == 1)).all()),
        )

    def _dates(self, text: pa.Array) -> Column:
        known = self.request.known
        order = self.options.date_order or (known.date_order if known else None)
        read = dates.read_dates(text, self.location, order)
        return self._column("date", read.values, date_order=read.order)._replace(warnings=read.warnings)

    def _column(self, kind: Kind, values: np.ndarray, **details: Any) -> Column:
        reading = self.request.known or ColumnReading(name=self.request.name, kind=kind, **details)
        return Column(reading, values)

    def _not_numbers(self, numbers: NumberText, advice: str = "") -> FileError:
        return self.location.refuse(
            "holds numbers, but some cells are not plain numbers",
            numbers.written,
            numbers.non_numbers,
            f"Write each as a number without a unit or comment, or leave it empty.{advice}",
        )
