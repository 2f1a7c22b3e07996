"""A binary or ordinal target whose levels are known: each cell as the level that it names."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa

from gbmixed_core.findings import Finding, note, quoted
from gbmixed_core.tables.column import Column
from gbmixed_core.tables.grid import Cells
from gbmixed_core.tables.values import fold_level, label, plain_spelling

from .labels import TRUTH, MissingCodes, is_boolean
from .text import MISSING, as_text, map_distinct, plain_number

_CODES_LISTED = 8


@dataclass(frozen=True)
class LevelNames:
    levels: Sequence[str]  # lowest first

    def named(self, cell: str) -> str | None:
        """The level that the cell spells, in any letter case and spacing, or equals as a number."""
        if cell in self.levels:
            return cell
        return self._by_spelling.get(_folded(cell)) or self._by_number.get(plain_number(cell))

    def meant(self, cell: str) -> str | None:
        """Of two levels that are a yes and a no, the one for which the cell is another word."""
        return self._by_truth.get(cell.lower())

    def count_among(self, cells: Iterable[str]) -> int:
        return len({self.named(cell) or self.meant(cell) for cell in cells} - {None})

    @property
    def are_numbers(self) -> bool:
        return len(self._by_number) == len(self.levels)

    @cached_property
    def _by_spelling(self) -> dict[str, str]:
        return {_folded(level): level for level in self.levels}

    @cached_property
    def _by_number(self) -> dict[float | None, str]:
        return {number: level for level in self.levels if (number := plain_number(level)) is not None}

    @cached_property
    def _by_truth(self) -> dict[str, str]:
        level_of = {TRUTH.get(level.lower()): level for level in self.levels}
        are_opposites = len(self.levels) == 2 and level_of.keys() == {False, True}
        if not (are_opposites and (self.are_numbers or is_boolean(pa.array(self.levels)))):
            return {}
        # Where yes is the lower level, a 1 could mean either yes or the higher level.
        takes_digits = self.levels[1] == level_of[True]
        return {word: level_of[truth] for word, truth in TRUTH.items() if takes_digits or word.isalpha()}


def read_levels(cells: Cells, column: Column, may_hold_labels: bool) -> np.ndarray:
    """Each cell as the level that it names. One that names none is passed on, to be refused with its row."""
    names, missing = LevelNames(column.levels), MissingCodes(column.missing, column.missing_range)
    value_labels = column.value_labels

    def level_of(cell: str) -> str | None:
        # The training file holds codes. A later row may hold either, and a label may look like a code.
        is_label = may_hold_labels and cell in value_labels.values()
        text = cell if is_label else value_labels.get(label(cell) or "", cell)
        if level := names.named(text):
            return level
        if _is_missing(cell, missing) or _is_missing(text, missing):
            return None
        is_unlabelled_code = bool(value_labels) and plain_number(text) is not None
        return text if is_unlabelled_code else names.meant(text) or text

    folded = {level.casefold() for level in column.levels}
    text = as_text(cells, not_missing=[word for word in MISSING if word.casefold() in folded])
    return map_distinct(text, level_of)


def codes_finding(name: str, value_labels: Mapping[str, str]) -> Finding:
    """Say what a target's codes stand for, since where 1 is yes and 2 is no, the higher level is no."""
    meanings = ", ".join(
        f"{code} is {quoted(text)}" for code, text in [*value_labels.items()][:_CODES_LISTED]
    )
    words = (
        "The levels of column {column} are its codes, in order: {meanings} To use the labels, list them in "
        "`levels`, lowest first."
    )
    ending = ", …" if len(value_labels) > _CODES_LISTED else "."
    return note("levels_are_codes", words, name, meanings=meanings + ending)


def with_levels(column: Column, levels: Sequence[str], value_labels: Mapping[str, str]) -> Column:
    """The target with its levels. It keeps the value labels only if the levels list those, and not the codes.

    If both fit, numbers are codes and words are labels.
    """
    names = LevelNames(levels)
    n_codes, n_labels = names.count_among(value_labels), names.count_among(value_labels.values())
    lists_labels = n_labels > n_codes or (n_labels == n_codes and not names.are_numbers)
    return replace(column, levels=tuple(levels), value_labels=value_labels if lists_labels else {})


def _is_missing(cell: str, missing: MissingCodes) -> bool:
    if (number := plain_number(cell)) is not None:
        return bool(np.isnan(missing.in_numbers(np.array(number))))
    return cell in MISSING or missing.includes(cell)


def _folded(cell: str) -> str:
    return fold_level(plain_spelling(cell))
