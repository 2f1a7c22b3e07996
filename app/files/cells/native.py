"""Cells that arrive with a type of their own, from JSON, Parquet or a workbook, and need no parsing."""

from typing import Any

import numpy as np
import pyarrow as pa

from app.files.cells.dates import parse_date
from app.files.cells.labels import read_boolean
from app.files.cells.text import MISSING, Place, as_text
from app.files.names import tidy
from app.files.options import ColumnReading
from app.files.table import Cells

_NULL = type(None)
_FEW_ROWS = 200


def refuse_nested(cells: Cells, place: Place) -> None:
    if isinstance(cells, list) and {list, dict} & set(map(type, cells)):
        rows = [row for row, cell in enumerate(cells) if isinstance(cell, list | dict)]
        raise place.refuse(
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


def as_trained(cells: list[Any], known: ColumnReading) -> list[Any] | None:
    """A few ordinary JSON cells, read without Arrow, whose calls would dominate a one-row request.

    None if any cell needs the full reader.
    """
    if len(cells) > _FEW_ROWS:
        return None
    kind = known.kind
    values: list[Any] = []
    for cell in cells:
        form = type(cell)
        if cell is None or (form is float and kind == "number") or (form is bool and kind == "boolean"):
            values.append(cell)
        elif form is int and abs(cell) < 2**53 and kind in ("number", "category", "text"):
            values.append(str(cell) if kind == "text" else cell)
        elif form is str and (value := _text_as_trained(tidy(cell), known)) is not None:
            values.append(value)
        else:
            return None
    return values


def _text_as_trained(cell: str, known: ColumnReading) -> Any:
    if cell in MISSING or known.decimal or known.binary:
        return None
    match known.kind:
        case "text" if "+" not in cell and "." not in cell:
            return cell
        case "category":
            return cell
        case "boolean":
            return read_boolean(cell)
        case "date" if cell[4:5] == "-":
            return parse_date(cell, None)
    return None
