"""A table of answers, light enough for a one-row request."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Result:
    """A table by columns, with the warnings that go with it."""

    columns: Mapping[str, Any]  # arrays or lists of one length
    warnings: list[str] = field(default_factory=list)

    def records(self) -> list[dict[str, Any]]:
        """A dictionary of plain Python values for each row."""
        lists = [
            cells.tolist() if isinstance(cells, np.ndarray) else cells for cells in self.columns.values()
        ]
        return [dict(zip(self.columns, row, strict=True)) for row in zip(*lists, strict=True)]
