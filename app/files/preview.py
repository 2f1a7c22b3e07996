"""A first look at a file, before anyone has said what its columns are for."""

import pyarrow as pa
import pyarrow.compute as pc
from pydantic import BaseModel, Field

from app.files.cells.columns import ColumnRequest, read_columns
from app.files.cells.text import as_text
from app.files.formats import read_grid
from app.files.names import Headers
from app.files.options import Kind, ReadLimits, ReadOptions
from app.files.reading import DEFAULT_LIMITS, DEFAULT_OPTIONS

_ROWS_SHOWN = 10


class ColumnPreview(BaseModel):
    name: str
    kind: Kind
    n_missing: int
    n_distinct: int
    problem: str | None = Field(description="Why the column cannot be used as it stands, if it cannot.")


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
) -> Preview:
    """Describe every column. One that cannot be read is reported, since the user may not need it."""
    grid = read_grid(content, filename, content_type, options, limits)
    headers = Headers(grid.headers)
    for name in grid.headers:
        headers.find(name)  # refuses a repeated name

    first_rows, counts = [], []
    for cells in grid.cells:
        text = as_text(cells)
        first_rows.append(text.slice(0, _ROWS_SHOWN).to_pylist())
        counts.append((text.null_count, _count_distinct(text)))

    requests = [ColumnRequest(position, name) for position, name in enumerate(grid.headers)]
    columns, faults = read_columns(grid, requests, options)
    kinds = {column.reading.name: column.reading.kind for column in columns}
    problems = {fault.column: fault.detail for fault in faults}
    return Preview(
        n_rows=grid.n_rows,
        columns=[
            ColumnPreview(
                name=name,
                kind=kinds.get(name, "text"),
                n_missing=n_missing,
                n_distinct=n_distinct,
                problem=problems.get(name),
            )
            for name, (n_missing, n_distinct) in zip(grid.headers, counts, strict=True)
        ],
        rows=[list(row) for row in zip(*first_rows, strict=True)],
        warnings=grid.warnings + [warning for column in columns for warning in column.warnings],
    )


def _count_distinct(text: pa.Array) -> int:
    return pc.count_distinct(text).as_py()
