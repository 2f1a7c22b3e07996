"""Excel and OpenDocument workbooks."""

import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from app.files.errors import FileError, quoted
from app.files.formats.layout import HEAD_ROWS, drop_nameless_columns, find_header, refuse_totals
from app.files.formats.workbook_process import DAMAGED, ENCRYPTED
from app.files.names import fold
from app.files.options import ReadLimits
from app.files.table import Cells, Grid, RowLabels
from gbmixed_core.errors import did_you_mean

_PROCESS = Path(__file__).with_name("workbook_process.py")
_TIMEOUT_SECONDS = 600


@dataclass(frozen=True)
class _Sheet:
    name: str
    visible: bool
    first_row: int
    height: int
    has_digits: bool
    columns: list[bytes]  # each a JSON list, parsed only if this sheet is chosen

    @property
    def is_table(self) -> bool:
        return self.visible and self.has_digits and self.height > 1 and len(self.columns) > 1


def read_workbook(content: bytes, sheet_name: str | None, limits: ReadLimits) -> Grid:
    sheets = list(_read_sheets(content, limits))
    sheet = _named(sheets, sheet_name) if sheet_name else _only_table(sheets)
    limits.check_shape(sheet.height - HEAD_ROWS, len(sheet.columns))
    grid = _to_grid(sheet)
    limits.check_shape(grid.n_rows, len(grid.headers))
    if not sheet_name and sum(other.height > 0 for other in sheets) > 1:
        grid.warnings.append(
            f"Only the sheet {quoted(sheet.name)} was read. Set the option `sheet` to read another."
        )
    return grid


def _read_sheets(content: bytes, limits: ReadLimits) -> Iterator[_Sheet]:
    try:
        process = subprocess.run(
            [sys.executable, "-P", _PROCESS, str(limits.max_expanded_bytes)],
            input=content,
            capture_output=True,
            timeout=_TIMEOUT_SECONDS,
        )
    except subprocess.TimeoutExpired as error:
        raise FileError("The workbook took too long to read. Save the sheet as CSV.") from error
    if process.returncode == ENCRYPTED:
        raise FileError("The workbook is protected by a password. Save a copy without one.")
    if process.returncode == DAMAGED:
        raise FileError("The file is damaged, or is not a workbook. Save it again as .xlsx or CSV.")
    if process.returncode == 1:  # Python itself failed, which is no fault of the file
        raise RuntimeError(f"The workbook reader could not run: {process.stderr.decode()[-500:]}")
    if process.returncode:
        raise limits.too_large()
    lines = iter(process.stdout.splitlines())
    for line in lines:
        about = orjson.loads(line)
        columns = [next(lines) for _ in range(about.pop("width"))]
        yield _Sheet(**about, columns=columns)


def _named(sheets: list[_Sheet], name: str) -> _Sheet:
    for sheet in sheets:
        if fold(sheet.name) == fold(name):
            return sheet
    hint = did_you_mean(name, [sheet.name for sheet in sheets]) or f" Its sheets are {_listed(sheets)}."
    raise FileError(f"The workbook has no sheet {quoted(name)}.{hint}", field="sheet")


def _only_table(sheets: list[_Sheet]) -> _Sheet:
    tables = [sheet for sheet in sheets if sheet.is_table] or [sheet for sheet in sheets if sheet.height]
    if not tables:
        raise FileError("The workbook is empty. Export it again.")
    if len(tables) > 1:
        raise FileError(
            f"The workbook has several sheets with data: {_listed(tables)}. Name one in the option `sheet`.",
            field="sheet",
        )
    return tables[0]


def _listed(sheets: list[_Sheet]) -> str:
    return ", ".join(quoted(sheet.name) for sheet in sheets[:20])


def _to_grid(sheet: _Sheet) -> Grid:
    columns: list[list[Any]] = [orjson.loads(column) for column in sheet.columns]
    head = [list(map(_shown, row)) for row in zip(*(column[:HEAD_ROWS] for column in columns), strict=True)]
    header = find_header(head)
    rows = [
        row for row in range(header + 1, sheet.height) if any(column[row] is not None for column in columns)
    ]
    cells: list[Cells] = [[column[row] for row in rows] for column in columns]
    grid = Grid(head[header], cells, len(rows), RowLabels("row", np.array(rows) + sheet.first_row))
    drop_nameless_columns(grid)
    refuse_totals(grid)
    return grid


def _shown(cell: Any) -> str:
    if cell is None:
        return ""
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)
