"""Cells that name things: ids, categories, booleans, and codes for a label or a missing value."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gbmixed_core.tables.grid import CellOptions, Cells, Codebook
from gbmixed_core.tables.values import fold, label, normalise, plain_spelling

from .text import (
    MISSING,
    MISSING_FOLDED,
    ColumnLocation,
    as_text,
    float_type,
    map_distinct,
    matches,
    plain_number,
    respell,
)

TRUTH = {
    **dict.fromkeys(["true", "yes", "y", "t", "1", "1.0", "wahr", "vrai", "verdadero"], True),
    **dict.fromkeys(["false", "no", "n", "f", "0", "0.0", "falsch", "faux", "falso"], False),
}

_MISSING_LABEL = re.compile(
    r"missing(?: value| data)?|not (?:done|measured|recorded|assessed|available|answered)|no answer|refused"
)
_SHORTENED = r"-?\d(?:[.,]\d+)?[eE]\+\d\d+|-?\d{16,}\.0"


def read_ids(cells: Cells, location: ColumnLocation) -> np.ndarray:
    """The cells as text, as written. Ids that may have been rounded are refused."""
    too_large = np.zeros(len(cells), bool)
    if kind := float_type(cells):
        values = np.asarray(cells)
        too_large = np.abs(values) > 2 ** (np.finfo(kind).nmant + 1)  # where not every whole number is held
        cells = values.tolist()  # Arrow would write a float of eleven digits with an exponent
    text = as_text(cells)
    shortened = np.flatnonzero(matches(text, _SHORTENED) | too_large)
    if len(shortened):
        # Reading on would merge the clusters whose ids differ only in the lost digits.
        raise location.refuse(
            "holds ids that were stored as decimal numbers and may have lost their last digits",
            text,
            shortened,
            "Give the ids as integers or text.",
        )
    return map_distinct(text, normalise)


def read_categories(text: pa.Array, known_levels: Collection[str] = ()) -> np.ndarray:
    known = set(known_levels)
    return map_distinct(text, lambda cell: cell if cell in known else read_category(cell))


def read_category(cell: str) -> str | None:
    name = plain_spelling(cell)
    return None if name in MISSING else name


def may_mean_missing(level: str) -> bool:
    return bool(_MISSING_LABEL.fullmatch(fold(level))) or fold(level) in ("unknown", "unk", "nd", "?")


def respellings(text: pa.Array, spellings: Mapping[str, str]) -> dict[str, str]:
    """Those of the option `spellings` that this column has, by the cell as it is written."""
    meant = {fold(plain_spelling(written)): level for written, level in spellings.items()}
    cells = pc.unique(text).drop_null().to_pylist() if meant else []
    return {label(cell) or "": meant[key] for cell in cells if (key := fold(plain_spelling(cell))) in meant}


def is_boolean(text: pa.Array) -> bool:
    distinct = pc.unique(text).drop_null()
    if len(distinct) > 4 * len(TRUTH):
        return False
    words = {word.lower() for word in distinct.to_pylist()} - MISSING_FOLDED
    if not words <= TRUTH.keys():
        return False
    # A letter proves little without its opposite: F may be female, and N and T may be codes.
    has_whole_word = any(word.isalpha() and len(word) > 1 for word in words)
    return has_whole_word or words >= {"y", "n"} or words >= {"t", "f"}


def read_booleans(text: pa.Array) -> np.ndarray:
    return map_distinct(text, read_boolean)


def read_boolean(cell: str) -> Any:
    """True, False or None. Other text is passed on, for the engine to warn of as an unseen category."""
    word = cell.lower()
    return None if word in MISSING_FOLDED else TRUTH.get(word, cell)


def truth_as_digits(text: pa.Array) -> pa.Array:
    def as_digit(cell: str) -> str:
        truth = TRUTH.get(cell.lower())
        return cell if truth is None else str(int(truth))

    return respell(text, as_digit)


@dataclass(frozen=True)
class MissingCodes:
    """A code that is a number matches however it is written, and a word matches in any letter case."""

    codes: Sequence[float | str] = ()
    between: Sequence[float] | None = None  # both ends of a range of codes

    @classmethod
    def declared(cls, name: str, options: CellOptions, codebook: Codebook) -> Self:
        """The codes of the option `missing`, and those that the file declares or labels so for the column."""
        labelled = [
            code for code, text in codebook.value_labels.items() if _MISSING_LABEL.fullmatch(fold(text))
        ]
        codes = dict.fromkeys([*options.missing_in(name), *codebook.missing, *labelled])
        return cls(list(codes), codebook.missing_range)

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
