"""A table before and after its cells are given types."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from app.files.errors import FileError, quoted, quoted_list
from app.files.names import Headers
from app.files.options import ColumnReading
from gbmixed_core.errors import did_you_mean
from gbmixed_core.tables import Finding
from gbmixed_core.tables.tables import take_cells

# Arrow arrays come from CSV and Parquet, and lists of JSON values from JSON and workbooks.
Cells: TypeAlias = pa.ChunkedArray | list[Any]


@dataclass(frozen=True)
class RowLabels:
    """Where each row of the table stands in the file, counted from 1 as its owner would."""

    noun: str = "row"
    numbers: Sequence[int] | np.ndarray | None = None  # of the file's data rows
    positions: np.ndarray | None = None  # among those, if the table was filtered or reshaped

    def __call__(self, row: int) -> str:
        position = self.position(row)
        return f"{self.noun} {position + 1 if self.numbers is None else self.numbers[position]}"

    def position(self, row: int) -> int:
        return int(row if self.positions is None else self.positions[row])

    def take(self, rows: np.ndarray) -> "RowLabels":
        return replace(self, positions=rows if self.positions is None else self.positions[rows])


@dataclass(frozen=True)
class Codebook:
    """What a file declares about a column, as SAS, SPSS, Stata and Parquet can. Cells hold the codes."""

    label: str | None = None
    value_labels: Mapping[str, str] = field(default_factory=dict)  # by code; 1.0 is written "1"
    missing: Sequence[float | str] = ()  # codes that are already null in the cells
    missing_range: tuple[float, float] | None = None  # likewise, with both ends, which are finite
    is_category: bool = False
    order: Sequence[str] = ()  # the levels of an ordered categorical of text


@dataclass
class Grid:
    """Headers and untyped cells: what every file format is reduced to."""

    headers: list[str]
    cells: list[Cells]
    n_rows: int
    row_label: RowLabels = field(default_factory=RowLabels)
    delimiter: str | None = None
    # Records can leave a key out. For each column in which some do, a mask of those rows.
    absent: dict[str, np.ndarray] = field(default_factory=dict)
    codebooks: dict[str, Codebook] = field(default_factory=dict)  # by header
    warnings: list[str] = field(default_factory=list)
    was_wide: bool = False

    def codebook(self, position: int) -> Codebook:
        """What the file declares about that column, which may be nothing."""
        return self.codebooks.get(self.headers[position], Codebook())

    def position_for_option(self, name: str, option: str) -> int:
        """The position of a column that one of the read options names. An unknown name is refused."""
        position = Headers(self.headers).find(name)
        if position is None:
            detail = f"The option `{option}` names {quoted(name)}, which is no column."
            raise FileError(detail + did_you_mean(name, self.headers), "read_options", column=name)
        return position

    def take(self, rows: np.ndarray) -> "Grid":
        """These rows, each still labelled as in the file."""
        absent = {name: mask[rows] for name, mask in self.absent.items() if mask[rows].any()}
        cells = [take_rows(cells, rows) for cells in self.cells]
        return replace(
            self, cells=cells, n_rows=len(rows), row_label=self.row_label.take(rows), absent=absent
        )


def take_rows(cells: Cells, rows: np.ndarray) -> Cells:
    return [cells[row] for row in rows.tolist()] if isinstance(cells, list) else cells.take(rows)


@dataclass(frozen=True)
class Table:
    """Typed columns that the engine accepts, and how they were read."""

    columns: dict[str, list[Any] | np.ndarray]
    n_rows: int
    readings: list[ColumnReading]
    findings: list[Finding]
    row_label: RowLabels
    unread: Sequence[str] = ()
    # In training, those of the unread columns that may explain a fault in the others.
    spare: Mapping[str, np.ndarray] = field(default_factory=dict)
    labels: Mapping[str, str] = field(default_factory=dict)  # the file's own, by column
    was_wide: bool = False
    # In a request to a trained model, by column: the records that leave it out, and its cells as they came.
    omitted: Mapping[str, np.ndarray] = field(default_factory=dict)
    copied: Mapping[str, list[Any]] = field(default_factory=dict)

    @property
    def warnings(self) -> list[str]:
        return [finding.in_full for finding in self.findings]

    def take(self, rows: np.ndarray) -> "Table":
        columns = {name: take_cells(cells, rows) for name, cells in self.columns.items()}
        return replace(
            self,
            columns=columns,
            n_rows=len(rows),
            row_label=self.row_label.take(rows),
            omitted={name: mask[rows] for name, mask in self.omitted.items()},
            copied={name: [cells[row] for row in rows.tolist()] for name, cells in self.copied.items()},
        )

    def resolve(self, name: str) -> str:
        """The key in `columns` that a user means by `name`."""
        if name in self.columns:
            return name
        names = list(self.columns)
        position = Headers(names).find(name)
        if position is not None:
            return names[position]
        listed = quoted_list([*self.unread, *names], 20)
        hint = did_you_mean(name, self.unread) or did_you_mean(name, names) or f" The columns are {listed}."
        raise FileError(f"There is no column {quoted(name)}.{hint}", column=name)
