"""What one cell means: a label, a number, a date, or nothing."""

import math
import re
from collections.abc import Callable
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_DAY = timedelta(days=1)
_LAST_SECOND = 253_402_300_799  # of the year 9999, which databases use for "never"
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ].+)?")
_WHOLE_NUMBER_AS_FLOAT = re.compile(r"(-?(?:0|[1-9]\d*))\.0+")
_SHORT_COLUMN = 64  # below this, Python is quicker than a call into pandas


def is_missing(cell: Any) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    if isinstance(cell, float | np.floating | np.datetime64 | np.timedelta64 | Decimal):
        return bool(cell != cell)
    return cell is None or cell is pd.NA or cell is pd.NaT


def label(cell: Any) -> str | None:
    """The cell as the name of a category or cluster. 7, 7.0, "7" and "7.0" share one; "007" has its own."""
    if is_missing(cell):
        return None
    if isinstance(cell, bool | np.bool_):
        return "true" if cell else "false"
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        return str(int(cell))
    text = str(cell).strip()
    whole = _WHOLE_NUMBER_AS_FLOAT.fullmatch(text) if text.endswith("0") else None
    return whole[1] if whole else text


def cluster_id(cell: Any) -> str | None:
    """The text that identifies a cluster, or None for a missing id."""
    return label(cell)


def largest_exact(kind: type[float | np.floating]) -> int:
    """Beyond this, a float of this type no longer holds every whole number, and two ids could merge."""
    return int(2 ** (np.finfo(kind).nmant + 1))


def number(cell: Any) -> float:
    """The cell as a float, a duration in days, NaN if it is missing. Raises ValueError for anything else."""
    if type(cell) is float:
        return cell
    if is_missing(cell):
        return math.nan
    if isinstance(cell, timedelta | np.timedelta64):
        return float(pd.Timedelta(cell) / _DAY)
    if isinstance(cell, int | np.integer | np.floating | np.bool_ | float | Decimal):
        try:
            return float(cell)
        except OverflowError:
            return math.inf
    if isinstance(cell, str) and _NUMBER.fullmatch(cell.strip()):
        return float(cell)
    raise ValueError(cell)


def days(cell: Any) -> float:
    """A date as days since 1970 in UTC, NaN if it is missing. Raises ValueError if it is anything else."""
    if is_missing(cell):
        return math.nan
    if isinstance(cell, np.datetime64):
        return float(datetime_days(np.array([cell]))[0])
    if isinstance(cell, str) and _ISO_DATE.fullmatch(cell.strip()):
        cell = datetime.fromisoformat(cell.strip())
    if isinstance(cell, datetime):
        return ((cell if cell.tzinfo else cell.replace(tzinfo=UTC)) - _EPOCH) / _DAY
    if isinstance(cell, date):
        return float((cell - _EPOCH.date()).days)
    raise ValueError(cell)


def datetime_days(values: np.ndarray) -> np.ndarray:
    return (values.astype("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "D")


def iso_date(day: float) -> str:
    """The inverse of `days`, to the second."""
    second = min(round(day * _DAY.total_seconds()), _LAST_SECOND)
    return str(np.datetime64(second, "s")).removesuffix("T00:00:00")


def readable(read: Callable[[Any], float], cell: Any) -> bool:
    try:
        read(cell)
    except ValueError:
        return False
    return True


def is_fraction(cell: Any) -> bool:
    """Whether it is a number that is not whole, as a measurement is and a code is not."""
    return readable(number, cell) and number(cell) % 1 > 0


def as_cells(column: Any) -> list[Any] | np.ndarray:
    """Any column as a list or a one-dimensional array, with no digits lost."""
    if isinstance(column, list | np.ndarray):
        return column
    if not isinstance(column, pd.Series | pd.Index):
        return list(column)
    if isinstance(column.dtype, np.dtype):
        return column.to_numpy()
    return column.to_numpy(dtype=object)  # nullable integers would otherwise pass through floats


def factorize(cells: list[Any] | np.ndarray) -> tuple[list[Any], np.ndarray]:
    """The distinct values, and codes with cells[j] == values[codes[j]]."""
    array = cells if isinstance(cells, np.ndarray) else np.fromiter(cells, object, len(cells))
    try:
        codes, values = pd.factorize(array, use_na_sentinel=False)
    except TypeError:  # a list or a dict as a cell: the caller names it
        return list(cells), np.arange(len(cells))
    return list(values), codes


def distinct(cells: list[Any] | np.ndarray) -> tuple[list[Any], np.ndarray]:
    """As `factorize`, so that a long column is read once per value. In a short one the values may repeat."""
    return factorize(cells) if len(cells) >= _SHORT_COLUMN else (list(cells), np.arange(len(cells)))
