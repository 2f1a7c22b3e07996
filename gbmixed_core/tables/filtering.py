"""The option `where`: keeping only the rows that hold some values, before any cell is typed."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gbmixed_core.errors import InputError, did_you_mean
from gbmixed_core.findings import Finding, note, question, quoted, quoted_list, repaired

from .cells.labels import TRUTH
from .cells.text import as_text, plain_number
from .grid import Cells, Grid, Headers
from .values import fold, fold_level, label

Scalar = str | bool | int | float
Wanted = Scalar | Sequence[Scalar | None] | None  # one value or several; None matches a blank

_VALUES_LISTED = 10
_CELLS_TRIED_FIRST = 100


def filtered_for_training(grid: Grid) -> Grid:
    """The rows that the grid's options keep. Every column that they name must be there."""
    for name, wanted in (grid.options.where or {}).items():
        grid = _filter_for_training(grid, name, wanted)
    return grid


def filtered_as_trained(grid: Grid, where: Mapping[str, Wanted] | None, may_drop_rows: bool) -> Grid:
    """A later table without the rows that training would have dropped. It may lack the columns."""
    for name, wanted in (where or {}).items():
        grid = _filter_as_trained(grid, name, wanted, may_drop_rows)
    return grid


def position_for_option(grid: Grid, name: str, option: str) -> int:
    """The position of a column that one of the read options names. An unknown name is refused."""
    if (position := Headers(grid.headers).find(name)) is None:
        detail = f"The option `{option}` names {quoted(name)}, which is no column."
        raise InputError(detail + did_you_mean(name, grid.headers), "read_options", column=name)
    return position


def _filter_for_training(grid: Grid, name: str, wanted: Wanted) -> Grid:
    """The rows whose column `name` holds a wanted value. It is an error if there are none."""
    position = position_for_option(grid, name, "where")
    values = _as_list(wanted)
    keep, absent = _matching_rows(grid, position, values)
    if len(absent) == len(values):
        raise _nothing_kept(grid, position, values)
    if absent:
        words = "Rows with {value} are to be kept, but column {column} has none. Is it misspelt?"
        as_is = "No, there are none"
        grid.findings.append(question("filter_value_absent", words, name, value=repr(absent[0]), as_is=as_is))
    kept = grid.take(np.flatnonzero(keep))
    kept.findings += _emptied_column_findings(grid, kept)
    return kept


def _filter_as_trained(grid: Grid, name: str, wanted: Wanted, may_drop_rows: bool) -> Grid:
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
        detail = f"{rule}, which that of {grid.row_names(first)} is not. Leave out the row, or that column."
        raise InputError(detail, row=grid.row_names.position(first), column=name)
    words = "{rule}, so {n} of {total} rows were left out (first: {first})."
    n, total = f"{np.sum(~keep):,}", f"{grid.n_rows:,}"
    finding = repaired("rows_filtered", words, name, rule=rule, first=grid.row_names(first), n=n, total=total)
    grid.findings.append(finding)
    return grid.take(np.flatnonzero(keep))


def _emptied_column_findings(before: Grid, after: Grid) -> list[Finding]:
    """Of columns that the filter left blank: a patient's facts may have been on the dropped rows."""
    emptied = [
        quoted(name)
        for name, old, new in zip(before.headers, before.cells, after.cells, strict=True)
        if _is_empty(new) and not _is_empty(old)
    ]
    words = "The rows that are kept have no value in {names}."
    return [note("filter_empties_columns", words, names=", ".join(emptied))] if emptied else []


def _is_empty(cells: Cells) -> bool:
    return all(as_text(part).null_count == len(part) for part in (cells[:_CELLS_TRIED_FIRST], cells))


def _as_list(wanted: Wanted) -> list[Scalar | None]:
    return [*wanted] if isinstance(wanted, Sequence) and not isinstance(wanted, str) else [wanted]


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


def _nothing_kept(grid: Grid, position: int, values: Sequence[Scalar | None]) -> InputError:
    name = grid.headers[position]
    present = pc.unique(as_text(grid.cells[position])).drop_null().to_pylist()
    return InputError(
        f"The option `where` keeps no row: column {quoted(name)} is never {_either(values)}. "
        f"It holds {quoted_list(present, _VALUES_LISTED) or 'nothing'}.",
        "read_options",
        column=name,
    )
