"""The option `wide`: from a file with a column for each visit to a row for each."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from app.formats.options import ReadLimits, Where
from gbmixed_core.errors import InputError
from gbmixed_core.findings import Choice, Finding, note, question, quoted
from gbmixed_core.tables.filtering import filtered_as_trained, filtered_for_training, position_for_option
from gbmixed_core.tables.grid import Cells, Codebook, Grid, Headers, take_rows
from gbmixed_core.tables.values import as_number, fold

_DIGITS = re.compile(r"\d+")
_NAMED_FOR_BASELINE = re.compile(r"(?P<stem>.+?)[ ._-]*(?:baseline|base|bl|pre)")


@dataclass(frozen=True)
class Layout:
    """The options `where`, `wide` and `long`, with the names that `wide` gives its two new columns."""

    where: Where | None = None
    wide: Mapping[str, float | str] | None = None
    target: str | None = None
    time: str | None = None
    long: Mapping[str, str] | None = None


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
        others = [name for position, name in enumerate(grid.headers) if position not in times]
        grid = to_long(grid, times, layout.target, layout.time, limits)
        grid.findings += _unlisted_visits(others, layout.wide)
    return filtered_for_training(grid)


def reshape_as_trained(grid: Grid, layout: Layout, limits: ReadLimits, may_drop_rows: bool) -> Grid:
    """Apply `wide` and `where` to a later table, unless it is already long or lacks the columns they name."""
    if layout.wide and (headers := Headers(grid.headers)).find(layout.time or "") is None:
        found = {headers.find(name): time for name, time in layout.wide.items()}
        if times := {position: time for position, time in found.items() if position is not None}:
            grid = to_long(grid, times, layout.target, layout.time, limits)
    return filtered_as_trained(grid, layout.where, may_drop_rows)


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
        was_reshaped=True,
    )


def _unlisted_visits(others: Sequence[str], wide: Mapping[str, float | str]) -> Iterator[Finding]:
    """Of other columns that are named like the wide ones: a later visit, or the baseline."""
    numbers = {name: int(found[0]) for name in wide if (found := _DIGITS.search(name))}
    patterns = {_DIGITS.sub("#", fold(name)) for name in numbers}
    are_times = all(as_number(wide[name]) == number for name, number in numbers.items())
    lacks_time_0 = all((as_number(time) or 0) > 0 for time in wide.values())
    for name in others:
        number, baseline = _DIGITS.search(name), _NAMED_FOR_BASELINE.fullmatch(fold(name))
        if number and _DIGITS.sub("#", fold(name)) in patterns and int(number[0]) > min(numbers.values()):
            words = "Column {column} looks like one more visit, but has been given no time. Is it one?"
            visit = Choice.of_option(f"Yes, at time {int(number[0])}", wide={name: int(number[0])})
            yield question("unlisted_visit", words, name, choices=[visit] * are_times, as_is="No")
        elif baseline and lacks_time_0 and all(fold(one).startswith(baseline["stem"]) for one in wide):
            words = (
                "Column {column} looks like the baseline. It is adjusted for, but is no visit of the history."
            )
            visit = Choice.of_option("Make it the visit at time 0", wide={name: 0})
            yield note("baseline_column", words, name, choices=(visit,))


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
