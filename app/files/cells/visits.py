"""A time column that holds the names of visits."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.files.cells.text import ColumnLocation, map_distinct, plain_number, present
from app.files.errors import FileError, quoted
from app.files.names import fold
from gbmixed_core.tables.visit_labels import time_unit, visit_time


@dataclass(frozen=True)
class VisitNames:
    given: Mapping[str, float]  # the option `times`
    unit: str | None  # in which the other names are read; None if they cannot be

    @classmethod
    def of(cls, text: pa.Array, given: Mapping[str, float]) -> Self | None:
        """How to read this column's names, or None if it names no visit."""
        names = cls(given, time_unit([*pc.unique(text).drop_null().to_pylist(), *given], given))
        return names if given or names.unit else None

    @cached_property
    def _given_folded(self) -> dict[str, float]:
        return {fold(name): time for name, time in self.given.items()}

    def is_given(self, cell: str) -> bool:
        return fold(cell) in self._given_folded

    def time(self, cell: str) -> float | None:
        time = self._given_folded.get(fold(cell), plain_number(cell))
        return visit_time(cell, self.unit) if time is None and self.unit else time

    def read(self, text: pa.Array, location: ColumnLocation) -> np.ndarray:
        times = map_distinct(text, self.time, float)
        unknown = np.flatnonzero(np.isnan(times) & present(text))
        if len(unknown):
            _, first_of_each = np.unique(text.take(unknown).to_pylist(), return_index=True)
            raise location.refuse(
                "names visits whose time is not known",
                text,
                np.sort(unknown[first_of_each]),
                "Give each a number in the option `times`, or leave its rows out.",
                option="times",
            )
        return times


def refuse_renumbering(column: str, given: Mapping[str, float]) -> None:
    if numbers := [name for name, time in given.items() if plain_number(name) not in (None, time)]:
        raise FileError(
            f"The option `times` renumbers {quoted(numbers[0])}, so a later request's number could mean "
            "either. Put the times themselves in the column.",
            "read_options",
            column=column,
        )
