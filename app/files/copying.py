"""Cells that an answer repeats, untyped, so that the caller can join it to the request."""

from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from app.files.cells.native import refuse_nested
from app.files.cells.text import ColumnLocation
from app.files.errors import FileError, quoted, quoted_list
from app.files.names import Headers
from app.files.table import Grid
from gbmixed_core.errors import did_you_mean

_COLUMNS_LISTED = 20


def copy_columns(names: Sequence[str], sent: Grid, reshaped: Grid) -> dict[str, list[Any]]:
    """These columns, with a cell for each row of `reshaped`, which may drop or repeat those of `sent`."""
    in_reshaped, in_sent = Headers(reshaped.headers), Headers(sent.headers)
    copied: dict[str, tuple[str, list[Any]]] = {}  # by header, so that no column is copied twice
    for name in dict.fromkeys(names):
        grid, headers = (sent, in_sent) if in_reshaped.find(name) is None else (reshaped, in_reshaped)
        if (position := headers.find(name)) is None:
            hint = (
                did_you_mean(name, sent.headers)
                or f" They have {quoted_list(sent.headers, _COLUMNS_LISTED)}."
            )
            raise FileError(f"include: the rows have no column {quoted(name)}.{hint}", "include", column=name)
        if grid.headers[position] not in copied:
            cells = _plain_cells(grid, position)
            if grid is not reshaped:  # one visit's column in a wide table
                cells = [cells[reshaped.row_label.position(row)] for row in range(reshaped.n_rows)]
            copied[grid.headers[position]] = name, cells
    return dict(copied.values())


def _plain_cells(grid: Grid, position: int) -> list[Any]:
    cells = grid.cells[position]
    refuse_nested(cells, ColumnLocation(grid.headers[position], grid.row_label))
    return cells if isinstance(cells, list) else cells.cast(pa.large_string()).to_pylist()
