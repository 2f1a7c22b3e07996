"""What was found in a table that its owner should know of."""

from dataclasses import dataclass
from typing import Literal

# The field of the description, or the reading option, that mends what was found.
Remedy = Literal[
    "features", "cluster", "missing", "where", "times", "date_origin", "treatment_start", "family", "bounds"
]


@dataclass(frozen=True)
class Finding:
    """A warning about a table. `detail` is its text, and the rest lets a program offer the remedy.

    It never quotes a cluster's id, since it is kept with the model and outlives an erasure.
    """

    detail: str
    column: str | None = None
    remedy: Remedy | None = None
    values: tuple[float | str, ...] = ()  # to give the remedy, or to choose among
