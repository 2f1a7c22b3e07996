"""The `CellProfile` of a data frame's column of Python objects."""

import re
from typing import Any

import numpy as np

from . import cells as cell

_ANNOTATED = re.compile(r"[<>≤≥~=]+\s*[+-]?[\d.]+.*|[+-]?[\d.]+\s+\S+")  # "<0.1", "12 mg"


class FrameProfile:
    """Counts the cells of a column from its distinct values, and how often each occurs."""

    is_from_file = False

    def __init__(self, values: list[Any], counts: np.ndarray) -> None:
        self._numbers: list[tuple[Any, int]] = []
        self._others: list[tuple[Any, int]] = []
        for value, count in zip(values, counts.tolist(), strict=True):
            if not cell.is_missing(value):
                group = self._numbers if cell.readable(cell.number, value) else self._others
                group.append((value, count))
        self.n_numbers = sum(count for _, count in self._numbers)
        self.n_present = self.n_numbers + sum(count for _, count in self._others)

    @property
    def is_boolean(self) -> bool:
        all_numbers = 0 < self.n_numbers == self.n_present  # as Python's true and false are
        return all_numbers and all(isinstance(value, bool | np.bool_) for value, _ in self._numbers)

    @property
    def date_share(self) -> float:
        n_dates = sum(count for value, count in self._others if cell.readable(cell.days, value))
        return n_dates / max(self.n_present, 1)

    @property
    def n_annotated(self) -> int:
        return sum(count for value, count in self._others if _ANNOTATED.fullmatch(str(value).strip()))

    @property
    def n_distinct_numbers(self) -> int:
        return len({cell.label(value) for value, _ in self._numbers})

    @property
    def n_distinct_others(self) -> int:
        return len({cell.label(value) for value, _ in self._others})

    @property
    def is_digit_codes(self) -> bool:
        has_text = any(isinstance(value, str) for value, _ in self._numbers)
        return has_text and not any("." in (cell.label(value) or "") for value, _ in self._numbers)
