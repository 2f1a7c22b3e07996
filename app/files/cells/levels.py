"""A binary or ordinal target whose levels are known: each cell as the level that it names."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from app.files.cells.codes import MissingCodes
from app.files.cells.labels import TRUTH, is_boolean, plain_spelling
from app.files.cells.reader import Column, ColumnRequest
from app.files.cells.text import MISSING, as_text, map_distinct, plain_number
from app.files.errors import quoted
from app.files.options import ColumnReading, ReadOptions
from app.files.table import Cells, Codebook
from gbmixed_core.tables import Finding, label
from gbmixed_core.tables.columns import fold_level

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


def read_levels(cells: Cells, request: ColumnRequest, codebook: Codebook, options: ReadOptions) -> Column:
    """Each cell as the level that it names. One that names none is passed on, for the engine to refuse."""
    reading = request.known or _first_reading(request, codebook, options)
    names, missing = LevelNames(reading.levels), MissingCodes(reading.missing, reading.missing_range)
    value_labels = reading.value_labels

    def level_of(cell: str) -> str | None:
        # The training file holds codes. A later row may hold either, and a label may look like a code.
        is_label = request.known is not None and cell in value_labels.values()
        text = cell if is_label else value_labels.get(label(cell) or "", cell)
        if level := names.named(text):
            return level
        if _is_missing(cell, missing) or _is_missing(text, missing):
            return None
        is_unlabelled_code = bool(value_labels) and plain_number(text) is not None
        return text if is_unlabelled_code else names.meant(text) or text

    folded = {level.casefold() for level in reading.levels}
    text = as_text(cells, not_missing=[word for word in MISSING if word.casefold() in folded])
    return Column(reading, map_distinct(text, level_of))


def codes_note(name: str, value_labels: Mapping[str, str]) -> Finding:
    """Say what a target's codes stand for, since where 1 is yes and 2 is no, the higher level is no."""
    meanings = ", ".join(
        f"{code} is {quoted(text)}" for code, text in [*value_labels.items()][:_CODES_LISTED]
    )
    detail = (
        f"The levels of column {quoted(name)} are its codes, in order: {meanings}"
        f"{', …' if len(value_labels) > _CODES_LISTED else '.'} To use the labels, list them in `levels`, "
        "lowest first."
    )
    return Finding(detail, name)


def _first_reading(request: ColumnRequest, codebook: Codebook, options: ReadOptions) -> ColumnReading:
    return ColumnReading(
        name=request.name,
        kind="category",
        levels=list(request.levels),
        value_labels=_labels_if_listed(LevelNames(request.levels), codebook.value_labels),
        **MissingCodes.declared(options, codebook).for_reading,
    )


def _labels_if_listed(names: LevelNames, value_labels: Mapping[str, str]) -> dict[str, str]:
    """The value labels if the levels list those, and none if the levels list the codes.

    If both fit, numbers are codes and words are labels.
    """
    n_codes, n_labels = names.count_among(value_labels), names.count_among(value_labels.values())
    lists_labels = n_labels > n_codes or (n_labels == n_codes and not names.are_numbers)
    return dict(value_labels) if lists_labels else {}


def _is_missing(cell: str, missing: MissingCodes) -> bool:
    if (number := plain_number(cell)) is not None:
        return bool(np.isnan(missing.in_numbers(np.array(number))))
    return cell in MISSING or missing.includes(cell)


def _folded(cell: str) -> str:
    return fold_level(plain_spelling(cell))
