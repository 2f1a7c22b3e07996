"""One input column: its type, decided at training, and its coding as floats ever after."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from gbmixed_core.errors import Fault, InputError

from . import cells as cell
from .frame_profile import FrameProfile
from .kinds import decide_kind

LARGEST = 1e100  # larger magnitudes would overflow when squared
_FAULTS_NAMED = 5
_CHARACTERS_SHOWN = 40  # of a faulty cell
_NUMBERS, _BOOLEANS, _DATES, _DURATIONS = "fiu", "b", "M", "m"  # NumPy's kinds of dtype
_TRUTH_AS_NUMBER = {"true": "1", "false": "0", "1": "true", "0": "false"}

Cells = list[Any] | np.ndarray


@dataclass(frozen=True)
class Column:
    """Numbers are coded as they are, dates as days, categories by their place in `levels`; missing is NaN."""

    name: str
    kind: Literal["number", "category", "date"]
    levels: tuple[str, ...] = ()
    low: float | None = None  # the range in training, for numbers and dates
    high: float | None = None
    has_gaps: bool = False  # in training

    @cached_property
    def _codes(self) -> dict[str, int]:
        exact = {level: code for code, level in enumerate(self.levels)}
        return {level.casefold(): code for level, code in exact.items()} | exact

    def code(self, value: Any) -> int | None:
        """The level that `value` names, in any letter case; true and false also answer to 1 and 0."""
        name = cell.label(value)
        if name is None:
            return None
        for spelling in (name, name.casefold(), _TRUTH_AS_NUMBER.get(name.casefold())):
            if spelling in self._codes:
                return self._codes[spelling]
        return None

    def decode(self, coded: float) -> float | str:
        if self.kind == "category":
            return self.levels[int(coded)]
        return cell.iso_date(coded) if self.kind == "date" else float(coded)

    def encode_levels(self, cells: Cells) -> tuple[np.ndarray, list[int]]:
        """The codes, and the rows whose category training never saw, which are coded as missing."""
        values, index = cell.distinct(cells)
        codes = [self.code(value) for value in values]
        unseen = [k for k, code in enumerate(codes) if code is None and not cell.is_missing(values[k])]
        coded = np.array([math.nan if code is None else code for code in codes], dtype=float)[index]
        unseen_rows = np.flatnonzero(np.isin(index, unseen)).tolist() if unseen else []
        return coded, unseen_rows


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
    return "the value" if cell.is_missing(value) else repr(str(value)[:_CHARACTERS_SHOWN])


def infer_column(name: str, cells: Cells, categorical: bool) -> Column:
    """A training column with its kind, and its levels or its range."""
    kind = "category" if categorical else _kind(name, cells)
    if kind == "category":
        values, index = cell.distinct(cells)
        levels = _levels(values, np.bincount(index))
        return Column(name, kind, levels, has_gaps=any(map(cell.is_missing, values)))
    floats = read_floats(name, cells, dates=kind == "date")
    seen = floats[np.isfinite(floats)]
    low, high = (float(seen.min()), float(seen.max())) if len(seen) else (None, None)
    return Column(name, kind, low=low, high=high, has_gaps=len(seen) < len(floats))


def _kind(name: str, cells: Cells) -> Literal["number", "category", "date"]:
    """That of the array's own type, if it has one. To a model, true and false are two categories."""
    if isinstance(cells, np.ndarray) and cells.dtype.kind in _NUMBERS + _DURATIONS + _DATES:
        return "date" if cells.dtype.kind == _DATES else "number"
    values, index = cell.distinct(cells)
    if nested := [k for k, value in enumerate(values) if isinstance(value, list | dict | tuple | set)]:
        raise cell_error(name, cells, np.flatnonzero(np.isin(index, nested)), "is not a single value")
    kind = decide_kind(FrameProfile(values, np.bincount(index)))
    return "category" if kind == "boolean" else kind


def _levels(values: list[Any], occurrences: np.ndarray) -> tuple[str, ...]:
    """The sorted labels. Of spellings that differ only in letter case, the commonest stands for all."""
    counts: dict[str, int] = {}
    for value, count in zip(values, occurrences.tolist(), strict=True):
        if (name := cell.label(value)) is not None:
            counts[name] = counts.get(name, 0) + count
    rarest_first = sorted(counts, key=lambda name: (counts[name], name))
    spelling = {name.casefold(): name for name in rarest_first}  # a commoner one overwrites a rarer
    if all(cell.readable(cell.number, name) for name in spelling):
        return tuple(sorted(spelling.values(), key=lambda name: (float(name), name)))
    return tuple(spelling[folded] for folded in sorted(spelling))
