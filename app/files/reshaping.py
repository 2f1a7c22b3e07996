"""From a file's own layout to one row for each observation, before any cell is typed."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from app.files.filtering import filter_as_trained, filter_for_training
from app.files.names import Headers, fold
from app.files.options import ReadLimits, Where
from app.files.table import Grid
from app.files.wide import to_long, unlisted_visit_warnings


@dataclass(frozen=True)
class Layout:
    """The options `where` and `wide`, with the names that `wide` gives its two new columns."""

    where: Where | None = None
    wide: Mapping[str, float | str] | None = None
    target: str | None = None
    time: str | None = None

    def __bool__(self) -> bool:
        return bool(self.where or self.wide)

    def filters(self, names: Iterable[str]) -> bool:
        """Whether `where` names any of these columns."""
        return not set(map(fold, self.where or ())).isdisjoint(map(fold, names))


def reshape_for_training(grid: Grid, layout: Layout, id_columns: Sequence[str], limits: ReadLimits) -> Grid:
    """Apply `wide` and then `where`. Every column that they name must be there."""
    if layout.wide:
        if len(id_columns) == 1 and Headers(grid.headers).find(id_columns[0]) is None:
            grid.headers.insert(0, id_columns[0])  # each row of a wide table is a cluster, so number them
            grid.cells.insert(0, pa.chunked_array([np.arange(1, grid.n_rows + 1)]))
        times = {grid.position_for_option(name, "wide"): time for name, time in layout.wide.items()}
        grid = to_long(grid, times, layout.target, layout.time, limits)
        grid.warnings += unlisted_visit_warnings(grid, layout.wide)
    for name, wanted in (layout.where or {}).items():
        grid = filter_for_training(grid, name, wanted)
    return grid


def reshape_as_trained(grid: Grid, layout: Layout, limits: ReadLimits, may_drop_rows: bool) -> Grid:
    """Apply `wide` and `where` to a later table, unless it is already long or lacks the columns they name."""
    if layout.wide and (headers := Headers(grid.headers)).find(layout.time or "") is None:
        found = {headers.find(name): time for name, time in layout.wide.items()}
        if times := {position: time for position, time in found.items() if position is not None}:
            grid = to_long(grid, times, layout.target, layout.time, limits)
    for name, wanted in (layout.where or {}).items():
        grid = filter_as_trained(grid, name, wanted, may_drop_rows)
    return grid
