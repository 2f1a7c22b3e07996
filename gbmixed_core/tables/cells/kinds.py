"""What a column of text is meant to hold. The dashboard has no rule of its own: it shows what these find."""

import re
from datetime import date
from functools import cached_property
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gbmixed_core.tables.column import FEW_LEVELS

from .dates import date_share
from .labels import is_boolean
from .numbers import KNOWN_UNIT, NumberText, scan_numbers
from .text import matches

_FEW_PLACEHOLDERS = 3  # words such as "ND" or "-" that stand for a number
_MOST = 0.5
_UNIT = rf"{KNOWN_UNIT}|\s[\pL°][^\s]{{0,11}}"
_ANNOTATED = rf"[<>≤≥=~$€£¥\s]*[+-]?[$€£¥]?\d[\d.,' ]*?(?:\s?(?:{_UNIT}))?"
_COMPACT_DATES = (1900_01_01, 2099_12_31)
_DAY_COUNTS = (10_000, 80_000)  # in a spreadsheet, from 1927 to 2119
_BEYOND_STUDY_DAYS = 2_000
_DATE_WORD = re.compile(r"(?<![a-z])(?i:date|datum|fecha|dob)(?![a-z])|Date(?![a-z])")


class TextProfile:
    """Counts of a column's cells, with the missing ones left out. Each is worked out only if it is needed."""

    def __init__(self, text: pa.Array) -> None:
        self._text = text

    def kind(self, is_category: bool) -> Literal["number", "date", "boolean", "category"]:
        """In a number or date column, any other cell is then an error."""
        if not is_category and date_share(self._text) > _MOST:
            return "date"
        if len(self.others) and is_boolean(self._text):
            return "boolean"
        return "number" if not is_category and self._may_be_measurement() else "category"

    @cached_property
    def numbers(self) -> NumberText:
        return scan_numbers(self._text)

    @cached_property
    def others(self) -> pa.Array:
        """The cells that are not numbers."""
        return self.numbers.text.take(self.numbers.non_numbers)

    @cached_property
    def n_annotated(self) -> int:
        """Cells that would be numbers but for a limit or a unit, such as `<0.1` or `12 mg`."""
        return int(matches(self.others, _ANNOTATED).sum())

    @cached_property
    def n_distinct_others(self) -> int:
        return pc.count_distinct(self.others).as_py()

    def _may_be_measurement(self) -> bool:
        """Numbers with a placeholder or some bad cells, grades such as 1, 2 and 3a, or amounts in two units.

        The owner is asked to say which. A few bands ("<40", ">60") or doses ("500 mg", "1 g") are categories.
        """
        if not len(self.others):
            return True
        numbers = self.numbers.text.filter(self.numbers.is_number)
        if pc.count_distinct(numbers).as_py() > FEW_LEVELS and self.n_distinct_others <= _FEW_PLACEHOLDERS:
            return True
        if len(numbers) + self.n_annotated <= _MOST * (len(numbers) + len(self.others)):
            return False
        return len(numbers) > 0 or self.n_distinct_others > FEW_LEVELS


def numbers_are_dates(name: str, numbers: np.ndarray, has_origin: bool, is_time: bool) -> bool:
    """Whether they are 20240131 throughout, or are day counts in a column that is named as a date.

    Once the user has given an origin, the time column needs no such name, and a birth may precede day 0.
    """
    if np.isnan(numbers).all():
        return False
    low, high = np.nanmin(numbers), np.nanmax(numbers)
    if _COMPACT_DATES[0] <= low and high <= _COMPACT_DATES[1]:
        return all(map(_is_compact_date, np.unique(numbers[~np.isnan(numbers)]).tolist()))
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
