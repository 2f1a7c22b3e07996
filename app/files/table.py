"""A table before and after its cells are given types."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from app.files.errors import FileError, quoted
from app.files.names import Headers
from app.files.options import ColumnReading
from gbmixed_core.errors import did_you_mean

# Arrow arrays come from CSV and Parquet, and lists of JSON values from JSON and workbooks.
Cells: TypeAlias = pa.ChunkedArray | list[Any]


@dataclass(frozen=True)
class RowLabels:
    """Where each row of the table stands in the file, counted from 1 as its owner would."""

    noun: str = "row"
    numbers: Sequence[int] | np.ndarray | None = None

    def __call__(self, position: int) -> str:
        return f"{self.noun} {position + 1 if self.numbers is None else self.numbers[position]}"


@dataclass(frozen=True)
class Codebook:
    """What a file declares about a column, as SAS, SPSS, Stata and Parquet can. Cells hold the codes."""

    label: str | None = None
    value_labels: Mapping[str, str] = field(default_factory=dict)  # by code; 1.0 is written "1"
    missing: Sequence[float | str] = ()  # codes that are already null in the cells
    missing_range: tuple[float, float] | None = None  # likewise, with both ends, which are finite
    is_category: bool = False


@dataclass
class Grid:
    """Headers and untyped cells: what every file format is reduced to."""

    headers: list[str]
    cells: list[Cells]
    n_rows: int
    row_label: RowLabels = field(default_factory=RowLabels)
    delimiter: str | None = None
    # Records can leave a key out. By column, the first row that does.
    absent: dict[str, int] = field(default_factory=dict)
    codebooks: dict[str, Codebook] = field(default_factory=dict)  # by header
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Table:
    """Typed columns that the engine accepts, and how they were read."""

    columns: dict[str, list[Any] | np.ndarray]
    n_rows: int
    readings: list[ColumnReading]
    warnings: list[str]
    row_label: RowLabels
    unread: Sequence[str] = ()

    def resolve(self, name: str) -> str:
        """The key in `columns` that a user means by `name`."""
        if name in self.columns:
            return name
        names = list(self.columns)
        position = Headers(names).find(name)
        if position is not None:
            return names[position]
        present = [*self.unread, *names]
        listed = ", ".join(map(quoted, present[:20])) + (", …" if len(present) > 20 else "")
        hint = did_you_mean(name, self.unread) or did_you_mean(name, names) or f" The columns are {listed}."
        raise FileError(f"There is no column {quoted(name)}.{hint}", column=name)
