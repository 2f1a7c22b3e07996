"""JSON and JSON Lines."""

import json
import re
from typing import Any

import numpy as np

from app.formats.options import FileLimitError, ReadLimits
from app.formats.page import drop_nameless_columns
from gbmixed_core.errors import InputError
from gbmixed_core.findings import RowNames, quoted
from gbmixed_core.tables.grid import Cells, Grid
from gbmixed_core.tables.values import fold, normalise

_SHAPES = 'Send a list of records, one record a line, or {"columns": [...], "data": [[...], ...]}.'
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
_SPACE = re.compile(r"\s*")
_SURROGATE = re.compile(rb"\\u[dD][89a-fA-F]")
_AS_PARENTHESES = bytes.maketrans(b"[]{}", b"()()")
_ABSENT = object()  # a key that a record leaves out, which is not the same as null


def read_json(content: bytes, limits: ReadLimits) -> Grid:
    brackets = brackets_of(content)
    if is_deeper_than(limits.max_json_depth, brackets):
        detail = f"The JSON is nested more than {limits.max_json_depth} levels deep. {_SHAPES}"
        raise FileLimitError(detail, "max_json_depth")
    limits.check_shape(brackets.count(b"(") - 4, 0)  # the brackets around the rows are not rows
    values = _parse(content.decode())
    if _SURROGATE.search(content):
        try:
            json.dumps(values, ensure_ascii=False).encode()
        except UnicodeEncodeError as error:
            raise InputError(
                "The JSON has half of a \\u surrogate pair. Export it again as UTF-8."
            ) from error
    data = values
    if len(values) == 1 and (not isinstance(values[0], dict) or _is_whole_table(values[0])):
        data = values[0]
    grid = grid_from_records(data, limits)
    grid.row_names = RowNames("record")
    grid.absent.clear()  # many programs write a missing value by leaving its key out
    drop_nameless_columns(grid)
    return grid


def grid_from_records(data: Any, limits: ReadLimits) -> Grid:
    if isinstance(data, dict):
        if "columns" in data and "data" in data:
            return _from_rows(data["columns"], data["data"], limits)
        data = data.get("data")
    if not isinstance(data, list):
        raise InputError(f"The JSON is not a table. {_SHAPES}")
    limits.check_shape(len(data), 0)
    keys: dict[str, Any] = {}
    for row, record in enumerate(data):
        if not isinstance(record, dict):
            raise InputError(f"Item {row + 1} is not a record with named values. {_SHAPES}", row=row)
        keys.update(record)
    limits.check_shape(len(data), len(keys))
    if all(len(record) == len(keys) for record in data):
        rows = ([record[key] for key in keys] for record in data)
        return Grid(list(map(normalise, keys)), list(map(list, zip(*rows, strict=True))), len(data))
    return _from_uneven_records(data, list(keys))


def _from_uneven_records(records: list[dict[str, Any]], keys: list[str]) -> Grid:
    """The grid of records that leave keys out, or that spell one key in several ways."""
    spellings: dict[str, list[str]] = {}
    for key in keys:
        spellings.setdefault(fold(key), []).append(key)
    grid = Grid([], [], len(records))
    for group in spellings.values():
        # Two spellings within one record are two columns.
        are_distinct = len(group) > 1 and any(sum(key in record for key in group) > 1 for record in records)
        columns = [[key] for key in group] if are_distinct else [group]
        for same in columns:
            cells = [record.get(same[0], _ABSENT) for record in records]
            for key in same[1:]:
                cells = [record.get(key, cell) for record, cell in zip(records, cells, strict=True)]
            if _ABSENT in cells:
                grid.absent[normalise(same[0])] = np.array([cell is _ABSENT for cell in cells])
            grid.headers.append(normalise(same[0]))
            grid.cells.append([None if cell is _ABSENT else cell for cell in cells])
    return grid


def _from_rows(columns: Any, rows: Any, limits: ReadLimits) -> Grid:
    if not (isinstance(columns, list) and isinstance(rows, list) and set(map(type, columns)) <= {str}):
        raise InputError(f"`columns` must be a list of names, and `data` a list of rows. {_SHAPES}")
    limits.check_shape(len(rows), len(columns))
    for position, row in enumerate(rows):
        if not isinstance(row, list) or len(row) != len(columns):
            raise InputError(
                f"Row {position + 1} is not a list of {len(columns)} values, one for each column. "
                "Use null for a missing value.",
                row=position,
            )
    cells: list[Cells] = [[row[column] for row in rows] for column in range(len(columns))]
    return Grid(list(map(normalise, columns)), cells, len(rows))


def _is_whole_table(value: dict[str, Any]) -> bool:
    is_all_nested = all(isinstance(cell, list | dict) for cell in value.values())
    return is_all_nested or isinstance(value.get("data"), list)


def brackets_of(content: bytes) -> bytes:
    """JSON's brackets as parentheses, without those in its text. They show its size before it is parsed."""
    marks = content.replace(b"\\\\", b"").replace(b'\\"', b"").translate(_AS_PARENTHESES, _NOT_STRUCTURE)
    return b"".join(marks.replace(b'""', b"").split(b'"')[::2])


def is_deeper_than(limit: int, brackets: bytes) -> bool:
    for _ in range(limit):
        if b"()" not in brackets:
            break
        brackets = brackets.replace(b"()", b"")  # each pass peels the innermost level
    return b"()" in brackets or brackets.count(b"(") > limit


def _parse(text: str) -> list[Any]:
    """Every top-level value. The standard parser keeps integers of any size exact, and accepts NaN."""
    decoder = json.JSONDecoder(object_pairs_hook=_record)
    values, position = [], 0
    try:
        while (space := _SPACE.match(text, position)) and space.end() < len(text):
            value, position = decoder.raw_decode(text, space.end())
            values.append(value)
            if len(values) > 1 and not isinstance(value, dict):
                break  # it will be refused, so the rest need not be parsed
    except json.JSONDecodeError as error:
        raise InputError(
            f"The JSON is not valid at line {error.lineno}, character {error.colno}: {error.msg.lower()}. "
            "Look there for a comment, a stray comma or a missing bracket."
        ) from error
    except InputError:
        raise
    except ValueError as error:
        raise InputError("The JSON has a number with thousands of digits. Write it as text.") from error
    return values


def _record(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record = dict(pairs)
    if len(record) < len(pairs):
        seen: set[str] = set()
        for key, _ in pairs:
            if key in seen:
                raise InputError(
                    f"The name {quoted(key)} is repeated within a record. Give each value a name of its own.",
                    column=key,
                )
            seen.add(key)
    return record
