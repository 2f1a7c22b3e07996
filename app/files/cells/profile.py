"""A file's column of text, counted for the engine to decide what it holds."""

from functools import cached_property

import pyarrow as pa
import pyarrow.compute as pc

from app.files.cells import dates, labels
from app.files.cells.numbers import NumberText, scan_numbers
from app.files.cells.text import matches
from gbmixed_core.tables.units import KNOWN_UNIT

_UNIT = rf"{KNOWN_UNIT}|\s[\pL°][^\s]{{0,11}}"
_ANNOTATED = rf"[<>≤≥=~$€£¥\s]*[+-]?[$€£¥]?\d[\d.,' ]*?(?:\s?(?:{_UNIT}))?"


class TextProfile:
    """A `gbmixed_core.tables.kinds.CellProfile`."""

    is_from_file = True
    is_digit_codes = False

    def __init__(self, text: pa.Array) -> None:
        self._text = text

    @cached_property
    def numbers(self) -> NumberText:
        return scan_numbers(self._text)

    @property
    def is_boolean(self) -> bool:
        return self.n_numbers < self.n_present and labels.is_boolean(self._text)

    @property
    def date_share(self) -> float:
        return dates.date_share(self._text)

    @property
    def n_present(self) -> int:
        return len(self.numbers.text) - self.numbers.text.null_count

    @cached_property
    def n_numbers(self) -> int:
        return int(self.numbers.is_number.sum())

    @cached_property
    def n_annotated(self) -> int:
        return int(matches(self._others, _ANNOTATED).sum())

    @property
    def n_distinct_numbers(self) -> int:
        return pc.count_distinct(self.numbers.text.filter(self.numbers.is_number)).as_py()

    @cached_property
    def n_distinct_others(self) -> int:
        return pc.count_distinct(self._others).as_py()

    @cached_property
    def _others(self) -> pa.Array:
        return self.numbers.text.filter(~self.numbers.is_number)
