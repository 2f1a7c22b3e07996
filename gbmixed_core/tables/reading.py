"""From a grid to a typed table: which of its columns are read, and as what."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow.compute as pc

from gbmixed_core.errors import Fault, InputError
from gbmixed_core.findings import quoted

from .cells.labels import MissingCodes, read_categories
from .cells.numbers import DecimalMarks, OpenDecimalMarkError
from .cells.plain import read_plain
from .cells.reader import CellReader, Read, Role
from .cells.text import ColumnLocation, as_text
from .cells.visit_names import time_unit
from .column import Column
from .description import FAMILIES_WITH_LEVELS, checked_markers, named_columns
from .grid import Grid, Headers
from .table import Table
from .values import Values, distinct, factorize, is_missing, iso_date, label

_THREADS = 2  # Arrow releases the interpreter's lock
_ROWS_WORTH_THREADS = 20_000
_MOST_LEVELS_OF_SPARE_COLUMN = 2_000
# Where a column has two roles, the later one holds.
_ROLE_OF_FIELD: dict[str, Role] = {
    "groups": "group",
    "treatment_start": "start",
    "treatment": "treatment",
    "time": "time",
    "markers": "target",
    "target": "target",
    "cluster": "id",
}

EVENT_ROLES: tuple[Role, Role] = ("start", "treatment")  # as which its time and its status are read


class Known(NamedTuple):
    """One of a trained model's columns, to be read as it was at training."""

    column: Column
    role: Role | None = None
    may_hold_anything: bool = False


class _Task(NamedTuple):
    position: int  # in the grid
    name: str
    role: Role | None
    read: Callable[[CellReader], Read]


def read_for_training(grid: Grid, fields: Mapping[str, Any], every_column: bool = False) -> Table:
    """Read what a description needs, or `every_column`. A column that cannot be read is left in `faults`.

    `fields` are `target` and those of `Description`, in the user's spelling. Any may be absent.
    """
    if grid.options.times and fields.get("time") is None:
        raise InputError("The option `times` is for the time column. Name that column as time.", "time")
    tasks = _training_tasks(grid, fields, every_column)
    needed = {task.position for task in _training_tasks(grid, fields)}
    spare = _spare_columns(grid, needed)
    marks = DecimalMarks(grid.options.decimal, grid.delimiter)
    table = _read(grid, [task for task in tasks if task.role != "start"], marks)
    start = start_column(grid.headers, fields.get("treatment_start"))
    for moment in (task for task in tasks if task.role == "start"):
        time = next((table.columns.get(task.name) for task in tasks if task.role == "time"), None)
        field = "treatment_start" if moment.name == start else "event"
        table = table.joined(_read_as_time(grid, moment, field, time, marks))
    columns = {task.name: table.columns[task.name] for task in tasks if task.name in table.columns}
    unread = [name for position, name in enumerate(grid.headers) if position not in needed]
    if grid.options.where:
        # It leaves columns constant, such as the test's name. As features, every request would need them.
        named = {
            grid.headers[task.position] for task in _training_tasks(grid, {"features": [], **_given(fields)})
        }
        unread += [name for name in columns if name not in named and len(factorize(table[name])[0]) == 1]
    labels = {name: book.label for name, book in grid.codebooks.items() if book.label}
    findings = [*grid.findings, *table.findings]
    return replace(table, columns=columns, findings=findings, unread=unread, spare=spare, labels=labels)


def _given(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}


def start_column(names: Sequence[str], start: float | str | None) -> str | None:
    """The column that `treatment_start` names, if any. The visit Baseline is not the column `baseline`."""
    if not isinstance(start, str) or (start not in names and time_unit([start])):
        return None
    position = Headers(names).find(start)
    return None if position is None else names[position]


def _training_tasks(grid: Grid, fields: Mapping[str, Any], every_column: bool = False) -> list[_Task]:
    """In the table's order."""
    headers, named = Headers(grid.headers), named_columns(fields)
    if start := start_column(grid.headers, fields.get("treatment_start")):
        named.append(("treatment_start", start))
    event = [headers.find(name) for field, name in named if field == "event"]
    role_at = dict(zip(event, EVENT_ROLES, strict=False)) | {
        headers.find(name): role
        for wanted, role in _ROLE_OF_FIELD.items()
        for field, name in named
        if field == wanted
    }
    markers = {headers.find(name): one for name, one in checked_markers(fields.get("markers")).items()}
    categories = {headers.find(name) for field, name in named if field == "categorical"}
    needs_all = every_column or fields.get("features") is None
    tasks = []
    wanted = set(map(headers.find, grid.headers if needs_all else [name for _, name in named]))
    for position in (position for position in range(len(grid.headers)) if position in wanted):
        role, read = role_at.get(position), partial(CellReader.first, is_category=position in categories)
        options = markers.get(position, fields)
        levels = options.get("levels") or grid.codebook(position).order
        family = options.get("family") or (levels and "ordinal")
        if role == "target" and family in FAMILIES_WITH_LEVELS and not options.get("trials"):
            texts = [str(label(one)) for one in levels]
            read = partial(CellReader.first, is_category=True, target_levels=texts)
        tasks.append(_Task(position, grid.headers[position], role, read))
    return tasks


