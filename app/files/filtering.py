"""The option `where`: keeping the rows that hold given values."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.files.cells.labels import TRUTH
from app.files.cells.text import as_text, plain_number
from app.files.errors import FileError, quoted, quoted_list
from app.files.names import Headers, fold
from app.files.options import Scalar
from app.files.table import Cells, Grid
from gbmixed_core.tables.cells import label
from gbmixed_core.tables.columns import fold_level

_VALUES_LISTED = 10
_CELLS_TRIED_FIRST = 100

Wanted = Scalar | list[Scalar | None] | None  # one value or several; None matches a blank


def filter_for_training(grid: Grid, name: str, wanted: Wanted) -> Grid:
    """The rows whose column `name` holds a wanted value. It is an error if there are none."""
    position = grid.position_for_option(name, "where")
    values = _as_list(wanted)
    keep, absent = _matching_rows(grid, position, values)
    if len(absent) == len(values):
        raise _nothing_kept(grid, position, values)
    if absent:
        grid.warnings.append(f"The option `where` lists {absent[0]!r}, which column {quoted(name)} lacks.")
    kept = grid.take(np.flatnonzero(keep))
    kept.warnings += _emptied_column_warnings(grid, kept)
    return kept


def filter_as_trained(grid: Grid, name: str, wanted: Wanted, may_drop_rows: bool) -> Grid:
    """A later table without the rows that training would have dropped. One without the column stays whole."""
    if (position := Headers(grid.headers).find(name)) is None:
        return grid
    values = _as_list(wanted)
    blank = [None] if name in grid.absent else []  # records that leave the key out say nothing against it
    keep, _ = _matching_rows(grid, position, [*values, *blank])
    if keep.all():
        return grid
    first = int(keep.argmin())
    rule = f"The model was trained only on rows whose {quoted(name)} is {_either(values)}"
    if not (may_drop_rows and keep.any()):
        detail = f"{rule}, which that of {grid.row_label(first)} is not. Leave out the row, or that column."
        raise FileError(detail, row=grid.row_label.position(first), column=name)
    grid.warnings.append(
        f"{rule}, so {np.sum(~keep):,} of {grid.n_rows:,} rows were left out "
        f"(first: {grid.row_label(first)})."
    )
    return grid.take(np.flatnonzero(keep))


def _emptied_column_warnings(before: Grid, after: Grid) -> list[str]:
    """Warn of columns that the filter left blank: a patient's facts may have been on the dropped rows."""
    emptied = [
        quoted(name)
        for name, old, new in zip(before.headers, before.cells, after.cells, strict=True)
        if _is_empty(new) and not _is_empty(old)
    ]
    if not emptied:
        return []
    return [f"The rows that the option `where` keeps have no value in {', '.join(emptied)}."]


def _is_empty(cells: Cells) -> bool:
    return all(as_text(part).null_count == len(part) for part in (cells[:_CELLS_TRIED_FIRST], cells))


def _as_list(wanted: Wanted) -> list[Scalar | None]:
    return [*wanted] if isinstance(wanted, list) else [wanted]


def _either(values: Sequence[Scalar | None]) -> str:
    return " or ".join("blank" if value is None else repr(value) for value in values)


def _matching_rows(
    grid: Grid, position: int, values: Sequence[Scalar | None]
) -> tuple[np.ndarray, list[Scalar | None]]:
    """A mask of the rows that hold any of the values, and the values that no row holds."""
    text = as_text(grid.cells[position])
    value_labels = grid.codebook(position).value_labels
    cells = pc.unique(text).to_pylist()
    kept_cells, absent = set(), []
    for value in values:
        matching = {cell for cell in cells if _is_match(cell, value, value_labels)}
        kept_cells |= matching
        if not matching:
            absent.append(value)
    return pc.is_in(text, pa.array(kept_cells, text.type)).to_numpy(zero_copy_only=False), absent


def _is_match(cell: str | None, value: Scalar | None, value_labels: Mapping[str, str]) -> bool:
    """Whether the cell is that value, in any letter case and spacing, or a code with it as its label."""
    if cell is None or value is None:
        return cell is value
    code = label(cell) or ""
    spellings = [code, value_labels.get(code, cell)]
    if isinstance(value, bool):
        return any(TRUTH.get(spelling.lower()) is value for spelling in spellings)
    if not isinstance(value, str):
        return plain_number(cell) == value
    if fold_level(fold(value)) in (fold_level(fold(spelling)) for spelling in spellings):
        return True
    # "007" is an id, and no other way of writing 7.
    number = None if re.match(r"0\d", value) else plain_number(value)
    return number is not None and plain_number(cell) == number


def _nothing_kept(grid: Grid, position: int, values: Sequence[Scalar | None]) -> FileError:
    name = grid.headers[position]
    present = pc.unique(as_text(grid.cells[position])).drop_null().to_pylist()
    return FileError(
        f"The option `where` keeps no row: column {quoted(name)} is never {_either(values)}. "
        f"It holds {quoted_list(present, _VALUES_LISTED) or 'nothing'}.",
        "read_options",
        column=name,
    )
