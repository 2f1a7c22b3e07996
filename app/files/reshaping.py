"""From a file's own layout to one row for each observation, before any cell is typed."""

import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.files.cells.labels import TRUTH
from app.files.cells.text import as_text, plain_number
from app.files.errors import FileError, quoted, quoted_list
from app.files.names import Headers, fold
from app.files.options import ReadLimits, Scalar, Where
from app.files.table import Cells, Codebook, Grid
from gbmixed_core.data.cells import label
from gbmixed_core.data.columns import fold_level
from gbmixed_core.errors import did_you_mean

_VALUES_LISTED = 10
_CELLS_TRIED_FIRST = 100
_DIGITS = re.compile(r"\d+")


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
    if layout.wide:
        if len(id_columns) == 1 and Headers(grid.headers).find(id_columns[0]) is None:
            grid.headers.insert(0, id_columns[0])
            grid.cells.insert(0, pa.chunked_array([np.arange(1, grid.n_rows + 1)]))
        grid = _to_long(
            grid, layout, {_position(grid, name, "wide"): time for name, time in layout.wide.items()}, limits
        )
        grid.warnings += _unlisted_visits(grid, layout.wide)
    for name, wanted in (layout.where or {}).items():
        position = _position(grid, name, "where")
        values = _as_list(wanted)
        keep, absent = _matching_rows(grid, position, values)
        if len(absent) == len(values):
            raise _nothing_kept(grid, position, values)
        if absent:
            grid.warnings.append(
                f"The option `where` lists {absent[0]!r}, which column {quoted(name)} lacks."
            )
        kept = _take(grid, np.flatnonzero(keep))
        kept.warnings += _emptied_columns(grid, kept)
        grid = kept
    return grid


def _emptied_columns(before: Grid, after: Grid) -> list[str]:
    """A patient's facts may have been written on the rows that were dropped."""
    emptied = [
        quoted(name)
        for name, old, new in zip(before.headers, before.cells, after.cells, strict=True)
        if _is_empty(new) and not _is_empty(old)
    ]
    return (
        [f"The rows that the option `where` keeps have no value in {', '.join(emptied)}."] if emptied else []
    )


def _is_empty(cells: Cells) -> bool:
    return all(as_text(part).null_count == len(part) for part in (cells[:_CELLS_TRIED_FIRST], cells))


def _unlisted_visits(grid: Grid, wide: Collection[str]) -> list[str]:
    """As a feature, a later visit would give the target away. An earlier one is a baseline."""

    def pattern_and_number(name: str) -> tuple[str, float]:
        digits = _DIGITS.search(name)
        return _DIGITS.sub("#", fold(name)), float(digits[0]) if digits else -math.inf

    patterns, numbers = zip(*map(pattern_and_number, wide), strict=True)
    return [
        f"Column {quoted(name)} looks like one more visit, but the option `wide` does not list it. "
        "List it, or leave it out of features."
        for name in grid.headers
        if pattern_and_number(name)[0] in patterns and pattern_and_number(name)[1] > min(numbers)
    ]


def reshape_as_trained(grid: Grid, layout: Layout, limits: ReadLimits, may_drop_rows: bool) -> Grid:
    """A later table may already be long, or lack the columns that `where` names. Then it is left as it is."""
    if layout.wide and (headers := Headers(grid.headers)).find(layout.time or "") is None:
        found = {headers.find(name): time for name, time in layout.wide.items()}
        if times := {position: time for position, time in found.items() if position is not None}:
            grid = _to_long(grid, layout, times, limits)
    for name, wanted in (layout.where or {}).items():
        if (position := Headers(grid.headers).find(name)) is None:
            continue
        blank = [None] if name in grid.absent else []  # records that leave the key out say nothing against it
        keep, _ = _matching_rows(grid, position, [*_as_list(wanted), *blank])
        if keep.all():
            continue
        first = int(keep.argmin())
        rule = f"The model was trained only on rows whose {quoted(name)} is {_either(_as_list(wanted))}"
        if not (may_drop_rows and keep.any()):
            detail = (
                f"{rule}, which that of {grid.row_label(first)} is not. Leave out the row, or that column."
            )
            raise FileError(detail, row=grid.row_label.position(first), column=name)
        grid.warnings.append(
            f"{rule}, so {np.sum(~keep):,} of {grid.n_rows:,} rows were left out "
            f"(first: {grid.row_label(first)})."
        )
        grid = _take(grid, np.flatnonzero(keep))
    return grid