def _read_as_time(grid: Grid, start: _Task, field: str, time: Column | None, marks: DecimalMarks) -> Table:
    """Read starts or ends as the time was: they are too few to show a unit or an order of dates."""
    if time is None:
        return _read(grid, [start], marks)
    missing = MissingCodes.declared(start.name, grid.options, grid.codebook(start.position))
    column = replace(
        time, name=start.name, binary=False, missing=tuple(missing.codes), missing_range=missing.between
    )
    table = _read(grid, [_as_trained(start.position, Known(column, "start"))], marks)
    rule = f"{field} is read as the time {quoted(time.name)} is."
    faults = [Fault(f"{rule} {one.detail}", field, one.row, one.column) for one in table.faults]
    return replace(table, faults=faults)


def _spare_columns(grid: Grid, read: Collection[int]) -> dict[str, Values]:
    """The unread columns that could name a site or a test, as plain text."""
    spare: dict[str, Values] = {}
    n_named = Counter(grid.headers)
    for position, name in enumerate(grid.headers):
        if position not in read and n_named[name] == 1:
            text = as_text(grid.cells[position])
            if 1 < pc.count_distinct(text).as_py() <= _MOST_LEVELS_OF_SPARE_COLUMN:
                spare[name] = read_categories(text)
    return spare


def read_as_trained(grid: Grid, known: Mapping[str, Known]) -> Table:
    """Those of a model's columns that a later table has, under the model's names."""
    positions = _positions(grid.headers, known)
    values, columns, tasks = {}, {}, []
    for name, position in positions.items():
        column, role, _ = known[name]
        if (plain := read_plain(grid.cells[position], column, role)) is None:
            tasks.append(_as_trained(position, known[name]))
        else:
            values[name], columns[name] = plain, column
    table = Table(values, columns, grid.n_rows, grid.row_names, findings=grid.findings)
    if grid.absent or len(positions) < len(grid.headers):
        name_at = {position: name for name, position in positions.items()}
        unread = [header for at, header in enumerate(grid.headers) if at not in name_at]
        masks = {name: grid.absent.get(grid.headers[at]) for at, name in name_at.items()}
        omitted = {name: mask for name, mask in masks.items() if mask is not None}
        table = replace(table, unread=unread, omitted=omitted)
    if tasks and grid.is_batch:
        raise InputError("These records are not all plain, so they cannot be read together.")
    if tasks:
        table = table.joined(_read(grid, tasks, DecimalMarks(grid.options.decimal, grid.delimiter)))
    return table.checked()


def _positions(headers: Sequence[str], names: Collection[str]) -> dict[str, int]:
    """Where each of the names that is among the headers stands."""
    exact = {header: position for position, header in enumerate(headers) if header in names}
    # As in nearly every request, which then needs no search.
    if len(exact) == len(headers) or (len(exact) == len(names) and len(set(headers)) == len(headers)):
        return exact
    found = zip(names, map(Headers(headers).find, names), strict=True)
    # `T` must not stand in for `t` when the model has both.
    return {
        name: at for name, at in found if at is not None and (headers[at] == name or headers[at] not in names)
    }


def _as_trained(position: int, known: Known) -> _Task:
    column, role, may_hold_anything = known
    read = partial(CellReader.as_trained, column=column, may_hold_anything=may_hold_anything)
    return _Task(position, column.name, role, lambda reader: (column, read(reader)))


def read_value(value: Any, column: Column, role: Role | None = None) -> Any:
    """One value as its column would read it, such as the arm "yes" as true. None if it cannot be read."""
    with suppress(InputError):
        (read,) = _read_alone([value], column, role)
        if not is_missing(read):
            return iso_date(read) if column.kind == "date" else np.asarray(read).tolist()
    return None


def _read_alone(cells: list[Any], column: Column, role: Role | None = None) -> Values:
    grid = Grid([column.name], [cells], len(cells))
    return read_as_trained(grid, {column.name: Known(column, role)})[column.name]


def read_id(value: Any) -> str | None:
    """One part of a cluster's id, as a row's would be read."""
    return label(read_value(value, Column("id", "category"), "id"))


def read_leniently(values: Values, column: Column) -> Values:
    """Values that were stored as written, as that column would read them. Any that it cannot is missing."""

    def read(cells: list[Any]) -> np.ndarray:
        try:
            return np.array(_read_alone(cells, column), object)
        except InputError:
            half = len(cells) // 2
            return np.concatenate([read(cells[:half]), read(cells[half:])]) if half else np.array([None])

    found, index = distinct(values)
    return read(found)[index]


def _read(grid: Grid, tasks: Sequence[_Task], marks: DecimalMarks) -> Table:
    """A column whose decimal mark is open is read again, once the others have shown theirs."""

    def attempt(task: _Task) -> Table | None:
        location = ColumnLocation(task.name, grid.row_names)
        cells, codebook = grid.cells[task.position], grid.codebook(task.position)
        reader = CellReader(cells, location, task.role, codebook, grid.options, marks)
        try:
            column, values = task.read(reader)
        except OpenDecimalMarkError:
            return None
        except InputError as error:
            return Table({}, {}, grid.n_rows, faults=error.faults)
        grid.cells[task.position] = []
        return Table(
            {task.name: values},
            {task.name: column},
            grid.n_rows,
            censoring={} if reader.censoring is None else {task.name: reader.censoring},
            findings=reader.findings,
            marked={} if reader.marked is None else {task.name: reader.marked},
        )

    if grid.n_rows < _ROWS_WORTH_THREADS:
        parts = list(map(attempt, tasks))
    else:
        with ThreadPoolExecutor(_THREADS) as pool:
            parts = list(pool.map(attempt, tasks))
    marks.is_complete = True
    completed = (part or attempt(task) for part, task in zip(parts, tasks, strict=True))
    return Table({}, {}, grid.n_rows, grid.row_names).joined(*filter(None, completed))
