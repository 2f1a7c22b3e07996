"""The option `wide`: from a column for each visit to a row for each."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from app.files.errors import FileError, quoted
from app.files.names import Headers, fold
from app.files.options import ReadLimits
from app.files.table import Cells, Codebook, Grid, take_rows

_DIGITS = re.compile(r"\d+")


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
        raise FileError(detail, "time" if target_name else "target")
    others = [position for position in range(len(grid.headers)) if position not in times]
    headers = [grid.headers[position] for position in others]
    for field, name in (("target", target_name), ("time", time_name)):
        if Headers(headers).find(name) is not None:
            detail = (
                f"{field}: the option `wide` makes this column, but {quoted(name)} exists. Give another name."
            )
            raise FileError(detail, field, column=name)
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


def unlisted_visit_warnings(grid: Grid, wide: Collection[str]) -> list[str]:
    """Warn of columns that are named like the wide ones, but are not listed with them.

    As a feature, a later visit would give the target away. An earlier one is a baseline, and passes.
    """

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
