"""The options `wide` and `where`: from a file's own layout to a row for each observation that is wanted."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.formats.options import ReadLimits, Scalar, Where
from gbmixed_core.errors import InputError, did_you_mean
from gbmixed_core.findings import Finding, note, quoted, quoted_list, repaired
from gbmixed_core.tables.cells.labels import TRUTH
from gbmixed_core.tables.cells.text import as_text, plain_number
from gbmixed_core.tables.grid import Cells, Codebook, Grid, Headers, take_rows
from gbmixed_core.tables.values import fold, fold_level, label

_DIGITS = re.compile(r"\d+")
_VALUES_LISTED = 10
_CELLS_TRIED_FIRST = 100

Wanted = Scalar | list[Scalar | None] | None  # one value or several; None matches a blank


@dataclass(frozen=True)
class Layout:
    """The options `where` and `wide`, with the names that `wide` gives its two new columns."""

    where: Where | None = None
    wide: Mapping[str, float | str] | None = None
    target: str | None = None
    time: str | None = None


def reshape_for_training(
    grid: Grid, layout: Layout, cluster: str | Sequence[str] | None, limits: ReadLimits
) -> Grid:
    """Apply `wide` and then `where`. Every column that they name must be there."""
    if layout.wide:
        id_columns = [cluster] if isinstance(cluster, str) else cluster or ()
        if len(id_columns) == 1 and Headers(grid.headers).find(id_columns[0]) is None:
            grid.headers.insert(0, id_columns[0])  # each row of a wide table is a cluster, so number them
            grid.cells.insert(0, pa.chunked_array([np.arange(1, grid.n_rows + 1)]))
        times = {position_for_option(grid, name, "wide"): time for name, time in layout.wide.items()}
        grid = to_long(grid, times, layout.target, layout.time, limits)
        grid.findings += unlisted_visit_findings(grid, layout.wide)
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


def to_long(
    grid: Grid,
    times: Mapping[int, float | str],
    target_name: str | None,
    time_name: str | None,
    limits: ReadLimits,
) -> Grid:
    """Stack the wide columns into a target and a time. A row's visits stay together.

    `times` gives the time of each wide column, by its position.
    """
    if target_name is None or time_name is None:
        detail = "The option `wide` makes two new columns. Name them as target and time."
        raise InputError(detail, "time" if target_name else "target")
    others = [position for position in range(len(grid.headers)) if position not in times]
    headers = [grid.headers[position] for position in others]
    for field, name in (("target", target_name), ("time", time_name)):
        if Headers(headers).find(name) is not None:
            detail = (
                f"{field}: the option `wide` makes this column, but {quoted(name)} exists. Give another name."
            )
            raise InputError(detail, field, column=name)
        headers.append(name)
    n_rows, n_visits = grid.n_rows, len(times)
    limits.check_shape(n_rows * n_visits, len(headers))

    rest = replace(grid, headers=headers[:-2], cells=[grid.cells[position] for position in others])
    long = rest.take(np.arange(n_rows).repeat(n_visits))
    stacked = _stacked([grid.cells[position] for position in times])
    target = take_rows(stacked, np.arange(n_rows * n_visits).reshape(n_visits, n_rows).T.ravel())
    codebook = _shared_codebook([grid.codebook(position) for position in times])
    return replace(
        long,
        headers=headers,
        cells=[*long.cells, target, list(times.values()) * n_rows],
        codebooks=grid.codebooks | {target_name: codebook},
        was_wide=True,
    )


def unlisted_visit_findings(grid: Grid, wide: Collection[str]) -> list[Finding]:
    """Of columns that are named like the wide ones, but are not listed with them.

    As a feature, a later visit would give the target away. An earlier one is a baseline, and passes.
    """

    def pattern_and_number(name: str) -> tuple[str, float]:
        digits = _DIGITS.search(name)
        return _DIGITS.sub("#", fold(name)), float(digits[0]) if digits else -math.inf

    patterns, numbers = zip(*map(pattern_and_number, wide), strict=True)
    words = (
        "Column {column} looks like one more visit, but the option `wide` does not list it. List it, or "
        "leave it out of features."
    )
    return [
        note("unlisted_visit", words, name)
        for name in grid.headers
        if pattern_and_number(name)[0] in patterns and pattern_and_number(name)[1] > min(numbers)
    ]


def _shared_codebook(codebooks: Sequence[Codebook]) -> Codebook:
    """The stacked column's codebook. Codes carry over, but a label such as "SBP at week 4" does not."""
    first = codebooks[0]
    value_labels = {code: text for one in codebooks for code, text in one.value_labels.items()}
    agree = all(one.value_labels.items() <= value_labels.items() for one in codebooks)
    return Codebook(
        value_labels=value_labels if agree else {},
        missing=first.missing,
        missing_range=first.missing_range,
        order=first.order if all(one.order == first.order for one in codebooks) else (),
    )


def _stacked(columns: Sequence[Cells]) -> Cells:
    if all(isinstance(cells, list) for cells in columns):
        return [cell for cells in columns for cell in cells]
    arrays = [cells for cells in columns if not isinstance(cells, list)]
    if len(arrays) == len(columns) and len({array.type for array in arrays}) == 1:
        return pa.chunked_array([chunk for array in arrays for chunk in array.chunks], arrays[0].type)
    return _stacked([cells if isinstance(cells, list) else cells.to_pylist() for cells in columns])


def position_for_option(grid: Grid, name: str, option: str) -> int:
    """The position of a column that one of the read options names. An unknown name is refused."""
    if (position := Headers(grid.headers).find(name)) is None:
        detail = f"The option `{option}` names {quoted(name)}, which is no column."
        raise InputError(detail + did_you_mean(name, grid.headers), "read_options", column=name)
    return position


def filter_for_training(grid: Grid, name: str, wanted: Wanted) -> Grid:
    """The rows whose column `name` holds a wanted value. It is an error if there are none."""
    position = position_for_option(grid, name, "where")
    values = _as_list(wanted)
    keep, absent = _matching_rows(grid, position, values)
    if len(absent) == len(values):
        raise _nothing_kept(grid, position, values)
    if absent:
        words = "The option `where` lists {value}, which column {column} lacks."
        grid.findings.append(note("filter_value_absent", words, name, value=repr(absent[0])))
    kept = grid.take(np.flatnonzero(keep))
    kept.findings += _emptied_column_findings(grid, kept)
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
    words = "The rows that the option `where` keeps have no value in {names}."
    return [note("filter_empties_columns", words, names=", ".join(emptied))] if emptied else []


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


def _nothing_kept(grid: Grid, position: int, values: Sequence[Scalar | None]) -> InputError:
    name = grid.headers[position]
    present = pc.unique(as_text(grid.cells[position])).drop_null().to_pylist()
    return InputError(
        f"The option `where` keeps no row: column {quoted(name)} is never {_either(values)}. "
        f"It holds {quoted_list(present, _VALUES_LISTED) or 'nothing'}.",
        "read_options",
        column=name,
    )