def _position(grid: Grid, name: str, option: str) -> int:
    position = Headers(grid.headers).find(name)
    if position is None:
        detail = f"The option `{option}` names {quoted(name)}, which is no column."
        raise FileError(detail + did_you_mean(name, grid.headers), "read_options", column=name)
    return position


def _as_list(wanted: Scalar | list[Scalar | None] | None) -> list[Scalar | None]:
    return [*wanted] if isinstance(wanted, list) else [wanted]


def _either(values: Sequence[Scalar | None]) -> str:
    return " or ".join("blank" if value is None else repr(value) for value in values)


def _matching_rows(
    grid: Grid, position: int, values: Sequence[Scalar | None]
) -> tuple[np.ndarray, list[Scalar | None]]:
    """A mask of the rows that hold any of the values, and the values that no row holds."""
    text = as_text(grid.cells[position])
    value_labels = grid.codebooks.get(grid.headers[position], Codebook()).value_labels
    cells = pc.unique(text).to_pylist()
    kept_cells, absent = set(), []
    for value in values:
        matching = {cell for cell in cells if _is_match(cell, value, value_labels)}
        kept_cells |= matching
        if not matching:
            absent.append(value)
    return pc.is_in(text, pa.array(kept_cells, text.type)).to_numpy(zero_copy_only=False), absent


def _is_match(cell: str | None, value: Scalar | None, value_labels: Mapping[str, str]) -> bool:
    """Letter case and spacing do not matter, and a code also answers to its value label."""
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


def _to_long(grid: Grid, layout: Layout, times: Mapping[int, float | str], limits: ReadLimits) -> Grid:
    """`times` gives the time of each wide column, by its position. A row's visits stay together."""
    if layout.target is None or layout.time is None:
        detail = "The option `wide` makes two new columns. Name them as target and time."
        raise FileError(detail, "time" if layout.target else "target")
    others = [position for position in range(len(grid.headers)) if position not in times]
    headers = [grid.headers[position] for position in others]
    for field, name in (("target", layout.target), ("time", layout.time)):
        if Headers(headers).find(name) is not None:
            detail = (
                f"{field}: the option `wide` makes this column, but {quoted(name)} exists. Give another name."
            )
            raise FileError(detail, field, column=name)
        headers.append(name)
    n, k = grid.n_rows, len(times)
    limits.check_shape(n * k, len(headers))

    rest = replace(grid, headers=headers[:-2], cells=[grid.cells[position] for position in others])
    long = _take(rest, np.arange(n).repeat(k))
    stacked = _stacked([grid.cells[position] for position in times])
    target = _take_cells(stacked, np.arange(n * k).reshape(k, n).T.ravel())
    codebook = _shared_codebook([grid.codebooks.get(grid.headers[at], Codebook()) for at in times])
    return replace(
        long,
        headers=headers,
        cells=[*long.cells, target, list(times.values()) * n],
        codebooks=grid.codebooks | {layout.target: codebook},
        was_wide=True,
    )


def _shared_codebook(codebooks: Sequence[Codebook]) -> Codebook:
    """Codes carry over to the stacked column, but a label such as "SBP at week 4" does not."""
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


def _take(grid: Grid, rows: np.ndarray) -> Grid:
    absent = {name: mask[rows] for name, mask in grid.absent.items() if mask[rows].any()}
    cells = [_take_cells(cells, rows) for cells in grid.cells]
    return replace(grid, cells=cells, n_rows=len(rows), row_label=grid.row_label.take(rows), absent=absent)


def _take_cells(cells: Cells, rows: np.ndarray) -> Cells:
    return [cells[row] for row in rows.tolist()] if isinstance(cells, list) else cells.take(rows)
