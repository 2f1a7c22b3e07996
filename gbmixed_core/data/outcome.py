"""What kind of outcome a target looks like."""

from typing import Literal

import numpy as np

from .columns import Cells, Column
from .kinds import FEW_LEVELS

FamilyName = Literal["gaussian", "binary", "count", "ordinal"]

_NEAR_ZERO = 1.5  # the SDs by which a count's mean may lie above 0
_MOST_GRADES = 7
_POISSON_DISPERSION, _SMALL_COUNT = 1.5, 20
_RARE_GRADE = 0.02  # a scale's top grade is used, while a count's largest value is rare


def suggest_family(column: Column, cells: Cells) -> FamilyName | None:
    """None for a target that no family could take."""
    if column.kind == "category":
        n_levels = len(column.levels)
        return "binary" if n_levels == 2 else "ordinal" if 2 < n_levels <= FEW_LEVELS else None
    if column.kind == "date" or column.is_empty:
        return None
    values = column.floats(cells)
    values = values[np.isfinite(values)]
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) == 2:
        return "binary"
    if len(distinct) < 2 or (distinct != np.rint(distinct)).any():
        return "gaussian"
    is_scale = len(distinct) <= _MOST_GRADES and (np.diff(distinct) == 1).all()
    if is_scale and (distinct[0] != 0 or counts[-1] > _RARE_GRADE * len(values)):
        return "ordinal"
    mean = values.mean()
    is_poisson_like = (
        mean < _SMALL_COUNT and mean / _POISSON_DISPERSION < values.var() < mean * _POISSON_DISPERSION
    )
    is_count = distinct[0] >= 0 and (mean < _NEAR_ZERO * values.std() or is_poisson_like)
    return "count" if is_count else "gaussian"
