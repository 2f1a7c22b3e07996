"""A table of answers to CSV that a spreadsheet will not execute."""

import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any, TypeAlias

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.compute as pc

# A spreadsheet set to a decimal-comma locale starts a new cell at a semicolon, so text after one counts too.
_FORMULA_START = re.compile(r"(^|;)(?=[\s\"]*[=+\-@＝＋－＠]|[\t\r])")
_NEGATIVE_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?")
_NEEDS_QUOTES = re.compile(r'[,"\r\n]')
_HARMLESS = re.compile(r"[\w .]*")
_TEXT = pa.large_string()
_COMMA, _LINE_END = pa.scalar(",", _TEXT), pa.scalar("\r\n", _TEXT)

Cells: TypeAlias = Sequence[Any] | np.ndarray


def write_csv(records: Sequence[Mapping[str, Any]]) -> bytes:
    """UTF-8 CSV with a header. A nested mapping becomes columns such as `effects.intercept`."""
    return write_csv_columns(_as_columns(records))


def write_csv_columns(columns: Mapping[str, Cells]) -> bytes:
    """As `write_csv`, and far quicker for arrays of numbers."""
    flat = dict(_flattened(columns))
    if not flat:
        return b""
    parts: list[pa.Array] = []
    for are_numbers, run in groupby(flat.values(), _is_finite_floats):
        neighbours = list(run)
        parts += [_number_lines(neighbours)] if are_numbers else map(_text_cells, neighbours)
    header = pa.array([",".join(map(_cell, flat))], _TEXT)
    lines = pa.concat_arrays([header, pc.binary_join_element_wise(*parts, _COMMA)])
    if len(flat) == 1:  # a reader would skip an empty line
        lines = pc.if_else(pc.equal(lines, ""), pa.scalar('""', _TEXT), lines)
    whole = pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), _LINE_END)
    return b"".join([whole[0].as_buffer(), _LINE_END.as_buffer()])


def _as_columns(records: Sequence[Mapping[str, Any]]) -> dict[str, Cells]:
    names = dict.fromkeys(name for record in records for name in record)
    return {name: [record.get(name) for record in records] for name in names}


def _flattened(columns: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Cells]]:
    for name, cells in columns.items():
        if isinstance(cells, list) and isinstance(
            next((one for one in cells if one is not None), None), dict
        ):
            yield from _flattened(_as_columns([one or {} for one in cells]), f"{prefix}{name}.")
        else:
            yield prefix + name, cells


def _is_finite_floats(cells: Cells) -> bool:
    is_floats = isinstance(cells, np.ndarray) and cells.dtype == np.float64 and cells.ndim == 1
    return is_floats and len(cells) > 0 and bool(np.isfinite(cells).all())


def _number_lines(columns: Sequence[Cells]) -> pa.Array:
    """Each row's cells, joined. orjson writes a number's shortest exact form ten times as fast as Python."""
    nested = orjson.dumps(np.column_stack(columns), option=orjson.OPT_SERIALIZE_NUMPY)  # [[1,2],[3,4]]
    between_rows = np.flatnonzero(np.frombuffer(nested, np.uint8) == ord("["))[2:] - 1
    offsets = np.concatenate([[0], between_rows, [len(nested)]]).astype(np.int64)
    rows = pa.Array.from_buffers(_TEXT, len(offsets) - 1, [None, pa.py_buffer(offsets), pa.py_buffer(nested)])
    return pc.ascii_trim(rows, "[],")


def _text_cells(cells: Cells) -> pa.Array:
    if isinstance(cells, np.ndarray) and cells.dtype.kind == "i" and cells.ndim == 1:
        return pa.array(cells).cast(_TEXT)
    values = cells.tolist() if isinstance(cells, np.ndarray) else cells
    are_plain = set(map(type, values)) == {str} and _are_harmless(values)
    return pa.array(values if are_plain else list(map(_cell, values)), _TEXT)


def _are_harmless(texts: Iterable[str]) -> bool:
    return _HARMLESS.fullmatch("".join(set(texts))) is not None


def _cell(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, int | float):
        return str(value)
    text = json.dumps(value, ensure_ascii=False) if isinstance(value, list) else str(value)
    if not _NEGATIVE_NUMBER.fullmatch(text):
        text = _FORMULA_START.sub(r"\1'", text)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
