"""A short cut for a few ordinary JSON values. The full reader would cost more than their prediction."""

from typing import Any

from gbmixed_core.tables.column import Column
from gbmixed_core.tables.grid import Cells
from gbmixed_core.tables.values import days, label, normalise

from .dates import parse_date
from .labels import MissingCodes, read_boolean, read_category
from .reader import Role
from .text import MISSING

_FEW_ROWS = 200


def read_plain(cells: Cells, column: Column, role: Role | None) -> list[Any] | None:
    """What `CellReader.as_trained` would give, or None if any cell needs it. No cell sways another here."""
    if type(cells) is not list or len(cells) > _FEW_ROWS or column.value_labels or column.missing_range:
        return None
    is_number, values = column.kind == "number", []
    for cell in cells:
        if column.missing and MissingCodes(column.missing).includes(
            normalise(cell) if type(cell) is str else cell
        ):
            return None
        if cell is not None and not (is_number and type(cell) is float):
            cell = _value(cell, column, role)
            if cell is None:
                return None
        values.append(cell)
    return values


def _value(cell: Any, column: Column, role: Role | None) -> Any:
    if role == "target" and column.levels:
        return name if (name := label(cell)) in column.levels else None
    is_name = role in ("id", "group")
    if type(cell) is bool and column.is_boolean:
        return cell
    if type(cell) is int and abs(cell) < 2**53 and column.kind != "date" and not column.is_boolean:
        return str(cell) if is_name else cell
    if type(cell) is float and column.decimal and not is_name:
        return cell
    if type(cell) is not str or (text := normalise(cell)) in MISSING or column.decimal or column.binary:
        return None
    if is_name and ("+" in text or "." in text):  # it may be a number that was rounded
        return None
    if role == "id":
        return text
    if column.kind == "date":
        moment = parse_date(text, None) if text[4:5] == "-" else None
        return moment and days(moment)
    if column.kind == "number":
        return None
    return read_boolean(text) if column.is_boolean else read_category(text)
