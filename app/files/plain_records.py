"""A short cut for a few ordinary JSON records. The full reader would cost more than their prediction."""

from collections.abc import Sequence
from typing import Any

from app.files.cells.codes import MissingCodes
from app.files.cells.dates import parse_date
from app.files.cells.labels import read_boolean, read_category
from app.files.cells.text import MISSING
from app.files.names import normalise
from app.files.options import ColumnReading, ReadLimits
from app.files.table import RowLabels, Table
from gbmixed_core.tables import label

_FEW_ROWS = 200
_ROW_LABELS = RowLabels()


def read_plain_records(data: Any, known: Sequence[ColumnReading], limits: ReadLimits) -> Table | None:
    """The table that the full reader would give, or None if any name or cell needs that reader."""
    if type(data) is not list or not 0 < len(data) <= _FEW_ROWS:
        return None
    if any(type(record) is not dict or record.keys() != data[0].keys() for record in data):
        return None
    keys = data[0]
    limits.check_shape(len(data), len(keys))
    readings = [reading for reading in known if reading.name in keys]
    columns: dict[str, Any] = {reading.name: [] for reading in readings}
    unread = [normalise(key) for key in keys if key not in columns]
    if unread and (len(readings) < len(known) or any(name in columns for name in unread)):
        return None  # one of them may be another spelling of a known column
    for record in data:
        for reading, cells in zip(readings, columns.values(), strict=True):
            cell = record[reading.name]
            has_codes = reading.missing or reading.missing_range or reading.value_labels
            if has_codes and _may_be_code(cell, reading):
                return None
            is_plain_number = type(cell) is float and reading.kind == "number" and not reading.levels
            if cell is not None and not is_plain_number:
                cell = _value(cell, reading)
                if cell is None:
                    return None
            cells.append(cell)
    return Table(columns, len(data), readings, [], _ROW_LABELS, unread)


def _may_be_code(cell: Any, known: ColumnReading) -> bool:
    if known.value_labels or known.missing_range:
        return True
    return MissingCodes(known.missing).includes(normalise(cell) if isinstance(cell, str) else cell)


def _value(cell: Any, known: ColumnReading) -> Any:
    """The cell as the full reader would give it, or None if only that reader can tell."""
    if known.levels:
        return name if (name := label(cell)) in known.levels else None
    if type(cell) is bool and known.kind == "boolean":
        return cell
    if type(cell) is int and abs(cell) < 2**53 and known.kind in ("number", "category", "text"):
        return str(cell) if known.kind == "text" or known.is_group else cell
    return _from_text(normalise(cell), known) if type(cell) is str else None


def _from_text(cell: str, known: ColumnReading) -> Any:
    if cell in MISSING or known.decimal or known.binary:
        return None
    match known.kind:
        case "text" if "+" not in cell and "." not in cell:
            return cell
        case "category":
            return read_category(cell)
        case "boolean":
            return read_boolean(cell)
        case "date" if cell[4:5] == "-":
            return parse_date(cell, None)
    return None
