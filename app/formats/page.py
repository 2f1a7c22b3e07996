"""Finding the table on a page: its header below any title, and the columns and rows that are not data."""

import re
from collections.abc import Sequence
from typing import Any

import pyarrow.compute as pc

from gbmixed_core.errors import InputError
from gbmixed_core.findings import note, quoted, repaired
from gbmixed_core.tables.cells.text import as_text, matches
from gbmixed_core.tables.grid import Cells, Grid
from gbmixed_core.tables.values import normalise

HEAD_ROWS = 100

_FIGURE = re.compile(r"[-+−(]?[.,]?\d[\d\s.,'/:TZ+-]*(?:[eE][-+]?\d+)?\)?")
# What pandas and readr call a nameless column once it has been read and saved again.
_PLACEHOLDER = re.compile(r"Unnamed: \d+(\.\d+)?|\.\.\.\d+|__index_level_\d+__")
_TOTALS = re.compile(r"(grand )?totals?:?|sum:?|summe:?|gesamt:?|mean:?|average:?", re.IGNORECASE)


def find_header(rows: Sequence[Sequence[str]]) -> int:
    """Which of a page's first rows is the header: the fullest one above the data.

    Titles, export details and group headings name fewer columns than the header below them does.
    """
    filled = {
        index: cells
        for index, row in enumerate(rows)
        if (cells := {column: cell.strip() for column, cell in enumerate(row) if cell.strip()})
    }
    if not filled:
        raise InputError(f"The first {HEAD_ROWS} rows are empty. Put the table at the top.")
    body = list(filled.values())[len(filled) // 2 :]
    used = sorted({column for cells in body for column in cells})
    numeric = {
        column
        for column in used
        if 2 * sum(bool(_FIGURE.fullmatch(cells.get(column, ""))) for cells in body) >= len(body)
    }
    header, most_named = None, -1
    for index, cells in filled.items():
        n_figures = sum(bool(_FIGURE.fullmatch(cells.get(column, ""))) for column in numeric)
        if n_figures and n_figures == len(numeric) and 2 * len(cells) > len(used):
            break
        if n_figures and 2 * n_figures >= len(numeric & cells.keys()):
            continue
        # The first column does not count, because row numbers have no name.
        n_named = len(cells.keys() - {used[0]}) if len(used) > 1 else len(cells)
        if n_named > most_named:
            header, most_named = index, n_named
    if header is None:
        raise InputError(
            f"Row {min(filled) + 1} holds data, and no row above it names the columns. Add a header row."
        )
    return header


def drop_nameless_columns(grid: Grid) -> None:
    """Remove them from the grid, with a warning for any that holds something, and tidy the other names."""
    kept = []
    for position, header in enumerate(grid.headers):
        if normalise(header) and not _PLACEHOLDER.fullmatch(normalise(header)):
            kept.append(position)
        elif (text := as_text(grid.cells[position]).drop_null()) and not matches(text, r"\d+").all():
            words = "Column {number} has no name and was left out. Name it to use it."
            grid.findings.append(note("nameless_column", words, number=position + 1))
        elif len(text):
            words = "Column {number} has no name and was left out as row numbers."
            grid.findings.append(repaired("nameless_row_numbers", words, number=position + 1))
    grid.headers = [normalise(grid.headers[position]) for position in kept]
    grid.cells = [grid.cells[position] for position in kept]


def refuse_totals(grid: Grid) -> None:
    """Refuse a closing row of totals, which would pass for one more cluster with enormous values."""
    if grid.n_rows < 3:
        return
    for row in range(max(2, grid.n_rows - 3), grid.n_rows):
        words = [
            (cells, word)
            for cells in grid.cells
            if (word := _cell(cells, row)) and not _FIGURE.fullmatch(word)
        ]
        if len(words) == 1 and _TOTALS.fullmatch(words[0][1]):
            cells, word = words[0]
            if pc.equal(as_text(cells), word).true_count == 1:
                raise InputError(
                    f"The label {quoted(word)} in {grid.row_names(row)} marks a row of totals, not an "
                    "observation. Delete that row.",
                    row=row,
                )


def _cell(cells: Cells, row: int) -> str:
    cell: Any = cells[row] if isinstance(cells, list) else cells[row].as_py()
    return "" if cell is None else str(cell).strip()
