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

    The detail is kept with the model, where it outlives an erasure. So it names rows, and leaves any id, text
    or value that few clusters have to the `quotation`, which is shown once and never stored.
    """

    detail: str
    column: str | None = None
    remedy: Remedy | None = None
    values: tuple[float | str, ...] = ()  # to give the remedy, or to choose among
    quotation: str = ""

    @property
    def in_full(self) -> str:
        return f"{self.detail} {self.quotation}".rstrip()
