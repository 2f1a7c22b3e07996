"""A first look at a file, before a model is trained on it."""

import numpy as np
import pyarrow.compute as pc
from pydantic import BaseModel, Field

from app.files.cells.columns import Column, ColumnRequest, read_columns
from app.files.cells.labels import read_ids
from app.files.cells.text import ColumnLocation, as_text
from app.files.errors import FileError, quoted
from app.files.formats import read_grid
from app.files.names import Headers
from app.files.options import Kind, ReadLimits, ReadOptions
from app.files.reading import DEFAULT_LIMITS, DEFAULT_OPTIONS
from app.files.table import Grid
from gbmixed_core.data.cells import factorize
from gbmixed_core.data.checks import MAX_ARMS
from gbmixed_core.data.columns import infer_column
from gbmixed_core.data.features import Uninformative, why_uninformative
from gbmixed_core.errors import did_you_mean

_ROWS_SHOWN = 10
_SPELLINGS_PER_LEVEL = 10  # beyond this many for each arm, the levels are not worth working out


class ColumnPreview(BaseModel):
    name: str
    kind: Kind
    n_missing: int
    n_distinct: int
    levels: list[str] | None = Field(
        description=f"The values as read, if at most {MAX_ARMS}: a treatment's arms, say. Not for dates."
    )
    problem: str | None = Field(description="Why the column cannot be used as it stands, if it cannot.")
    uninformative: Uninformative | None = Field(
        description="Why the column says nothing of a new cluster, if it does not. The default `features` "
        "leave out unique text. `unique_to_cluster` is found only if `cluster` is given."
    )


class Preview(BaseModel):
    n_rows: int
    columns: list[ColumnPreview]
    rows: list[list[str | None]] = Field(description="The first rows, as they are written in the file.")
    warnings: list[str]


def preview_table(
    content: bytes,
    *,
    filename: str | None = None,
    content_type: str | None = None,
    options: ReadOptions = DEFAULT_OPTIONS,
    limits: ReadLimits = DEFAULT_LIMITS,
    cluster: str | None = None,
) -> Preview:
    """Describe every column. One that cannot be read is reported, since the user may not need it."""
    grid = read_grid(content, filename, content_type, options, limits)
    headers = Headers(grid.headers)
    for name in grid.headers:
        headers.find(name)  # refuses a repeated name
    id_column, clusters = (None, None) if cluster is None else _read_clusters(grid, headers, cluster)

    first_rows, counts = [], []
    for cells in grid.cells:
        text = as_text(cells)
        first_rows.append(text.slice(0, _ROWS_SHOWN).to_pylist())
        counts.append((text.null_count, pc.count_distinct(text).as_py()))

    requests = [ColumnRequest(position, name) for position, name in enumerate(grid.headers)]
    columns, faults = read_columns(grid, requests, options)
    read = {column.reading.name: column for column in columns}
    problems = {fault.column: fault.detail for fault in faults}
    return Preview(
        n_rows=grid.n_rows,
        columns=[
            ColumnPreview(
                name=name,
                kind=read[name].reading.kind if name in read else "text",
                n_missing=n_missing,
                n_distinct=n_distinct,
                levels=_levels(read[name], n_distinct) if name in read else None,
                problem=problems.get(name),
                uninformative=_uninformative(read[name], clusters)
                if name in read and name != id_column
                else None,
            )
            for name, (n_missing, n_distinct) in zip(grid.headers, counts, strict=True)
        ],
        rows=[list(row) for row in zip(*first_rows, strict=True)],
        warnings=grid.warnings + [warning for column in columns for warning in column.warnings],
    )


def _read_clusters(grid: Grid, headers: Headers, cluster: str) -> tuple[str, np.ndarray]:
    """The id column's name in the file, and the number of each row's cluster."""
    position = headers.find(cluster)
    if position is None:
        detail = f"cluster: There is no column {quoted(cluster)}.{did_you_mean(cluster, grid.headers)}"
        raise FileError(detail, "cluster", column=cluster)
    name = grid.headers[position]
    _, clusters = factorize(read_ids(grid.cells[position], ColumnLocation(name, grid.row_label)))
    return name, clusters


def _uninformative(column: Column, clusters: np.ndarray | None) -> Uninformative | None:
    is_category = column.reading.kind in ("category", "boolean")
    described = infer_column(column.reading.name, column.values, is_category)
    return why_uninformative(described, column.values, clusters)


def _levels(column: Column, n_spellings: int) -> list[str] | None:
    if column.reading.kind == "date" or n_spellings > MAX_ARMS * _SPELLINGS_PER_LEVEL:
        return None
    levels = infer_column(column.reading.name, column.values, categorical=True).levels
    return list(levels) if len(levels) <= MAX_ARMS else None
