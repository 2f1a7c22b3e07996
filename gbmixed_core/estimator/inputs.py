"""The arguments that come beside a data frame: y, its weights, and the columns to include."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from gbmixed_core.errors import InputError
from gbmixed_core.mixed.fitted import MixedModel
from gbmixed_core.tables.frames import Frame, frame_columns, grid_of, one_column
from gbmixed_core.tables.grid import Grid
from gbmixed_core.tables.reading import Known, read_as_trained
from gbmixed_core.tables.target import recorded_target


def name_for_target(X: Frame, y: Any, weight: str | None) -> str:
    """y's own name, or else "y", unless a column of X or the weights have that name."""
    taken, name = {*frame_columns(X), weight}, getattr(y, "name", None)
    name = name if isinstance(name, str) and name and name not in taken else "y"
    while name in taken:
        name += "_"
    return name


def with_sample_weight(grid: Grid, sample_weight: Any, weight: str | None) -> Grid:
    """The grid with those weights in the model's column `weight`. Without any, its own stand, or else 1."""
    if weight is None:
        raise InputError("This model was fitted without weights, so it cannot take any.", "sample_weight")
    if weight in grid.headers:
        if sample_weight is None:
            return grid
        detail = f"X has the weights in its column {weight!r} already. Give that or sample_weight, not both."
        raise InputError(detail, "sample_weight")
    weights = np.ones(grid.n_rows) if sample_weight is None else sample_weight
    if np.ndim(weights) != 1 or len(weights) != grid.n_rows:
        detail = f"sample_weight needs one number for each of the {grid.n_rows} rows."
        raise InputError(detail, "sample_weight")
    cells = grid_of({weight: one_column(weights)}).cells
    return replace(grid, headers=[*grid.headers, weight], cells=[*grid.cells, *cells])


def scored_values(model: MixedModel, y: Any) -> np.ndarray:
    """The responses on the scale of the estimates. A censored value counts as its limit."""
    column = model.schema.target_column
    table = read_as_trained(grid_of({column.name: one_column(y)}), {column.name: Known(column, "target")})
    values = recorded_target(column, table).values
    return model.family.numbers(model.schema.encode_target(table).values) if column.levels else values


def names_in(include: Any) -> list[str]:
    if include is None:
        return []
    are_several = isinstance(include, Iterable) and not isinstance(include, str)
    return list(map(str, include if are_several else [include]))
