"""Divide rows by the values of one column."""

from typing import NamedTuple

import numpy as np

from gbmixed_core.errors import InputError, did_you_mean
from gbmixed_core.tables import Column, Schema

_MOST_VALUES, _N_RANGES = 6, 4  # a column with more distinct values is cut into ranges of equal size
_MOST_TIMES, _N_TIME_RANGES = 24, 8
_DIGITS, _MOST_DIGITS = 3, 17


class Stratum(NamedTuple):
    label: str
    value: float | str | None
    rows: np.ndarray  # positions, in order


def subgroup_column(schema: Schema, by: str) -> int:
    """The position of the column that `by` names. The time also answers to "time"."""
    if by in schema.groups:
        detail = (
            f"by: {by!r} is a group, whose levels all share one effect in this model. To let it differ "
            "between them, train with a copy of the column as a categorical feature."
        )
        raise InputError(detail, "by")
    if isinstance(by, str) and by in schema.positions:
        return schema.positions[by]
    if by == "time" and schema.time is not None:
        return schema.time
    hint = did_you_mean(str(by), schema.positions) or " Name one of its features, or its time."
    raise InputError(f"by: the model has no column {by!r}.{hint}", "by")


def strata(schema: Schema, position: int, x: np.ndarray, rows: np.ndarray) -> list[Stratum]:
    """Divide these rows of x by the column at `position`: by value or into ranges, with any gaps last."""
    column, values = schema.columns[position], x[position, rows]
    is_known = ~np.isnan(values)
    known_rows, values = rows[is_known], values[is_known]
    most, n_ranges = (_MOST_TIMES, _N_TIME_RANGES) if position == schema.time else (_MOST_VALUES, _N_RANGES)

    upper_ends = np.unique(values)
    if column.kind != "category" and len(upper_ends) > most:
        upper_ends = np.unique(
            np.quantile(values, np.arange(1, n_ranges + 1) / n_ranges, method="inverted_cdf")
        )
    stratum = np.searchsorted(upper_ends, values)
    members = np.split(np.argsort(stratum, kind="stable"), np.cumsum(np.bincount(stratum)))[:-1]

    ranges = [(values[each].min(), values[each].max()) for each in members]
    names = _names(column, sorted({end for ends in ranges for end in ends}))
    found = [
        Stratum(
            names[low] if low == high else f"{names[low]} to {names[high]}",
            column.decode(np.quantile(values[each], 0.5, method="inverted_cdf")),
            known_rows[each],
        )
        for each, (low, high) in zip(members, ranges, strict=True)
    ]
    if is_known.all():
        return found
    label = "missing (blank)" if "missing" in names.values() else "missing"
    return [*found, Stratum(label, None, rows[~is_known])]


def _names(column: Column, values: list[float]) -> dict[float, str]:
    """A label for each value. Numbers get the fewest digits at which the labels still differ."""
    if column.kind != "number":
        return {value: str(column.decode(value)) for value in values}
    for digits in range(_DIGITS, _MOST_DIGITS + 1):
        names = {value: _rounded(value, digits) for value in values}
        if len(set(names.values())) == len(values):
            break
    return names


def _rounded(value: float, digits: int) -> str:
    """To so many significant digits, though a whole part keeps all of its own."""
    return f"{value:.{max(digits, min(len(f'{abs(value):.0f}'), _MOST_DIGITS))}g}"
