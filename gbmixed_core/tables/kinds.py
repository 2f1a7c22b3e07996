"""What a column holds. Every rule for that is here, for a data frame and for an uploaded file alike.

Each source knows only how its cells are spelt, and counts them in a `CellProfile`. The dashboard has no rule
of its own: it shows what `/preview` finds with these.
"""

import re
from datetime import date
from typing import Literal, Protocol

import numpy as np

Kind = Literal["number", "date", "boolean", "category"]

FEW_LEVELS = 10  # more distinct numbers than this are likely a measurement, not grades
_FEW_PLACEHOLDERS = 3  # words such as "ND" or "-" that stand for a number
_DATE_SHARE_IN_FILE, _DATE_SHARE_IN_FRAME = 0.5, 0.8

_COMPACT_DATES = (1900_01_01, 2099_12_31)
_DAY_COUNTS = (10_000, 80_000)  # in a spreadsheet, from 1927 to 2119
_BEYOND_STUDY_DAYS = 2_000
_DATE_WORD = re.compile(r"(?<![a-z])(?i:date|datum|fecha|dob)(?![a-z])|Date(?![a-z])")


class CellProfile(Protocol):
    """Counts of a column's cells, with the missing ones left out. Each is worked out only if it is needed."""

    @property
    def is_from_file(self) -> bool:
        """In a file everything is text. In a data frame, text was a choice, which settles a doubtful case."""

    @property
    def is_boolean(self) -> bool: ...

    @property
    def date_share(self) -> float: ...

    @property
    def n_present(self) -> int: ...

    @property
    def n_numbers(self) -> int: ...

    @property
    def n_annotated(self) -> int:
        """Cells that would be numbers but for a limit or a unit, such as `<0.1` or `12 mg`."""

    @property
    def n_distinct_numbers(self) -> int: ...

    @property
    def n_distinct_others(self) -> int: ...

    @property
    def is_digit_codes(self) -> bool:
        """Whether the numbers were given as text on purpose, and none has decimals, as a measurement does."""


def decide_kind(cells: CellProfile, declared_category: bool = False) -> Kind:
    """What the column is meant to hold. In a number or date column, any other cell is then an error."""
    if declared_category:
        return "boolean" if cells.is_boolean else "category"
    if cells.date_share > (_DATE_SHARE_IN_FILE if cells.is_from_file else _DATE_SHARE_IN_FRAME):
        return "date"
    if cells.is_boolean:
        return "boolean"
    if cells.n_numbers == cells.n_present:
        return "category" if cells.is_digit_codes else "number"
    if _is_measurement(cells) or (cells.is_from_file and _may_be_measurement(cells)):
        return "number"
    return "category"


def _is_measurement(cells: CellProfile) -> bool:
    """Numbers with some bad cells, or with many of a placeholder; but not a handful of grades."""
    many_numbers = cells.n_distinct_numbers > FEW_LEVELS
    if many_numbers and cells.n_distinct_others <= _FEW_PLACEHOLDERS:
        return True
    mostly_numbers = 2 * cells.n_numbers > cells.n_present
    return mostly_numbers and (many_numbers or cells.n_annotated > 0)


def _may_be_measurement(cells: CellProfile) -> bool:
    """Grades such as 1, 2 and 3a, or amounts in several units. A file's owner is asked to say which."""
    if 2 * (cells.n_numbers + cells.n_annotated) <= cells.n_present:
        return False
    # A few bands ("<40", ">60") or mixed units ("500 mg", "1 g") are categories.
    return cells.n_numbers > 0 or cells.n_distinct_others > FEW_LEVELS


def numbers_are_dates(
    name: str, numbers: np.ndarray, has_origin: bool = False, is_time: bool = False
) -> bool:
    """For a file, which may lack a type for dates: 20240131 throughout, or day counts named as a date.

    Once the user has given an origin, the time column needs no such name, and a birth may precede day 0.
    """
    numbers = numbers[~np.isnan(numbers)]
    if len(numbers) == 0:
        return False
    low, high = numbers.min(), numbers.max()
    if _COMPACT_DATES[0] <= low and high <= _COMPACT_DATES[1]:
        return all(map(_is_compact_date, np.unique(numbers).tolist()))
    are_recent = bool(_DAY_COUNTS[0] <= low and high < _DAY_COUNTS[1])
    if not has_origin:
        return are_recent and bool(_DATE_WORD.search(name))
    is_named = bool(_DATE_WORD.search(name) or name.endswith("DT"))  # as in ADaM's ADT and TRTSDT
    return (are_recent and is_time) or bool(
        is_named and _BEYOND_STUDY_DAYS < max(-low, high) < _DAY_COUNTS[1]
    )


def _is_compact_date(number: float) -> bool:
    try:
        date.fromisoformat(f"{number:.0f}")
    except ValueError:
        return False
    return float(number).is_integer()
