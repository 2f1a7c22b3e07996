"""Excel and OpenDocument workbooks."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import orjson

from app.decoders.protocol import Refusal
from app.formats.decoding import run_decoder
from app.formats.options import ReadLimits, ReadOptions
from app.formats.page import HEAD_ROWS, drop_nameless_columns, find_header, refuse_totals
from gbmixed_core.errors import InputError, did_you_mean
from gbmixed_core.findings import Choice, Finding, RowNames, note, question, quoted, quoted_list
from gbmixed_core.tables.grid import Cells, Grid
from gbmixed_core.tables.values import fold

_SHEETS_LISTED = 20
_REFUSALS = {
    Refusal.ENCRYPTED: "The workbook is protected by a password. Save a copy without one.",
    Refusal.DAMAGED: "The file is damaged, or is not a workbook. Save it again as .xlsx or CSV.",
}


@dataclass(frozen=True)
class _Sheet:
    name: str
    visible: bool
    first_row: int
    height: int
    has_digits: bool
    hidden_rows: list[list[int]] | None  # the first and last of each run, from 0; None if they are unknown
    unsaved_formula: str | None  # the address of a cell that has a formula and no value
    columns: list[memoryview]  # each a JSON list, parsed only if this sheet is chosen

    @property
    def is_table(self) -> bool:
        return self.visible and self.has_digits and self.height > 1 and len(self.columns) > 1


def read_workbook(content: bytes, options: ReadOptions, limits: ReadLimits) -> Grid:
    sheets, sheet_name = list(_read_sheets(content, limits)), options.sheet
    sheet = _named(sheets, sheet_name) if sheet_name else _only_table(sheets)
    limits.check_shape(sheet.height - HEAD_ROWS, len(sheet.columns))
    grid = _to_grid(sheet, options.hidden_rows)
    limits.check_shape(grid.n_rows, len(grid.headers))
    if not sheet_name and sum(other.height > 0 for other in sheets) > 1:
        words = "Only the sheet {sheet} was read. Set the option `sheet` to read another."
        grid.findings.append(note("other_sheets", words, sheet=quoted(sheet.name)))
    return grid


def _read_sheets(content: bytes, limits: ReadLimits) -> Iterator[_Sheet]:
    frames = run_decoder("workbook", content, limits, _REFUSALS, crash_means=Refusal.TOO_LARGE)
    for frame in frames:
        about = orjson.loads(frame)
        columns = [next(frames) for _ in range(about.pop("width"))]
        yield _Sheet(**about, columns=columns)


def _named(sheets: list[_Sheet], name: str) -> _Sheet:
    for sheet in sheets:
        if fold(sheet.name) == fold(name):
            return sheet
    hint = did_you_mean(name, [sheet.name for sheet in sheets]) or f" Its sheets are {_listed(sheets)}."
    raise InputError(f"The workbook has no sheet {quoted(name)}.{hint}", field="sheet")


def _only_table(sheets: list[_Sheet]) -> _Sheet:
    tables = [sheet for sheet in sheets if sheet.is_table] or [sheet for sheet in sheets if sheet.height]
    if not tables:
        raise InputError("The workbook is empty. Export it again.")
    if len(tables) > 1:
        raise InputError(
            f"The workbook has several sheets with data: {_listed(tables)}. Name one in the option `sheet`.",
            field="sheet",
        )
    return tables[0]


def _listed(sheets: list[_Sheet]) -> str:
    return quoted_list([sheet.name for sheet in sheets], _SHEETS_LISTED)


def _to_grid(sheet: _Sheet, hidden_rows: str | None) -> Grid:
    columns: list[list[Any]] = [orjson.loads(column) for column in sheet.columns]
    head = [list(map(_shown, row)) for row in zip(*(column[:HEAD_ROWS] for column in columns), strict=True)]
    header = find_header(head)
    rows = [
        row for row in range(header + 1, sheet.height) if any(column[row] is not None for column in columns)
    ]
    is_hidden = np.zeros(sheet.first_row + sheet.height, bool)
    for first, last in sheet.hidden_rows or ():
        is_hidden[first + 1 : last + 2] = True
    if hidden_rows == "skip":
        rows = [row for row in rows if not is_hidden[row + sheet.first_row]]
    cells: list[Cells] = [[column[row] for row in rows] for column in columns]
    row_numbers = np.array(rows, int) + sheet.first_row
    grid = Grid(head[header], cells, len(rows), RowNames("row", row_numbers))
    drop_nameless_columns(grid)
    refuse_totals(grid)
    grid.findings += _layout_findings(
        sheet, [] if hidden_rows else row_numbers[is_hidden[row_numbers]].tolist()
    )
    return grid


def _layout_findings(sheet: _Sheet, hidden: list[int]) -> Iterator[Finding]:
    """`hidden` are the numbers of rows. A filter may be a choice of rows, or only a view of them."""
    name = quoted(sheet.name)
    if sheet.hidden_rows is None:
        words = (
            "The workbook could not be checked for hidden rows and merged cells. If it has any, save it "
            "again as .xlsx."
        )
        yield note("layout_unchecked", words)
    if hidden:
        words = "The sheet {sheet} hides or filters out {n} of its rows, from row {first}. Do they count?"
        skip = Choice.of_option("No, leave them out", hidden_rows="skip")
        counts: dict[str, Any] = {"first": hidden[0], "n": f"{len(hidden):,}"}
        yield question("hidden_rows", words, sheet=name, **counts, choices=[skip], as_is="Yes, use every row")
    if sheet.unsaved_formula:
        words = (
            "The sheet {sheet} has formulas that were saved without their values, as in {cell}. Open the "
            "file in a spreadsheet, and save it again."
        )
        as_is = "Go on without those values"
        yield question("unsaved_formulas", words, sheet=name, cell=sheet.unsaved_formula, as_is=as_is)


def _shown(cell: Any) -> str:
    if cell is None:
        return ""
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)
