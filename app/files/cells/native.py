"""Cells that arrive with a type of their own, from JSON, Parquet or a workbook, and need no parsing."""

import numpy as np
import pyarrow as pa

from app.files.cells.text import ColumnLocation, as_text
from app.files.table import Cells

_NULL = type(None)


def refuse_nested(cells: Cells, location: ColumnLocation) -> None:
    if isinstance(cells, list) and {list, dict} & set(map(type, cells)):
        rows = [row for row, cell in enumerate(cells) if isinstance(cell, list | dict)]
        raise location.refuse(
            "holds lists or objects", as_text(cells), rows, "Give each value a column of its own."
        )


def as_numbers(cells: Cells) -> np.ndarray | None:
    """The column as floats, if the file itself stored every cell as a number."""
    if isinstance(cells, list):
        if not set(map(type, cells)) <= {int, float, _NULL}:
            return None
        try:
            return np.array(cells, float)
        except OverflowError:
            return None
    if pa.types.is_decimal(cells.type):
        cells = cells.cast(pa.string())  # a direct cast does not round to the nearest float
    elif not (pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type)):
        return None
    return cells.cast(pa.float64(), safe=False).to_numpy()
