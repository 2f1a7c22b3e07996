"""How a history's rows are divided into subgroups, and what those are called."""

from typing import NamedTuple

import numpy as np

from gbmixed_core.errors import InputError, did_you_mean
from gbmixed_core.tables import Column, Schema, by_name

_MOST_VALUES, _N_RANGES = 6, 4  # a column with more distinct values is cut into ranges of equal size
_MOST_TIMES, _N_TIME_RANGES = 24, 8
_DIGITS, _MOST_DIGITS = 3, 17
_SINCE_START = Column("visit", "number")


class Stratum(NamedTuple):
    label: str
    value: float | str | None
    rows: np.ndarray  # positions, in order


def subgroup_column(schema: Schema, by: str) -> Column:
    """The column that `by` names. The time answers to "time", and the time since any start to "visit"."""
    if by in schema.groups:
        detail = (
            f"by: {by!r} is a group, whose levels all share one effect in this model. To let it differ "
            "between them, train with a copy of the column as a categorical feature."
        )
        raise InputError(detail, "by")
    if by in [column.name for column in schema.input_columns]:
        return schema.column(by)
    if by in ("time", "visit") and schema.time is not None:
        return (
            _SINCE_START if by == "visit" and schema.start_column is not None else schema.columns[schema.time]
        )
    hint = did_you_mean(str(by), schema.positions) or " Name one of its features, or its time."
    raise InputError(f"by: the model has no column {by!r}.{hint}", "by")


def strata(schema: Schema, column: Column, x: np.ndarray, counted: np.ndarray) -> list[Stratum]:
    """Divide the `counted` rows of x by the column: by value or into ranges, with any gaps last.

    Times also have a first visit that the average leaves out.
    """
    is_time = column is _SINCE_START or column.name == schema.description.time
    if is_time:
        counted = counted | (schema.is_first_visit(x) & ~np.isnan(x[schema.treatment]))
    rows = np.flatnonzero(counted)
    values = (schema.visit_times(x) if column is _SINCE_START else x[schema.positions[column.name]])[rows]
    return strata_of(column, values, rows, _N_TIME_RANGES if is_time else None)


def strata_of(
    column: Column, values: np.ndarray, rows: np.ndarray, n_time_ranges: int | None = None
) -> list[Stratum]:
    """Divide some rows by their coded values. Times have a number of ranges of their own."""
    is_known = ~np.isnan(values)
    known_rows, values = rows[is_known], values[is_known]
    most, n_ranges = (_MOST_TIMES, n_time_ranges) if n_time_ranges else (_MOST_VALUES, _N_RANGES)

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
    if column.kind == "category":
        place = {level: k for k, level in enumerate(by_name(column.levels))}
        found.sort(key=lambda each: place[each.label])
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
