"""Turns a SAS, SPSS or Stata file into frames: its shape, then for each variable a description and values.

Numbers are doubles, with NaN where they are missing. Text is an int32 index into the description's `texts`.
"""

import io
import math
import sys
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import orjson
import pyreadstat

from app.decoders.protocol import Refusal, RefusalError, serve

_READERS: dict[str, Any] = {
    "sas7bdat": pyreadstat.read_sas7bdat,
    "xpt": pyreadstat.read_xport,
    "sav": pyreadstat.read_sav,
    "por": pyreadstat.read_por,
    "dta": pyreadstat.read_dta,
}
# pyreadstat makes a Python object of each cell, so a large file is read a few columns at a time.
_CELLS_PER_PASS = 10_000_000
_ROWS_RESERVED_IF_UNDECLARED = 100_000
_BYTES_PER_NUMBER = 8


@dataclass(frozen=True)
class Request:
    extension: str
    max_rows: int
    max_columns: int
    # Each byte of text is passed on as the Latin-1 character of its value, for the service to decode.
    raw_text: bool


def _frames(content: bytes, request: Request, max_bytes: int) -> Iterator[bytes]:
    try:
        yield from _table(content, request, max_bytes)
    except UnicodeDecodeError as error:
        raise RefusalError(Refusal.BAD_TEXT) from error
    except UserWarning as warning:
        raise RefusalError(Refusal.REPEATED_NAME) from warning
    except pyreadstat.ReadstatError as error:
        # ReadStat's error codes reach Python only as their messages.
        if "encoding" in str(error) or "character set" in str(error):
            raise RefusalError(Refusal.BAD_TEXT) from error
        if "version" in str(error):
            raise RefusalError(Refusal.UNKNOWN_VERSION) from error
        raise


def _table(content: bytes, request: Request, max_bytes: int) -> Iterator[bytes]:
    _, metadata = _read(content, request, metadataonly=True)
    names, n_rows = metadata.column_names, metadata.number_rows
    is_declared = bool(n_rows)
    if not is_declared and 0 < len(names) <= request.max_columns:
        first, _ = _read(content, request, usecols=names[:1], row_limit=request.max_rows + 1)
        n_rows = len(first[names[0]])
    n_rows = n_rows or 0
    yield orjson.dumps([n_rows, len(names)])
    is_too_large = n_rows * len(names) * _BYTES_PER_NUMBER > max_bytes
    if not n_rows or n_rows > request.max_rows or len(names) > request.max_columns or is_too_large:
        return  # the service tells from the shape which limit was passed

    n_reserved = n_rows if is_declared else max(n_rows, _ROWS_RESERVED_IF_UNDECLARED)
    width = max(1, _CELLS_PER_PASS // n_reserved)
    for start in range(0, len(names), width):
        group = names[start : start + width]
        columns, metadata = _read(content, request, usecols=group)
        for name in group:
            cells = columns.pop(name)
            if len(cells) != n_rows:
                raise RefusalError(Refusal.DAMAGED)
            yield from _variable(name, cells, metadata)


def _read(content: bytes, request: Request, **settings: Any) -> tuple[dict[str, list[Any]], Any]:
    if request.raw_text:
        settings["encoding"] = "ISO-8859-1"
    if request.extension == "sav":
        settings["user_missing"] = True  # without it, the declared codes are not reported
    with warnings.catch_warnings():
        # pyreadstat would make up another name, and of three columns with one name lose one.
        warnings.filterwarnings("error", "(?s)column .* is duplicated")
        return _READERS[request.extension](
            io.BytesIO(content), output_format="dict", disable_datetime_conversion=True, **settings
        )


def _variable(name: str, cells: list[Any], metadata: Any) -> Iterator[bytes]:
    storage = metadata.readstat_variable_types[name]
    texts: dict[str | None, int] = {}
    if storage == "string":
        values = np.array([texts.setdefault(cell, len(texts)) for cell in cells], np.int32)
    else:
        values = np.array(cells, np.float64)
    # Stata's labels of .a to .z come under those letters, among numbers.
    value_labels = [
        (code, label)
        for code, label in metadata.variable_value_labels.get(name, {}).items()
        if isinstance(code, str) == (storage == "string") and (isinstance(code, str) or math.isfinite(code))
    ]
    largest = sys.float_info.max
    missing = [
        (_finite(ends["lo"], -largest), _finite(ends["hi"], largest))
        for ends in metadata.missing_ranges.get(name, [])
    ]
    yield orjson.dumps(
        {
            "name": name or "",
            "label": metadata.column_names_to_labels[name] or "",
            "storage": storage,
            "display_format": metadata.original_variable_types[name] or "",
            "value_labels": value_labels,
            "missing": missing,
            "texts": [text or "" for text in texts],
        }
    )
    yield values.tobytes()


def _finite(end: float | str, otherwise: float) -> float | str:
    """SPSS's LO and HI come as infinities or NaN, which JSON cannot hold."""
    return end if isinstance(end, str) or math.isfinite(end) else otherwise


def main(max_bytes: int, request: Request) -> int:
    return serve(lambda content: _frames(content, request, max_bytes), max_bytes)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]), Request(**orjson.loads(sys.argv[2]))))
