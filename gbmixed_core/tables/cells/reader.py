"""Reading one column: for the first time, which settles its `Column`, or later, as that record says."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gbmixed_core.errors import InputError
from gbmixed_core.findings import Finding, quoted, repaired
from gbmixed_core.tables.column import Column, DecimalMark, Kind
from gbmixed_core.tables.grid import CellOptions, Cells, Codebook

from . import labels, levels
from .dates import read_dates
from .kinds import TextProfile, numbers_are_dates
from .labels import MissingCodes, are_all_labelled, with_labels
from .numbers import DecimalMarks, NumberText, scan_numbers, split_limits, unit_finding, unit_of, without_unit
from .text import DITTO_MARKS, ColumnLocation, as_numbers, as_text, float_type, refuse_nested, respell
from .visit_names import VisitNames, refuse_renumbering

Role = Literal["id", "group", "target", "time", "treatment", "start"]
Read = tuple[Column, np.ndarray]  # with its typed values

_FEW_WORDS = 5
_OF_DATES = ("date_order", "date_origin", "latest_year")


@dataclass
class CellReader:
    """Reads one column once. What it finds beside the values is left in its last three fields."""

    cells: Cells
    location: ColumnLocation
    role: Role | None
    codebook: Codebook
    options: CellOptions
    decimal_marks: DecimalMarks
    findings: list[Finding] = field(default_factory=list)
    censoring: np.ndarray | None = None  # of a target with limits such as <0.1
    marked: InputError | None = None  # as in `Table.marked`

    def as_trained(self, column: Column, may_hold_anything: bool = False) -> np.ndarray:
        """The values of a later table's column."""
        refuse_nested(self.cells, self.location)
        if self.options.missing:
            column = replace(column, missing=(*column.missing, *self.options.missing_in(column.name)))
        missing = MissingCodes(column.missing, column.missing_range)
        if self.role == "id":
            return labels.read_ids(self.cells, self.location)
        if self.role == "target" and column.levels:
            return levels.read_levels(self.cells, column, may_hold_labels=True)
        names_visits = bool(column.times or column.time_unit)
        own_labels = self.codebook.value_labels if names_visits or column.value_labels else {}
        if column.kind == "number" and not own_labels and (values := as_numbers(self.cells)) is not None:
            return missing.in_numbers(values)
        # This table's own codes may differ from those of training.
        text = with_labels(missing.in_text(self._text(column.levels)), own_labels)
        text = with_labels(text, column.value_labels, may_hold_labels=True)
        if names_visits:
            return VisitNames(column.times, column.time_unit).read(text, self.location)
        if column.kind == "date":  # whose origin and century were settled in training
            return self._dates(column, text, may_ask=False)[1]
        if column.is_boolean:
            return labels.read_booleans(text)
        if column.kind != "number" and not (column.decimal or column.binary):
            return labels.read_categories(text, column.levels)
        text = _without(column.unit, self._without_limits(text))
        numbers = scan_numbers(labels.truth_as_digits(text) if column.binary else text)
        if not len(numbers.non_numbers):
            return self._parse(numbers, missing, column)[0]
        if column.kind == "number" and not may_hold_anything:
            raise self._not_numbers(numbers, "", f" in {quoted(column.unit)}" if column.unit else "")
        # Numbers as numbers and words as categories, so that one new word changes no other row.
        values, _ = self._parse(numbers.only_numbers(), missing, column)
        return np.where(numbers.is_number, values, labels.read_categories(numbers.text))

    def first(self, is_category: bool = False, target_levels: Sequence[str] = ()) -> Read:
        """Decide what a training table's column holds, and read it."""
        refuse_nested(self.cells, self.location)
        name, value_labels = self.location.name, self.codebook.value_labels
        if self.role == "id":
            return Column(name, "category"), labels.read_ids(self.cells, self.location)
        missing = MissingCodes.declared(name, self.options, self.codebook)
        is_declared = self.codebook.is_category and self.role not in ("target", "time")
        is_category |= is_declared or self.role == "treatment"
        kind: Kind = "group" if self.role == "group" else "category" if is_category else "number"
        column = Column(name, kind, missing=tuple(missing.codes), missing_range=missing.between)
        if target_levels:
            column = levels.with_levels(column, target_levels, value_labels)
            return column, levels.read_levels(self.cells, column, may_hold_labels=False)
        if self.role == "group":
            text = with_labels(missing.in_text(self._text()), value_labels)
            return replace(column, value_labels=value_labels), labels.read_categories(text)
        if self.role == "time":
            refuse_renumbering(name, self.options.times or {})
        if value_labels and (read := self._labelled(column, missing)):
            return read
        is_float32 = float_type(self.cells) is np.float32  # as a double, its category 0.1 is 0.10000000149
        if not (is_category and is_float32) and (values := as_numbers(self.cells)) is not None:
            return self._from_numbers(column, missing.in_numbers(values), None)
        text = missing.in_text(self._text())
        if spellings := labels.respellings(text, self.options.spellings or {}):
            column, text = replace(column, value_labels=spellings), with_labels(text, spellings)
        read = self._from_text(column, text if is_category else self._without_limits(text), missing)
        if self.censoring is not None and read[0].kind != "number":  # such as <10, 10-20 and >20
            self.censoring = None
            return replace(column, kind="category"), labels.read_categories(text)
        return read

    def _labelled(self, column: Column, missing: MissingCodes) -> Read | None:
        """The column as its value labels, unless its numbers are what is wanted."""
        value_labels, codes = self.codebook.value_labels, missing.in_text(self._text())
        if self.role == "target":
            if column.kind == "category":
                self.findings.append(levels.codes_finding(column.name, value_labels))
            return None
        is_declared = column.kind == "category" and self.role != "treatment"
        if not (is_declared or are_all_labelled(codes, value_labels)):
            return None
        text = missing.in_text(with_labels(codes, value_labels))
        if self.role == "time":
            return self._visits(column, text)
        are_amounts = unit_of(text) or not len(scan_numbers(text).non_numbers)
        labelled = replace(column, kind=column.kind if are_amounts else "category", value_labels=value_labels)
        return self._from_text(labelled, text, missing)

    def _from_text(self, column: Column, text: pa.Array, missing: MissingCodes) -> Read:
        is_category, profile = column.kind == "category", TextProfile(text)
        kind = profile.kind(is_category)
        if kind == "date":
            return self._dates(column, text)
        if kind == "boolean":
            return replace(column, kind="category", is_boolean=True), labels.read_booleans(text)
        if not len(profile.others):  # also for categories, so that 2.5 and 2.50 are one
            return self._from_numbers(column, *self._parse(profile.numbers, missing))
        if self.role == "time" and (read := self._visits(column, text)):
            return read
        if not is_category and (unit := unit_of(text)):
            amounts = scan_numbers(_without(unit, text))
            if not len(amounts.non_numbers):
                self.findings.append(unit_finding(column.name, unit))
                return self._from_numbers(replace(column, unit=unit), *self._parse(amounts, missing))
        are_marks = set(pc.unique(profile.others).to_pylist()) <= DITTO_MARKS
        if not is_category and self.role is None and are_marks and profile.numbers.is_number.any():
            self.marked = self._refusal(profile)
            return self._from_numbers(column, *self._parse(profile.numbers.only_numbers(), missing))
        if kind == "number":
            raise self._refusal(profile)
        if self.role == "time" and not is_category:
            VisitNames({}, None).read(text, self.location)  # which refuses, and names the option `times`
        return replace(column, kind="category"), labels.read_categories(text)

    def _from_numbers(self, column: Column, values: np.ndarray, mark: DecimalMark | None) -> Read:
        may_be_dates = column.kind == "number" and not column.unit and self.role != "target"
        has_origin = self.options.date_origin is not None
        if may_be_dates and numbers_are_dates(column.name, values, has_origin, self.role == "time"):
            read = self._dates(column, as_text(pa.chunked_array([values])))
            if not (self.findings or has_origin):
                words = "The numbers in column {column} were read as dates."
                self.findings.append(repaired("numbers_as_dates", words, column.name))
            return read
        is_missing = np.isnan(values)
        has_values = not is_missing.all()
        # Categories that are numbers always get a mark, so that a later "2.50" or "01" is a number too.
        assumed: DecimalMark | None = "." if column.kind == "category" and has_values else None
        return replace(
            column,
            decimal=mark or assumed,
            delimiter=self.decimal_marks.delimiter if mark else None,
            binary=has_values and bool((is_missing | (values == 0) | (values == 1)).all()),
        ), values

    def _visits(self, column: Column, text: pa.Array) -> Read | None:
        """The time column read from the names of visits, or None if it names none."""
        if (visits := VisitNames.of(text, self.options.times or {})) is None:
            return None
        values = visits.read(text, self.location)
        self.findings += visits.findings(column.name, text)
        return replace(column, kind="number", times=visits.given, time_unit=visits.unit), values

    def _dates(self, column: Column, text: pa.Array, may_ask: bool = True) -> Read:
        given = {name: getattr(self.options, name) or getattr(column, name) for name in _OF_DATES}
        column = replace(column, kind="date", **given)
        read = read_dates(text, self.location, column, may_ask)
        self.findings += read.findings
        days = (read.values - np.datetime64(0, "us")) / np.timedelta64(1, "D")
        return replace(column, date_order=read.order), days

    def _text(self, known_levels: Sequence[str] = ()) -> pa.Array:
        """A group's levels are never parsed, and like ids are refused if they may have been rounded."""
        if self.role == "group":
            return as_text(labels.read_ids(self.cells, self.location).tolist())
        return as_text(self.cells, known_levels)

    def _without_limits(self, text: pa.Array) -> pa.Array:
        """Take the signs off a target's limits, so that `<0,1 mg` is read as its other numbers are."""
        if self.role == "target":
            text, self.censoring = split_limits(text)
        return text

    def _parse(
        self, numbers: NumberText, missing: MissingCodes, known: Column | None = None
    ) -> tuple[np.ndarray, DecimalMark | None]:
        """The values, with NaN for each missing code, and their decimal mark. `>999` is never such a code."""
        mark = self.decimal_marks.choose(numbers, self.location, known)
        values = numbers.values(mark or ".", self.location)
        blanked = missing.in_numbers(values)
        return blanked if self.censoring is None else np.where(self.censoring, values, blanked), mark

    def _refusal(self, profile: TextProfile) -> InputError:
        """The error for a column of numbers with some other cells, with the advice that fits those."""
        advice = " If they are categories, list the column in `categorical`."
        if self.role == "target":
            advice = " A limit is written as in <0.1. If they are grades, set family='ordinal' and `levels`."
        elif split_limits(profile.numbers.written)[1] is not None:
            advice = f" Only the target may hold limits.{advice}"
        if profile.n_annotated or profile.n_distinct_others > _FEW_WORDS:
            return self._not_numbers(profile.numbers, advice)
        advice = f" If they mean that a value is missing, list them in the option `missing`.{advice}"
        return self._not_numbers(profile.numbers, advice, option="missing")

    def _not_numbers(self, numbers: NumberText, advice: str, unit: str = "", **remedy: Any) -> InputError:
        return self.location.refuse(
            f"holds numbers{unit}, but some cells are not plain numbers",
            numbers.written,
            numbers.non_numbers,
            f"Write each as a number without a unit or comment, or leave it empty.{advice}",
            **remedy,
        )


def _without(unit: str | None, text: pa.Array) -> pa.Array:
    return respell(text, lambda cell: without_unit(cell, unit)) if unit else text
