"""A training table's column: deciding what it holds, and recording that in a `ColumnReading`."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.files.cells import dates, labels
from app.files.cells.codes import MissingCodes, are_all_labelled, with_labels
from app.files.cells.levels import codes_note
from app.files.cells.limits import split_limits
from app.files.cells.native import as_numbers
from app.files.cells.numbers import NumberText, scan_numbers, unit_of
from app.files.cells.profile import TextProfile
from app.files.cells.reader import Column, ColumnReader
from app.files.cells.text import as_text, respell
from app.files.cells.visits import VisitNames, refuse_renumbering
from app.files.errors import FileError, quoted
from app.files.options import ColumnReading, DecimalMark, Kind
from app.files.table import Cells
from gbmixed_core.tables import Finding
from gbmixed_core.tables.kinds import decide_kind, numbers_are_dates
from gbmixed_core.tables.units import unit_note, without_unit
from gbmixed_core.tables.visit_labels import labels_note

_FEW_WORDS = 5


@dataclass
class TrainingReader(ColumnReader):
    _value_labels: dict[str, str] = field(default_factory=dict)  # once they have replaced the codes
    _unit: str | None = None  # once it has been taken off

    @cached_property
    def _missing(self) -> MissingCodes:
        return MissingCodes.declared(self.options, self.codebook)

    @property
    def _is_category(self) -> bool:
        is_declared = self.codebook.is_category or bool(self._value_labels)
        return self.request.is_category or (is_declared and self.request.role not in ("target", "time"))

    def _read_values(self, cells: Cells) -> Column | NumberText:
        if self.codebook.value_labels and (column := self._labelled(self._missing.in_text(as_text(cells)))):
            return column
        if self._is_category and not isinstance(cells, list) and pa.types.is_float32(cells.type):
            cells = cells.cast(pa.large_string())  # as a double, its 0.1 would be 0.10000000149
        if self.request.role == "time":
            refuse_renumbering(self.request.name, self.options.times or {})
        if (values := as_numbers(cells)) is not None:
            return self._from_numbers(values, None)
        text = self._missing.in_text(as_text(cells))
        column = self._from_text(self._without_signs(text))
        if self._censoring is not None and isinstance(column, Column) and column.reading.kind != "number":
            return self._column("category", labels.read_categories(text))  # such as <10, 10-20 and >20
        return column

    def _labelled(self, codes: pa.Array) -> Column | NumberText | None:
        """The column as its value labels, unless its numbers are what is wanted."""
        value_labels, role = self.codebook.value_labels, self.request.role
        if role == "target" or not (self._is_category or are_all_labelled(codes, value_labels)):
            return None
        text = self._missing.in_text(with_labels(codes, value_labels))
        if role == "time":
            return self._visits(text)
        self._value_labels = dict(value_labels)
        return self._from_text(text)

    def _from_text(self, text: pa.Array) -> Column | NumberText:
        profile, role = TextProfile(text), self.request.role
        kind = decide_kind(profile, self._is_category)
        if kind == "date":
            return self._dates(text)
        if kind == "boolean":
            return self._column("boolean", labels.read_booleans(text))
        if not len(profile.numbers.non_numbers):  # also for categories, so that 2.5 and 2.50 are one
            return self._numbers(profile.numbers)
        if role == "time" and (column := self._visits(text)):
            return column
        if not self._is_category and role != "treatment" and (unit := unit_of(text)):
            amounts = scan_numbers(respell(text, lambda cell: without_unit(cell, unit)))
            if not len(amounts.non_numbers):
                self._unit = unit
                return self._numbers(amounts)
        if kind == "number":
            raise self._refusal(profile)
        if role == "time" and not self._is_category:
            VisitNames({}, None).read(text, self.location)  # which refuses, and names the option `times`
        return self._column("category", labels.read_categories(text))

    def _refusal(self, profile: TextProfile) -> FileError:
        """The error for a column of numbers with some other cells, with the advice that fits those."""
        advice = " If they are categories, list the column in `categorical`."
        if self.request.role == "target":
            advice = " A limit is written as in <0.1. If they are grades, set family='ordinal' and `levels`."
        elif split_limits(profile.numbers.written)[1] is not None:
            advice = f" Only the target may hold limits.{advice}"
        if profile.n_annotated or profile.n_distinct_others > _FEW_WORDS:
            return self._not_numbers(profile.numbers, advice)
        advice = f" If they mean that a value is missing, list them in the option `missing`.{advice}"
        return self._not_numbers(profile.numbers, advice, "missing")

    def _from_numbers(self, values: np.ndarray, mark: DecimalMark | None) -> Column:
        name, values = self.request.name, self._without_codes(values, self._missing)
        may_be_dates = not (self._is_category or self._unit or self.request.role == "target")
        has_origin, is_time = self.options.date_origin is not None, self.request.role == "time"
        if may_be_dates and numbers_are_dates(name, values, has_origin, is_time):
            column = self._dates(as_text(pa.chunked_array([values])))
            if column.findings or has_origin:
                return column
            note = Finding(f"The numbers in column {quoted(name)} were read as dates.", name)
            return column._replace(findings=[note])
        present = values[~np.isnan(values)]
        # Categories that are numbers always get a mark, so that a later "2.50" or "01" is a number too.
        assumed = "." if self._is_category and len(present) else None
        column = self._column(
            "category" if self._is_category else "number",
            values,
            decimal=mark or assumed,
            delimiter=self.decimal_marks.delimiter if mark else None,
            binary=bool(len(present) and ((present == 0) | (present == 1)).all()),
            unit=self._unit,
        )
        if self.request.role == "target" and self._is_category and self.codebook.value_labels:
            return column._replace(findings=[codes_note(name, self.codebook.value_labels)])
        return column._replace(findings=[Finding(unit_note(name, self._unit), name)] if self._unit else [])

    def _visits(self, text: pa.Array) -> Column | None:
        """The time column read from the names of visits, or None if it names none."""
        name, given = self.request.name, self.options.times or {}
        visits = VisitNames.of(text, given)
        if visits is None:
            return None
        values = visits.read(text, self.location)
        column = self._column("number", values, times=given, time_unit=visits.unit)
        times = {cell: visits.time(cell) or 0.0 for cell in pc.unique(text).drop_null().to_pylist()}
        if visits.unit is None or all(map(visits.is_given, times)):
            return column
        return column._replace(findings=[Finding(labels_note(name, visits.unit, times), name)])

    def _dates(self, text: pa.Array) -> Column:
        origin = self.options.date_origin
        read = dates.read_dates(text, self.location, self.options.date_order, origin)
        column = self._column("date", read.values, date_order=read.order, date_origin=origin)
        return column._replace(findings=read.findings)

    def _column(self, kind: Kind, values: np.ndarray, **details: Any) -> Column:
        reading = ColumnReading(
            name=self.request.name,
            kind=kind,
            value_labels=self._value_labels,
            **self._missing.for_reading,
            **details,
        )
        return Column(reading, values)
