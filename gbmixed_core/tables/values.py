"""Typed values, as the reader of cells leaves them: numbers, dates as days, and the names of categories."""

import math
import re
import unicodedata
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

# Floats for numbers and dates. Text, numbers, truth values and None for categories, groups and ids.
Values = list[Any] | np.ndarray

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_DAY = timedelta(days=1)
_LAST_SECOND = 253_402_300_799  # of the year 9999, which databases use for "never"
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_WHOLE_NUMBER_AS_FLOAT = re.compile(r"(-?(?:0|[1-9]\d*))\.0+")
_CODE = re.compile(r"-[1-9]|-?(?:9+\d|8{2,}|7{2,}|6{3,})(?:\.9+)?")
_NARROW = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}  # East Asian keyboards' forms of ASCII
_SHORT_COLUMN = 64  # below this, Python is quicker than a call into pandas


def is_missing(value: Any) -> bool:
    if isinstance(value, str):
        return not value.strip()
    if isinstance(value, float | np.floating | np.datetime64 | np.timedelta64 | Decimal):
        return bool(value != value)
    return value is None or value is pd.NA or value is pd.NaT


def label(value: Any) -> str | None:
    """The value as the name of a category or cluster. 7, 7.0, "7" and "7.0" share one; "007" has its own."""
    if is_missing(value):
        return None
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    text = str(value).strip()
    whole = _WHOLE_NUMBER_AS_FLOAT.fullmatch(text) if text.endswith("0") else None
    return whole[1] if whole else text


def normalise(text: str) -> str:
    """Without the padding that exports leave, and with accents composed as keyboards type them."""
    return unicodedata.normalize("NFC", text.strip().strip("\0\ufeff\u200b").strip())


def fold(name: str) -> str:
    """A column's name, whatever its letter case and spacing."""
    return " ".join(normalise(name).casefold().split())


def plain_spelling(text: str) -> str:
    """With single spaces and narrow letters, so that such variants are one category."""
    return " ".join(normalise(text.translate(_NARROW)).split())


def fold_level(name: str) -> str:
    """Spellings that differ only in letter case or in a closing stop are one category."""
    return (name.rstrip(".,;: ") or name).casefold()


def natural_order(name: str) -> str:
    """A key by which names sort as people read them, with each run of digits as a number."""
    return re.sub(r"0*([0-9]+)", lambda digits: f"{len(digits[1]):03}{digits[1]}", name.casefold())


def for_search(text: str) -> str:
    """Whatever its letter case, its accents and its spaces."""
    plain = text if text.isascii() else re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
    return plain.casefold().replace(" ", "")


def as_number(value: Any) -> float | None:
    """The value as a float, or a duration in days. None if it is neither."""
    if isinstance(value, timedelta | np.timedelta64):
        return float(pd.Timedelta(value) / _DAY)
    if isinstance(value, int | np.integer | np.floating | np.bool_ | float | Decimal):
        try:
            return float(value)
        except OverflowError:
            return math.inf
    return float(value) if isinstance(value, str) and _NUMBER.fullmatch(value.strip()) else None


def is_fraction(value: Any) -> bool:
    """Whether it is a number that is not whole, as a measurement is and a code is not."""
    return (as_number(value) or 0) % 1 > 0


def are_whole(values: np.ndarray) -> bool:
    return bool((values == np.rint(values)).all())


def looks_like_code(value: float | None) -> bool:
    """Whether it is a number that often stands for a missing value, such as −1, 888 or 99.9."""
    return value is not None and _CODE.fullmatch(f"{value:.15g}") is not None


def days(moment: date) -> float:
    """Since 1970, in UTC."""
    if not isinstance(moment, datetime):
        return float((moment - _EPOCH.date()).days)
    return ((moment if moment.tzinfo else moment.replace(tzinfo=UTC)) - _EPOCH) / _DAY


def iso_date(day: float) -> str:
    """The inverse of `days`, to the second."""
    second = min(round(day * _DAY.total_seconds()), _LAST_SECOND)
    return str(np.datetime64(second, "s")).removesuffix("T00:00:00")


def take(values: Values, rows: np.ndarray) -> Values:
    return values[rows] if isinstance(values, np.ndarray) else [values[row] for row in rows.tolist()]


def factorize(values: Values) -> tuple[list[Any], np.ndarray]:
    """The distinct values, and codes with values[j] == distinct[codes[j]]."""
    array = values if isinstance(values, np.ndarray) else np.fromiter(values, object, len(values))
    codes, found = pd.factorize(array, use_na_sentinel=False)
    return list(found), codes


def distinct(values: Values) -> tuple[list[Any], np.ndarray]:
    """As `factorize`, so that a long column is coded once per value. In a short one the values may repeat."""
    return factorize(values) if len(values) >= _SHORT_COLUMN else (list(values), np.arange(len(values)))


def are_missing(values: Values) -> np.ndarray:
    if isinstance(values, np.ndarray) and values.dtype == float:
        return np.isnan(values)
    found, index = distinct(values)
    return np.array(list(map(is_missing, found)), dtype=bool)[index]
