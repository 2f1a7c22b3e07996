"""Which of a grid's columns are read, and as what."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from app.files.cells.reader import ColumnRequest, Role
from app.files.errors import FileError, quoted
from app.files.names import Headers
from app.files.options import ColumnReading
from app.files.table import Grid
from gbmixed_core.tables import label
from gbmixed_core.tables.outcome_options import Level
from gbmixed_core.tables.visit_labels import time_unit


@dataclass(frozen=True)
class Roles:
    """What a model's description says about a training table, in the user's spelling of the names."""

    ids: Sequence[str] = ()  # which are never parsed
    target: str | None = None
    time: str | None = None
    treatment: str | None = None
    start: float | str | None = None  # `treatment_start`, which may name a column
    categorical: Collection[str] = ()  # which may mix numbers and text
    only: Collection[str] | None = None  # the other columns are not needed, so their faults do not matter
    target_has_levels: bool = False  # as a binary or ordinal one does
    levels: Sequence[Level] = ()  # if they were given
    groups: Sequence[str] = ()  # whose levels are never parsed either


def start_column(names: Sequence[str], start: float | str | None) -> str | None:
    """The column that `treatment_start` names, if any. The visit Baseline is not the column `baseline`."""
    if not isinstance(start, str) or (start not in names and time_unit([start])):
        return None
    position = Headers(names).find(start)
    return None if position is None else names[position]


def for_training(grid: Grid, roles: Roles) -> list[ColumnRequest]:
    """The columns of a training table to read, in file order, each with its role."""
    headers = Headers(grid.headers)
    named: list[tuple[str | None, Role]] = [
        *((name, "group") for name in roles.groups),
        (start_column(grid.headers, roles.start), "start"),
        (roles.treatment, "treatment"),
        (roles.time, "time"),
        (roles.target, "target"),
        *((name, "id") for name in roles.ids),
    ]
    # Where a column has two roles, the later one above holds.
    role_at = {headers.find(name): role for name, role in named if name is not None}
    categories = set(map(headers.find, roles.categorical))
    needed_names = grid.headers if roles.only is None else roles.only
    wanted = {*role_at, *categories, *map(headers.find, needed_names)}
    requests = [
        ColumnRequest(position, name, role_at.get(position), is_category=position in categories)
        for position, name in enumerate(grid.headers)
        if position in wanted
    ]
    return [_with_levels(one, grid, roles) if one.role == "target" else one for one in requests]


def _with_levels(target: ColumnRequest, grid: Grid, roles: Roles) -> ColumnRequest:
    if not roles.target_has_levels:
        return target
    levels = roles.levels or grid.codebook(target.position).order
    return target._replace(is_category=True, levels=[name for level in levels if (name := label(level))])


def as_at_training(
    grid: Grid, known: Sequence[ColumnReading], target: str | None, may_omit_keys: bool
) -> list[ColumnRequest]:
    """Those of the model's columns that a later table has, each to be read as it was at training."""
    names = [reading.name for reading in known]
    positions = map(Headers(grid.headers).find, names)
    requests = []
    for reading, position in zip(known, positions, strict=True):
        if position is None:
            continue
        header = grid.headers[position]
        if header != reading.name and header in names:
            continue  # `T` must not stand in for `t` when the model has both
        if header in grid.absent and not (reading.kind == "text" or reading.is_group or may_omit_keys):
            row = int(grid.absent[header].argmax())
            raise FileError(
                f"Column {quoted(reading.name)} is absent from {grid.row_label(row)}. "
                "Give it a value, or null if the value is missing.",
                row=grid.row_label.position(row),
                column=reading.name,
            )
        role = _role_at_training(reading, target)
        requests.append(ColumnRequest(position, reading.name, role, known=reading, levels=reading.levels))
    return requests


def _role_at_training(reading: ColumnReading, target: str | None) -> Role | None:
    if reading.kind == "text":
        return "id"
    if reading.is_group:
        return "group"
    return "target" if reading.name == target else None
