"""How messages name rows, and how to count them again as the user does."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace

import numpy as np

from gbmixed_core.errors import Fault, InputError

RowName = Callable[[int], str]  # from a position, counted from 0, to words such as "row 7"

_ROWS_LISTED = 5
# The words that may lead up to a row's name. Elsewhere, "row 7" may be part of a cell or a column's name.
_LEAD_INS = (r"\bin", r"\bfor", r"\baffects", r"\bbehind", r"\bthose of", r"\(first:", r"\d,", r"\d and")
_ROW = re.compile("(?:" + "|".join(f"(?<={words} )" for words in _LEAD_INS) + r")row (\d+)")
_noted: ContextVar[set[int] | None] = ContextVar("noted", default=None)


@contextmanager
def noting_rows() -> Iterator[set[int]]:
    """Collects every row that a message is about, of which its text names only the first few."""
    rows: set[int] = set()
    token = _noted.set(rows)
    try:
        yield rows
    finally:
        _noted.reset(token)


def _note(rows: Sequence[int] | np.ndarray) -> None:
    if (noted := _noted.get()) is not None:
        noted.update(map(int, rows))


def rows_named(rows: Sequence[int] | np.ndarray) -> str:
    """Words for the rows at these positions, such as "row 7" or "3 rows (first: row 7)"."""
    _note(rows)
    return f"row {rows[0] + 1}" if len(rows) == 1 else f"{len(rows)} rows (first: row {rows[0] + 1})"


def rows_listed(rows: Sequence[int] | np.ndarray) -> str:
    """Words that list the first few of these rows, for rows that the user must go and look at."""
    _note(rows)
    named = [f"row {row + 1}" for row in rows[:_ROWS_LISTED]]
    if len(rows) > _ROWS_LISTED:
        named.append(f"{len(rows) - _ROWS_LISTED:,} more")
    return listed(named)


def listed(words: Sequence[str]) -> str:
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"


def names_rows(warning: str) -> bool:
    return _ROW.search(warning) is not None


def rename_rows(warning: str, name: RowName, n_rows: int) -> str:
    """Rename the rows that `rows_named` or `rows_listed` wrote."""

    def renamed(found: re.Match[str]) -> str:
        position = int(found[1]) - 1
        return name(position) if 0 <= position < n_rows else found[0]

    return _ROW.sub(renamed, warning)


def among(kept: np.ndarray) -> RowName:
    """Names a row of a selection by its place in the whole table."""
    return lambda position: f"row {kept[position] + 1}"


@contextmanager
def rows_renamed(name: RowName, kept: np.ndarray | None = None) -> Iterator[None]:
    """Errors leave here with their rows renamed and, if they were the selection `kept`, renumbered."""

    def renamed(fault: Fault) -> Fault:
        if fault.row is None:
            return fault
        detail = re.sub(rf"\brow {fault.row + 1}\b", name(fault.row), fault.detail)
        return replace(fault, detail=detail, row=fault.row if kept is None else int(kept[fault.row]))

    try:
        yield
    except InputError as error:
        faults = dict.fromkeys(map(renamed, error.faults))  # several rows may stem from one of the user's
        raise type(error).of(list(faults)) from None
