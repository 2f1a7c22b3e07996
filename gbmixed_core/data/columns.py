"""One input column: its type, decided at training, and its coding as floats ever after."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from gbmixed_core.errors import Fault, InputError

from . import cells as cell

LARGEST = 1e100  # larger magnitudes would overflow when squared
FEW_LEVELS = 10  # more distinct numbers than this are likely a measurement, not grades
FEW_PLACEHOLDERS = 3  # words such as "ND" or "-" that stand for a number
_FAULTS_NAMED = 5
_MEASUREMENT = re.compile(r"[<>≤≥~=]+\s*[+-]?[\d.]+.*|[+-]?[\d.]+\s+\S+")  # "<0.1", "12 mg"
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
        return {level.casefold(): code for code, level in enumerate(self.levels)} | {
            level: code for code, level in enumerate(self.levels)
        }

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
        return coded, np.flatnonzero(np.isin(index, unseen)).tolist() if unseen else []


def read_floats(name: str, cells: Cells, dates: bool = False) -> np.ndarray:
    """A column of numbers, or of dates as days. Any other cell is an error that names it."""
    if isinstance(cells, np.ndarray) and cells.dtype.kind in ("M" if dates else "fiub"):
        return cell.datetime_days(cells) if dates else cells.astype(float, copy=False)
    if isinstance(cells, np.ndarray) and cells.dtype.kind == "m" and not dates:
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
    return "the value" if cell.is_missing(value) else repr(str(value)[:40])


def infer_column(name: str, cells: Cells, categorical: bool) -> Column:
    """Decide a training column's type. Text and booleans are categories; so is anything `categorical`."""
    kind = "category" if categorical else _kind(name, cells)
    if kind == "category":
        return Column(name, kind, _levels(cells), has_gaps=any(map(cell.is_missing, cell.distinct(cells)[0])))
    floats = read_floats(name, cells, dates=kind == "date")
    seen = floats[np.isfinite(floats)]
    low, high = (float(seen.min()), float(seen.max())) if len(seen) else (None, None)
    return Column(name, kind, low=low, high=high, has_gaps=len(seen) < len(floats))


def _kind(name: str, cells: Cells) -> Literal["number", "category", "date"]:
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "fiumM":
        return "date" if cells.dtype.kind == "M" else "number"
    values, index = cell.distinct(cells)
    counts = np.bincount(index)
    present = [k for k, value in enumerate(values) if not cell.is_missing(value)]
    if nested := [k for k in present if isinstance(values[k], list | dict | tuple | set)]:
        raise cell_error(name, cells, np.flatnonzero(np.isin(index, nested)), "is not a single value")
    if present and all(isinstance(values[k], bool | np.bool_) for k in present):
        return "category"

    def matching(read: Callable[[Any], float]) -> list[int]:
        return [k for k in present if cell.readable(read, values[k])]

    numbers = matching(cell.number)
    if len(numbers) == len(present):
        return (
            "category" if any(isinstance(values[k], str) for k in numbers) and _is_code(values) else "number"
        )
    if counts[matching(cell.days)].sum() > 0.8 * counts[present].sum():
        return "date"
    # A measurement with bad cells, or with many of a placeholder; but not a handful of grades.
    many = len({cell.label(values[k]) for k in numbers}) > FEW_LEVELS
    if many and len({cell.label(values[k]) for k in set(present) - set(numbers)}) <= FEW_PLACEHOLDERS:
        return "number"
    measured = many or any(_MEASUREMENT.fullmatch(str(values[k]).strip()) for k in present)
    return "number" if measured and counts[numbers].sum() > 0.5 * counts[present].sum() else "category"


def _is_code(values: list[Any]) -> bool:
    """Text made of digits is still a category, unless it has decimals, as only a measurement does."""
    return not any("." in (cell.label(value) or "") for value in values)


def _levels(cells: Cells) -> tuple[str, ...]:
    """The sorted labels. Of spellings that differ only in letter case, the commonest stands for all."""
    values, index = cell.distinct(cells)
    counts: dict[str, int] = {}
    for value, count in zip(values, np.bincount(index).tolist(), strict=True):
        if (name := cell.label(value)) is not None:
            counts[name] = counts.get(name, 0) + count
    spelling = {name.casefold(): name for name in sorted(counts, key=lambda name: (counts[name], name))}
    if all(cell.readable(cell.number, name) for name in spelling):
        return tuple(sorted(spelling.values(), key=lambda name: (float(name), name)))
    return tuple(spelling[folded] for folded in sorted(spelling))
