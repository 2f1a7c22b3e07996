"""Cells that name things: ids, categories and booleans."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.files.cells.text import (
    MISSING,
    MISSING_FOLDED,
    ColumnLocation,
    as_text,
    map_distinct,
    matches,
    respell,
)
from app.files.names import normalise
from app.files.table import Cells
from gbmixed_core.tables.cells import largest_exact

TRUTH = {
    **dict.fromkeys(["true", "yes", "y", "t", "1", "1.0", "wahr", "vrai", "verdadero"], True),
    **dict.fromkeys(["false", "no", "n", "f", "0", "0.0", "falsch", "faux", "falso"], False),
}

_NARROW = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}  # East Asian keyboards' forms of ASCII
_SHORTENED = r"-?\d(?:[.,]\d+)?[eE]\+\d\d+|-?\d{16,}\.0"


def read_ids(cells: Cells, location: ColumnLocation) -> np.ndarray:
    """The cells as text, as written. Ids that may have been rounded are refused."""
    too_large = np.zeros(len(cells), bool)
    if not isinstance(cells, list) and pa.types.is_floating(cells.type):
        values = cells.to_numpy()
        too_large = np.abs(values) > largest_exact(values.dtype.type)
        cells = cells.to_pylist()  # Arrow would write a float of eleven digits with an exponent
    text = as_text(cells)
    shortened = np.flatnonzero(matches(text, _SHORTENED) | too_large)
    if len(shortened):
        # Reading on would merge the clusters whose ids differ only in the lost digits.
        raise location.refuse(
            "holds ids that were stored as decimal numbers and may have lost their last digits",
            text,
            shortened,
            "Export the column again as text.",
        )
    return map_distinct(text, normalise)


def read_categories(text: pa.Array) -> np.ndarray:
    return map_distinct(text, read_category)


def read_category(cell: str) -> str | None:
    name = plain_spelling(cell)
    return None if name in MISSING else name


def plain_spelling(cell: str) -> str:
    """The cell with single spaces and narrow letters, so that such variants are one category."""
    return " ".join(normalise(cell.translate(_NARROW)).split())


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
