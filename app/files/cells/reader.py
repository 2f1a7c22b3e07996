"""What reading a column for training and for a later request have in common."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
import pyarrow as pa

from app.files.cells import labels
from app.files.cells.codes import MissingCodes, with_labels
from app.files.cells.decimal_mark import DecimalMarkDetector
from app.files.cells.limits import split_limits, with_limits
from app.files.cells.numbers import NumberText
from app.files.cells.text import ColumnLocation, as_text
from app.files.errors import FileError
from app.files.options import ColumnReading, DecimalMark, ReadOptions
from app.files.table import Cells, Codebook
from gbmixed_core.tables import Finding
from gbmixed_core.tables.findings import Remedy

Role = Literal["id", "group", "target", "time", "treatment", "start"]


class ColumnRequest(NamedTuple):
    position: int
    name: str
    role: Role | None = None
    is_category: bool = False
    known: ColumnReading | None = None
    levels: Sequence[str] = ()  # of a binary or ordinal target, if they are known


class Column(NamedTuple):
    reading: ColumnReading
    values: list[Any] | np.ndarray
    findings: Sequence[Finding] = ()


@dataclass
class ColumnReader(ABC):
    request: ColumnRequest
    codebook: Codebook
    location: ColumnLocation
    options: ReadOptions
    decimal_marks: DecimalMarkDetector
    _censoring: np.ndarray | None = field(default=None, init=False)  # once its signs have been taken off

    def read(self, cells: Cells) -> Column | NumberText:
        """The column; or its scanned numbers, if their decimal mark depends on the other columns."""
        if self.request.role == "id":
            reading = self.request.known or ColumnReading(name=self.request.name, kind="text")
            return Column(reading, labels.read_ids(cells, self.location))
        return self._read_group(cells) if self.request.role == "group" else self._read_values(cells)

    def _read_group(self, cells: Cells) -> Column:
        """A group's column is read like the id, but a level may be a missing code, or have a label."""
        reading = self.request.known or ColumnReading(
            name=self.request.name,
            kind="category",
            is_group=True,
            missing=list(MissingCodes.declared(self.options, self.codebook).codes),
            value_labels=dict(self.codebook.value_labels),
        )
        text = MissingCodes(reading.missing).in_text(as_text(labels.read_ids(cells, self.location).tolist()))
        if reading.value_labels:  # a later file's own codes may differ from the training file's
            text = with_labels(text, self.codebook.value_labels)
            text = with_labels(text, reading.value_labels, may_hold_labels=True)
        return Column(reading, labels.read_categories(text))

    def read_numbers(self, numbers: NumberText) -> Column:
        mark = self.decimal_marks.choose(numbers, self.location, self.request.known)
        column = self._from_numbers(numbers.values(mark or ".", self.location), mark)
        if self._censoring is None:
            return column
        return column._replace(values=with_limits(np.asarray(column.values), self._censoring))

    @abstractmethod
    def _read_values(self, cells: Cells) -> Column | NumberText: ...

    @abstractmethod
    def _from_numbers(self, values: np.ndarray, mark: DecimalMark | None) -> Column: ...

    def _without_signs(self, text: pa.Array) -> pa.Array:
        """Take the signs off a target's limits, so that `<0,1 mg` is read as its other numbers are.

        `read_numbers` puts them back.
        """
        if self.request.role == "target" and not self.request.is_category:
            text, self._censoring = split_limits(text)
        return text

    def _without_codes(self, values: np.ndarray, missing: MissingCodes) -> np.ndarray:
        """The values with NaN for each missing code. `>999` stays a limit even where 999 is such a code."""
        blanked = missing.in_numbers(values)
        return blanked if self._censoring is None else np.where(self._censoring, values, blanked)

    def _numbers(self, numbers: NumberText) -> Column | NumberText:
        """The column now; or `numbers` as they are, if their decimal mark must wait for other columns."""
        return numbers if self.decimal_marks.is_open(numbers) else self.read_numbers(numbers)

    def _not_numbers(self, numbers: NumberText, advice: str = "", option: Remedy | None = None) -> FileError:
        return self.location.refuse(
            "holds numbers, but some cells are not plain numbers",
            numbers.written,
            numbers.non_numbers,
            f"Write each as a number without a unit or comment, or leave it empty.{advice}",
            option,
        )
