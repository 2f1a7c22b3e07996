"""Cells as the numbers that they already are, or as trimmed text with null for each spelling of "missing"."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gbmixed_core.errors import InputError, refusal
from gbmixed_core.findings import Choice, Remedy, RowNames, listed, quoted, refused
from gbmixed_core.tables.grid import Cells
from gbmixed_core.tables.values import as_number, is_missing

# Exact spellings, because `Na`, `Nan` and `None` are real categories and names.
MISSING = frozenset(
    ["", ".", "NA", "N/A", "n/a", "#N/A", "#NA", "<NA>", "NaN", "nan", "NaT", "NULL", "null", "Null", "\\N"]
)
# Among numbers and dates they cannot be, so there any letter case will do.
MISSING_FOLDED = frozenset(word.lower() for word in MISSING)

DITTO_MARKS = frozenset(["-", "--", "–", "—", '"', "''", "〃", "^"])  # and dashes for a blank
_MISSING = pa.array(sorted(MISSING))
_LONGEST_MISSING = max(map(len, MISSING))
_PADDING = " \t\r\n\0\xa0\u2009\u200b\u202f\u3000\ufeff"
_LOOKS_GROUPED = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
_PLAIN_NUMBER = re.compile(r"[+\-−]?(?:\d+(?:\.\d*|,\d\d?)?|\.\d+)")
_NESTED = (list, dict, tuple, set, np.ndarray)
_CELLS_NAMED, _VALUES_OFFERED = 5, 50


@dataclass(frozen=True)
class ColumnLocation:
    """A column, for messages about its cells."""

    name: str
    row_names: RowNames

    def refuse(
        self,
        rule: str,
        text: pa.Array,
        rows: Any,
        advice: str,
        option: Remedy | None = None,
        choices: Sequence[Choice] = (),
    ) -> InputError:
        """An error that states the rule, then quotes the first cells that break it.

        `advice` has only our own words. `option` is the one that would take those cells' values, if any.
        """
        first = [f"{quoted(str(text[int(row)]))} in {self.row_names(row)}" for row in rows[:_CELLS_NAMED]]
        named = dict.fromkeys(first)  # a wide table's cell recurs at each visit
        more = f" and {len(rows) - _CELLS_NAMED:,} more" if len(rows) > _CELLS_NAMED else ""
        values = pc.unique(text.take(rows))[:_VALUES_OFFERED].to_pylist() if option else []
        if option == "missing":
            choices = [
                Choice.of_option(f"Treat {listed(list(map(quoted, values)))} as missing", missing=values)
            ]
        reason = f"Column {quoted(self.name)} {rule}: {', '.join(named)}{more}."
        offers: dict[str, Any] = {"remedy": option, "values": tuple(values), "choices": tuple(choices)}
        finding = refused(f"{{reason}} {advice}", self.name, reason=reason, **offers)
        return refusal(finding, row=self.row_names.position(rows[0]))


def refuse_nested(cells: Cells, location: ColumnLocation) -> None:
    if isinstance(cells, list) and not set(map(type, cells)).isdisjoint(_NESTED):
        rows = [row for row, cell in enumerate(cells) if isinstance(cell, _NESTED)]
        raise location.refuse(
            "holds lists or objects", as_text(cells), rows, "Give each value a column of its own."
        )


def as_numbers(cells: Cells) -> np.ndarray | None:
    """The column as floats, if its source holds every cell as a number."""
    if isinstance(cells, list):
        if not set(map(type, cells)) <= {int, float, type(None)}:
            return None
        try:
            return np.array(cells, float)
        except OverflowError:
            return None
    if pa.types.is_decimal(cells.type):
        cells = cells.cast(pa.string())  # a direct cast does not round to the nearest float
    elif not (pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type)):
        return None
    return cells.cast(pa.float64(), safe=False).to_numpy()


def float_type(cells: Cells) -> type[np.floating] | None:
    """The type of the floats that the source holds, if it holds floats."""
    if isinstance(cells, list) or not pa.types.is_floating(cells.type):
        return None
    return cells.type.to_pandas_dtype()


def as_text(cells: Cells, not_missing: Collection[str] = ()) -> pa.Array:
    if isinstance(cells, list):
        text = pa.array([cell if type(cell) is str else _spell(cell) for cell in cells], pa.large_string())
    else:
        text = cells.cast(pa.large_string()).combine_chunks()
    if _may_be_padded(text):
        text = pc.utf8_trim(text, _PADDING)
    # Only the short cells are looked up, which in a column of measurements is hardly any.
    is_blank = pc.binary_length(text).fill_null(_LONGEST_MISSING + 1).to_numpy() <= _LONGEST_MISSING
    spellings = pa.array(MISSING.difference(not_missing)) if not_missing else _MISSING
    is_blank[is_blank] = pc.is_in(text.filter(is_blank), spellings).to_numpy(zero_copy_only=False)
    return pc.if_else(is_blank, None, text) if is_blank.any() else text


def _may_be_padded(text: pa.Array) -> bool:
    """Whether any byte is a space, a control character or, being negative, part of one beyond ASCII."""
    characters = text.buffers()[2]
    return characters is not None and np.frombuffer(characters, np.int8).min(initial=ord("0")) <= ord(" ")


def _spell(cell: Any) -> str | None:
    """A value from JSON, a workbook or a data frame as the text that a CSV file would hold."""
    if is_missing(cell):
        return None
    if isinstance(cell, bool | np.bool_):
        return str(cell).lower()
    if isinstance(cell, date):
        return cell.isoformat().removesuffix("T00:00:00")
    if isinstance(cell, str | int | np.integer | np.float32) or (number := as_number(cell)) is None:
        return str(cell)
    if number.is_integer() and abs(number) < 1e15:
        return str(int(number))
    # The source held this as a number. A fourth decimal stops 1.234 from passing for a thousand and more.
    return f"{number!r}0" if _LOOKS_GROUPED.fullmatch(repr(number)) else repr(number)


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
