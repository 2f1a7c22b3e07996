"""One input column: what training decided about it, and its coding as floats ever after."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from gbmixed_core.errors import Fault, InputError

from . import cells as cell
from .units import without_unit
from .visit_labels import visit_time

LARGEST = 1e100  # larger magnitudes would overflow when squared
_MOSTLY = 0.5
_FAULTS_NAMED = 5
_CHARACTERS_SHOWN = 40  # of a faulty cell
_NUMBERS, _BOOLEANS, _DATES, _DURATIONS = "fiu", "b", "M", "m"  # NumPy's kinds of dtype
_TRUTH_AS_NUMBER = {"true": "1", "false": "0", "1": "true", "0": "false"}

Cells = list[Any] | np.ndarray


@dataclass(frozen=True)
class Column:
    """One column's kind, with its levels or its range in training.

    Numbers are coded as they are, dates as days, categories by their place in `levels`, and a missing value
    as NaN. A group's levels are not listed, since more will come. They are coded as in levels.py.
    """

    name: str
    kind: Literal["number", "category", "date", "group"]
    levels: tuple[str, ...] = ()
    low: float | None = None  # the range in training, for numbers and dates, rounded as in privacy.py
    high: float | None = None
    has_gaps: bool = False  # in training
    has_rare_levels: bool = False  # which are not among `levels`, and count as missing; see privacy.py
    unit: str | None = None  # if every number was written with it
    time_unit: str | None = None  # if times were written as the names of visits
    persistence: float | None = None  # of a group: the chance that a cluster's next visit has the same level

    @property
    def is_empty(self) -> bool:
        return self.low is None and not self.levels and self.kind != "group"

    @property
    def holds_clusters(self) -> bool:
        """Whether it is a group that clusters mostly stay in, as patients do at a site."""
        return self.persistence is not None and self.persistence > _MOSTLY

    @cached_property
    def _codes(self) -> dict[str, int]:
        exact = {level: code for code, level in enumerate(self.levels)}
        return (
            {fold_level(level): code for level, code in exact.items()}
            | {level.casefold(): code for level, code in exact.items()}
            | exact
        )

    def code(self, value: Any) -> int | None:
        """The level that `value` names, in any letter case; true and false also answer to 1 and 0."""
        name = cell.label(value)
        if name is None:
            return None
        for spelling in (name, name.casefold(), fold_level(name), _TRUTH_AS_NUMBER.get(name.casefold())):
            if spelling in self._codes:
                return self._codes[spelling]
        return None

    def decode(self, coded: float) -> float | str:
        if self.kind == "category":
            return self.levels[int(coded)]
        return cell.iso_date(coded) if self.kind == "date" else float(coded)

    def floats(self, cells: Cells, lenient: bool = False) -> np.ndarray:
        """A number or date column's cells. One that cannot be read is an error or, if `lenient`, missing."""
        is_native = isinstance(cells, np.ndarray) and cells.dtype.kind in _NUMBERS
        if (self.unit or self.time_unit) and not is_native:
            cells = _map_distinct(self._bare_number, cells)
        dates = self.kind == "date"
        try:
            return read_floats(self.name, cells, dates)
        except InputError:
            if not lenient:
                raise
        read = cell.days if dates else cell.number
        return read_floats(self.name, [one if cell.readable(read, one) else None for one in cells], dates)

    def _bare_number(self, value: Any) -> Any:
        """The number in an amount or a visit's name. Anything else is left as it is."""
        if not isinstance(value, str):
            return value
        if self.time_unit:
            time = visit_time(value, self.time_unit)
            return value if time is None else time
        number = without_unit(value, self.unit or "")
        return number if number and cell.readable(cell.number, number) else value

    def encode_levels(self, cells: Cells) -> tuple[np.ndarray, list[int]]:
        """The codes, and the rows whose category training never saw, which are coded as missing."""
        values, index = cell.distinct(cells)
        codes = [self.code(value) for value in values]
        unseen = [k for k, code in enumerate(codes) if code is None and not cell.is_missing(values[k])]
        coded = np.array([math.nan if code is None else code for code in codes], dtype=float)[index]
        unseen_rows = np.flatnonzero(np.isin(index, unseen)).tolist() if unseen else []
        return coded, unseen_rows


def fold_level(name: str) -> str:
    """Spellings that differ only in letter case or in a closing stop are one category."""
    return (name.rstrip(".,;: ") or name).casefold()


def _map_distinct(convert: Callable[[Any], Any], cells: Cells) -> np.ndarray:
    values, index = cell.distinct(cells)
    return np.fromiter(map(convert, values), object, len(values))[index]


def read_floats(name: str, cells: Cells, dates: bool = False) -> np.ndarray:
    """A column of numbers, or of dates as days. Any other cell is an error that names it."""
    if isinstance(cells, np.ndarray):
        if dates and cells.dtype.kind == _DATES:
            return cell.datetime_days(cells)
        if not dates and cells.dtype.kind in _NUMBERS + _BOOLEANS:
            return cells.astype(float, copy=False)
        if not dates and cells.dtype.kind == _DURATIONS:
            return cells / np.timedelta64(1, "D")
    read = cell.days if dates else cell.number
    try:
        return np.array([read(value) for value in cells], dtype=float)
    except ValueError:
        rule = "is not a date such as 2024-01-31" if dates else "is not a number"
        rows = [row for row, value in enumerate(cells) if not cell.readable(read, value)]
        raise cell_error(name, cells, rows, f"{rule}. Correct it, or leave it empty") from None


def cell_error(name: str, cells: Cells, rows: Any, rule: str) -> InputError:
    """An error that names the first few of the faulty cells, and counts the rest."""
    faults = [
        Fault(f"Column {name!r}, row {row + 1}: {_shown(cells[row])} {rule}.", row=int(row), column=name)
        for row in rows[:_FAULTS_NAMED]
    ]
    if len(rows) > _FAULTS_NAMED:
        faults.append(Fault(f"{len(rows) - _FAULTS_NAMED} more rows have the same fault.", column=name))
    return InputError.of(faults)


def _shown(value: Any) -> str:
    if cell.is_missing(value):
        return "the value"
    text = str(value).removesuffix(".0") if isinstance(value, float) else str(value)
    return repr(text[:_CHARACTERS_SHOWN])
