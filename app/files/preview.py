"""A first look at a file, before a model is trained on it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc
from pydantic import BaseModel, Field

from app.files.cells.columns import read_columns
from app.files.cells.reader import Column
from app.files.cells.text import as_text
from app.files.errors import CellFault
from app.files.formats import read_grid
from app.files.options import Kind, ReadLimits, ReadOptions
from app.files.reading import DEFAULT_LIMITS, DEFAULT_OPTIONS, NO_ROLES, assemble, laid_out, spare_columns
from app.files.roles import Roles, for_training
from app.files.table import Grid, Table
from gbmixed_core.errors import Fault
from gbmixed_core.tables import Finding
from gbmixed_core.tables.checks import MAX_ARMS
from gbmixed_core.tables.column_inference import infer_column
from gbmixed_core.tables.facts import blank_cells
from gbmixed_core.tables.features import Uninformative, why_uninformative
from gbmixed_core.tables.ids import read_ids
from gbmixed_core.tables.target import read_measurements

_ROWS_SHOWN = 10


class ColumnPreview(BaseModel):
    name: str
    label: str | None = Field(description="A SAS, SPSS or Stata file's own.")
    kind: Kind
    n_missing: int
    n_distinct: int = Field(description="Of the values as read: the spellings of one category count once.")
    levels: list[str] | None = Field(
        description=f"The values as read, if at most {MAX_ARMS}: a treatment's arms, say. Not for dates."
    )
    problem: str | None = Field(description="Why the column cannot be used as it stands, if it cannot.")
    uninformative: Uninformative | None = Field(
        description="Why the column says nothing of a new cluster, if it does not. The default `features` "
        "leave out unique text. `unique_to_cluster` is found only if `cluster` is given."
    )


class FilePreview(NamedTuple):
    columns: list[ColumnPreview]
    rows: list[list[str | None]]  # the first, as they are written
    table: Table  # what training would read, less the columns that have a problem
    refusals: list[Finding]  # of those columns


def preview_table(
    content: bytes,
    *,
    filename: str | None = None,
    content_type: str | None = None,
    options: ReadOptions = DEFAULT_OPTIONS,
    limits: ReadLimits = DEFAULT_LIMITS,
    roles: Roles = NO_ROLES,
) -> FilePreview:
    """Describe every column. One that cannot be read is reported, since the user may not need it."""
    grid = laid_out(read_grid(content, filename, content_type, options, limits), options, limits, roles)
    needed = {request.position for request in for_training(grid, roles)}
    spare = spare_columns(grid, needed)
    rows, as_written = _as_written(grid)  # first, since reading a column empties it

    columns, faults = read_columns(grid, for_training(grid, replace(roles, only=None)), options)
    read = {column.reading.name: column for column in columns}
    problems = {fault.column: fault.detail for fault in faults}
    ids = {name: column.values for name, column in read.items() if column.reading.kind == "text"}
    clusters = read_ids(list(ids), ids).codes if ids else None
    previews = [
        _described(column, read[column.name], clusters)
        if column.name in read
        else column.model_copy(update={"problem": problems.get(column.name)})
        for column in as_written
    ]
    for_model = [read[name] for at, name in enumerate(grid.headers) if at in needed and name in read]
    names = {grid.headers[position] for position in needed}
    refusals = [_as_finding(fault) for fault in faults if fault.column in names]
    return FilePreview(previews, rows, assemble(grid, for_model, needed, spare), refusals)


def _as_written(grid: Grid) -> tuple[list[list[str | None]], list[ColumnPreview]]:
    """The first rows, and a preview of each column as plain text."""
    first_cells, previews = [], []
    for position, (name, cells) in enumerate(zip(grid.headers, grid.cells, strict=True)):
        text = as_text(cells)
        first_cells.append(text.slice(0, _ROWS_SHOWN).to_pylist())
        previews.append(
            ColumnPreview(
                name=name,
                label=grid.codebook(position).label,
                kind="text",
                n_missing=text.null_count,
                n_distinct=pc.count_distinct(text).as_py(),
                levels=None,
                problem=None,
                uninformative=None,
            )
        )
    return [list(row) for row in zip(*first_cells, strict=True)], previews


def _as_finding(fault: Fault) -> Finding:
    if isinstance(fault, CellFault):
        return Finding(fault.detail, fault.column, fault.remedy, fault.values)
    return Finding(fault.detail, fault.column)


def _described(as_written: ColumnPreview, column: Column, clusters: np.ndarray | None) -> ColumnPreview:
    """The preview of a column that could be read, with the kind and the counts of its values as read."""
    name, kind, cells = column.reading.name, column.reading.kind, column.values
    if kind == "number":
        cells = read_measurements(name, cells).values  # a censored cell counts as its limit
    is_measured, is_blank = kind in ("number", "date"), blank_cells(cells)
    described = infer_column(name, cells, categorical=not is_measured)
    if is_measured:
        n_distinct = len(np.unique(np.asarray(cells)[~is_blank]))
    else:
        n_distinct = as_written.n_distinct if kind == "text" else len(described.levels)
    levels = None
    if kind != "date" and n_distinct <= MAX_ARMS:
        levels = list((infer_column(name, cells, categorical=True) if is_measured else described).levels)
    return as_written.model_copy(
        update={
            "kind": kind,
            "n_missing": int(is_blank.sum()),
            "n_distinct": n_distinct,
            "levels": levels,
            "uninformative": None if kind == "text" else why_uninformative(described, cells, clusters),
        }
    )
