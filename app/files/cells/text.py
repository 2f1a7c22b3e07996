"""Cells as trimmed text, with every spelling of "missing" turned into null."""

import json
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.files.errors import CellFault, FileError, quoted
from app.files.table import Cells, RowLabels
from gbmixed_core.tables.findings import Remedy

# Exact spellings, because `Na`, `Nan` and `None` are real categories and names.
MISSING = frozenset(
    ["", ".", "NA", "N/A", "n/a", "#N/A", "#NA", "<NA>", "NaN", "nan", "NaT", "NULL", "null", "Null", "\\N"]
)
# Among numbers and dates they cannot be, so there any letter case will do.
MISSING_FOLDED = frozenset(word.lower() for word in MISSING)

_MISSING = pa.array(sorted(MISSING))
_LONGEST_MISSING = max(map(len, MISSING))
_PADDING = " \t\r\n\0\xa0\u2009\u200b\u202f\u3000\ufeff"
_LOOKS_GROUPED = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
_PLAIN_NUMBER = re.compile(r"[+\-−]?(?:\d+(?:\.\d*|,\d\d?)?|\.\d+)")
_CELLS_NAMED, _VALUES_OFFERED = 5, 50


@dataclass(frozen=True)
class ColumnLocation:
    """A column of a file, for messages about its cells."""

    name: str
    row_label: RowLabels

    def refuse(
        self, rule: str, text: pa.Array, rows: Any, remedy: str, option: Remedy | None = None
    ) -> FileError:
        """An error that states the rule, then quotes the first cells that break it."""
        first = [f"{quoted(str(text[int(row)]))} in {self.row_label(row)}" for row in rows[:_CELLS_NAMED]]
        named = dict.fromkeys(first)  # a wide table's cell recurs at each visit
        more = f" and {len(rows) - _CELLS_NAMED:,} more" if len(rows) > _CELLS_NAMED else ""
        fault = CellFault(
            f"Column {quoted(self.name)} {rule}: {', '.join(named)}{more}. {remedy}",
            row=self.row_label.position(rows[0]),
            column=self.name,
            remedy=option,
            values=tuple(pc.unique(text.take(rows))[:_VALUES_OFFERED].to_pylist()) if option else (),
        )
        return FileError.of([fault])


def as_text(cells: Cells, not_missing: Collection[str] = ()) -> pa.Array:
    if isinstance(cells, list):
        text = pa.array([cell if type(cell) is str else _spell(cell) for cell in cells], pa.large_string())
    else:
        text = cells.cast(pa.large_string()).combine_chunks()
    if _may_be_padded(text):
        text = pc.utf8_trim(text, _PADDING)
    # Only the short cells are looked up, which in a column of measurements is hardly any.
    is_missing = pc.binary_length(text).fill_null(_LONGEST_MISSING + 1).to_numpy() <= _LONGEST_MISSING
    spellings = pa.array(MISSING.difference(not_missing)) if not_missing else _MISSING
    is_missing[is_missing] = pc.is_in(text.filter(is_missing), spellings).to_numpy(zero_copy_only=False)
    return pc.if_else(is_missing, None, text) if is_missing.any() else text


def _may_be_padded(text: pa.Array) -> bool:
    """Whether any byte is a space, a control character or, being negative, part of one beyond ASCII."""
    characters = text.buffers()[2]
    return characters is not None and np.frombuffer(characters, np.int8).min(initial=ord("0")) <= ord(" ")


def _spell(cell: Any) -> str | None:
    """A JSON or workbook value as the text that a CSV file would hold."""
    if cell is None:
        return None
    if isinstance(cell, float):
        if cell.is_integer() and abs(cell) < 1e15:
            return str(int(cell))
        # The file stored this as a number. A fourth decimal stops 1.234 from passing for a thousand and more.
        return f"{cell!r}0" if _LOOKS_GROUPED.fullmatch(repr(cell)) else repr(cell)
    return json.dumps(cell, default=str)


def matches(text: pa.Array, pattern: str) -> np.ndarray:
    """Which cells match the whole RE2 pattern; missing ones do not."""
    return pc.match_substring_regex(text, f"^(?:{pattern})$").fill_null(False).to_numpy(zero_copy_only=False)


def present(text: pa.Array) -> np.ndarray:
    return text.is_valid().to_numpy(zero_copy_only=False) if text.null_count else np.ones(len(text), bool)


def map_distinct(text: pa.Array, convert: Callable[[str], Any], dtype: Any = object) -> np.ndarray:
    """Convert each distinct cell once. Missing cells become None, or its equal in `dtype`."""
    encoded = text.dictionary_encode()
    converted = np.array([*map(convert, encoded.dictionary.to_pylist()), None], dtype)
    return converted[encoded.indices.fill_null(len(converted) - 1).to_numpy()]


def respell(text: pa.Array, convert: Callable[[str], str | None]) -> pa.Array:
    return pa.array(map_distinct(text, convert), pa.large_string())


def plain_number(cell: str) -> float | None:
    """The value of a code such as -99 or 2,5, which has no thousands and so needs no decimal mark."""
    return float(cell.replace(",", ".").replace("−", "-")) if _PLAIN_NUMBER.fullmatch(cell) else None
