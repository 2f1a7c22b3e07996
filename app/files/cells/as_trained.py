"""A later request's column, read as its `ColumnReading` says."""

from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.files.cells import dates, labels
from app.files.cells.codes import MissingCodes, with_labels
from app.files.cells.native import as_numbers
from app.files.cells.numbers import NumberText, scan_numbers
from app.files.cells.reader import Column, ColumnReader
from app.files.cells.text import as_text, respell
from app.files.cells.visits import VisitNames
from app.files.errors import quoted
from app.files.options import ColumnReading, DecimalMark
from app.files.table import Cells
from gbmixed_core.tables.units import without_unit


class AsTrainedReader(ColumnReader):
    @cached_property
    def _known(self) -> ColumnReading:
        assert self.request.known is not None
        return self.request.known

    @cached_property
    def _missing(self) -> MissingCodes:
        return MissingCodes(self._known.missing, self._known.missing_range)

    def _read_values(self, cells: Cells) -> Column | NumberText:
        known = self._known
        names_visits = bool(known.times or known.time_unit)
        is_labelled = bool(self.codebook.value_labels) and (names_visits or bool(known.value_labels))
        if known.kind == "number" and not is_labelled and (values := as_numbers(cells)) is not None:
            return self._from_numbers(values, None)
        text = self._missing.in_text(as_text(cells))
        if is_labelled:  # this file's own codes may differ from the training file's
            text = with_labels(text, self.codebook.value_labels)
        text = with_labels(text, known.value_labels, may_hold_labels=True)

        if names_visits:
            return Column(known, VisitNames(known.times, known.time_unit).read(text, self.location))
        if known.kind == "date":
            order = self.options.date_order or known.date_order
            read = dates.read_dates(text, self.location, order, self.options.date_origin or known.date_origin)
            return Column(known, read.values, read.findings)
        if known.kind == "boolean":
            return Column(known, labels.read_booleans(text))
        if known.kind == "number" or known.decimal or known.binary:
            return self._from_text_of_numbers(text)
        return Column(known, labels.read_categories(text))

    def _from_text_of_numbers(self, text: pa.Array) -> Column | NumberText:
        known, text = self._known, self._without_signs(text)
        if unit := known.unit:
            text = respell(text, lambda cell: without_unit(cell, unit))
        numbers = scan_numbers(labels.truth_as_digits(text) if known.binary else text)
        if not len(numbers.non_numbers):
            return self._numbers(numbers)
        if known.kind == "number" and not known.empty:
            raise self._not_numbers(numbers, f" Its unit is {quoted(unit)}." if unit else "")
        return self._numbers_among_words(numbers)

    def _numbers_among_words(self, numbers: NumberText) -> Column:
        """Read numbers as numbers and words as categories, so that one new word changes no other row."""
        is_number = numbers.is_number
        read = self.read_numbers(scan_numbers(pc.if_else(is_number, numbers.written, None)))
        words = labels.read_categories(numbers.text)
        return read._replace(values=np.where(is_number, read.values, words))

    def _from_numbers(self, values: np.ndarray, mark: DecimalMark | None) -> Column:
        return Column(self._known, self._without_codes(values, self._missing))
