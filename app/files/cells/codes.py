"""Codes that stand for something else: for a missing value, or for a category's label."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.files.cells.text import map_distinct, plain_number, respell
from app.files.names import fold
from app.files.options import ReadOptions
from app.files.table import Codebook
from gbmixed_core.tables.cells import label


@dataclass(frozen=True)
class MissingCodes:
    """A code that is a number matches however it is written, and a word matches in any letter case."""

    codes: Sequence[float | str] = ()
    between: Sequence[float] | None = None  # both ends of a range of codes

    @classmethod
    def declared(cls, options: ReadOptions, codebook: Codebook) -> Self:
        """The codes of the option `missing`, and those that the file declares for the column."""
        codes = dict.fromkeys([*(options.missing or ()), *codebook.missing])
        return cls(list(codes), codebook.missing_range)

    @property
    def for_reading(self) -> dict[str, Any]:
        """The fields of a `ColumnReading` that keep these codes for later requests."""
        return {"missing": list(self.codes), "missing_range": list(self.between) if self.between else None}

    @cached_property
    def _numbers(self) -> list[float]:
        numbers = [plain_number(code) if isinstance(code, str) else code for code in self.codes]
        return [number for number in numbers if number is not None]

    @cached_property
    def _words(self) -> set[str]:
        return {fold(code) for code in self.codes if isinstance(code, str)}

    def includes(self, cell: Any) -> bool:
        """Whether the cell is one of the `codes`."""
        if isinstance(cell, str):
            return fold(cell) in self._words or plain_number(cell) in self._numbers
        return cell in self._numbers

    def in_numbers(self, values: np.ndarray) -> np.ndarray:
        """The values, with NaN for each code."""
        if not (self._numbers or self.between):
            return values
        is_code = np.isin(values, self._numbers)
        if self.between:
            is_code |= (self.between[0] <= values) & (values <= self.between[1])
        return np.where(is_code, np.nan, values)

    def in_text(self, text: pa.Array) -> pa.Array:
        """The text, with null for each code."""
        if not self.codes:
            return text
        return pc.if_else(map_distinct(text, self.includes, bool), None, text)


def are_all_labelled(text: pa.Array, value_labels: Mapping[str, str]) -> bool:
    """Whether every code has a label. A measurement may have a few, such as for the ends of a scale."""
    return all(label(code) in value_labels for code in pc.unique(text).drop_null().to_pylist())


def with_labels(text: pa.Array, value_labels: Mapping[str, str], may_hold_labels: bool = False) -> pa.Array:
    """Each code replaced by its label. With `may_hold_labels`, a cell that is already a label stays."""
    if not value_labels:
        return text
    labels = set(value_labels.values()) if may_hold_labels else set()
    return respell(text, lambda cell: cell if cell in labels else value_labels.get(label(cell) or "", cell))
