"""The target as a history keeps it: a level's rank, or a number in the user's units with its censoring.

A model's levels never change, so a rank means the same to every version.
"""

from typing import Any

import numpy as np

from app.files import with_limits
from gbmixed_core.tables import Description, Target
from gbmixed_core.tables.tables import target_cells
from gbmixed_core.tables.target import read_measurements, read_target


def from_cells(description: Description, name: str, values: Any) -> Target:
    """The target to store, from cells that the engine has already accepted."""
    cells = target_cells(values)
    if description.levels is None:
        return read_measurements(name, cells)
    return read_target(description, name, cells, is_training=True)


def to_cells(description: Description, stored: Target) -> np.ndarray:
    """The stored target as a user could have written it: levels, numbers, and limits such as `<0.1`."""
    if description.levels is None:
        return with_limits(stored.values, stored.censoring)
    return np.array(description.levels, dtype=object)[stored.values.astype(np.intp)]
