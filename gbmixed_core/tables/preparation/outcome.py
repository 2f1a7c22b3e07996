"""The target of a training table: its levels, and what kind of outcome it looks like."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gbmixed_core.errors import InputError
from gbmixed_core.findings import Finding, note, quoted_list
from gbmixed_core.tables.column import FEW_LEVELS, Column
from gbmixed_core.tables.description import FAMILIES_WITH_LEVELS, MAX_LEVELS, Description, FamilyName, Level
from gbmixed_core.tables.schema import Schema
from gbmixed_core.tables.table import Table
from gbmixed_core.tables.target import EXACT, LEVELS_LISTED
from gbmixed_core.tables.values import are_missing, as_number, label

_NEAR_ZERO = 1.5  # the SDs by which a count's mean may lie above 0
# It may lie further if its skewness is above _SKEW. A normal 99% interval would still pass 0.
_NEAR_ZERO_IF_SKEWED, _SKEW = 2.6, 0.4
_NEAR_END = 0.02  # of a proportion
_MOST_GRADES = 7
_POISSON_DISPERSION, _SMALL_COUNT = 1.5, 20
_RARE_GRADE = 0.02  # a scale's top grade is used, while a count's largest value is rare
_LOWEST_COUNT = 5  # whole numbers that never come as low as this lose little as a Gaussian target
# A pile at a floor or a ceiling: its least share of the rows, and its least size beside the next values'.
_PILE_SHARE, _PILE_ROWS, _PILE_OVER_NEIGHBOURS = 0.05, 8, 0.6
_LOOKS = {
    "binary": "has only two values, so a Gaussian fit can predict a chance below 0 or above 1",
    "count": "looks like a count, so a Gaussian fit can predict negative values",
    "ordinal": "has only a few whole values, like grades, so a Gaussian fit can predict values off the scale",
}


def settled_target(description: Description, column: Column, table: Table) -> tuple[Description, Column]:
    """The description and the target's record, with any levels filled in. Other text is refused."""
    if description.family not in FAMILIES_WITH_LEVELS:
        if column.is_boolean:  # true counts as 1
            return description, replace(column, kind="number", binary=True, is_boolean=False)
        if column.kind != "number":
            rule = (
                "is not a number. If the target is a yes or no, or a grade, set family='binary' or 'ordinal' "
                "and list its levels"
            )
            raise table.refusal(column.name, np.flatnonzero(~are_missing(table[column.name]))[:1], rule)
        return description, column
    if description.levels is None:
        description = replace(description, levels=_default_levels(description.family, column, table))
    return description, replace(column, levels=tuple(str(label(level)) for level in description.levels or ()))


def _default_levels(family: str, column: Column, table: Table) -> list[Level]:
    """False and true, or numbers in order. The order of other text is never guessed."""
    name, names = column.name, column.seen_in(table[column.name]).levels
    if column.is_boolean:
        return [False, True]
    numbers = [number for number in map(as_number, names) if number is not None]
    values = quoted_list(names, LEVELS_LISTED)
    if len(numbers) < len(names):
        detail = f"Column {name!r} holds text, whose order is never guessed. Give levels, lowest first."
        raise InputError(f"{detail} Its values are {values}.", "levels", column=name)
    if len(numbers) < 2:
        raise InputError(f"Column {name!r} has under two values: there is nothing to learn.", column=name)
    if family == "binary" and len(numbers) > 2:
        detail = (
            f"Column {name!r} has {len(numbers)} values, {values}, and a binary target has two. Give levels "
            "to find the rows at fault, or use family='ordinal'."
        )
        raise InputError(detail, "family", column=name)
    if len(numbers) > MAX_LEVELS:
        detail = (
            f"Column {name!r} has {len(numbers)} values, and an ordinal target at most {MAX_LEVELS}. "
            "Use family='count', or 'gaussian' with bounds."
        )
        raise InputError(detail, "family", column=name)
    return list(numbers)


def suggest_family(table: Table, target: str) -> FamilyName | None:
    """The family that a target's values look like; None for a target that no family could take."""
    column = table.columns[target].seen_in(table[target])
    if column.kind == "date" or column.is_empty:
        return None
    if column.kind == "category" and not column.decimal:
        n_levels = len(column.levels)
        return "binary" if n_levels == 2 else "ordinal" if 2 < n_levels <= FEW_LEVELS else None
    values = np.asarray(table[target], float)
    return "gaussian" if target in table.censoring else _family_of_numbers(values[np.isfinite(values)])


def _family_of_numbers(values: np.ndarray) -> FamilyName:
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) == 2:
        return "binary"
    if len(distinct) < 2 or (distinct != np.rint(distinct)).any():
        return "gaussian"
    is_scale = len(distinct) <= _MOST_GRADES and np.ptp(np.diff(distinct)) == 0
    if is_scale and (distinct[0] != 0 or counts[-1] > _RARE_GRADE * len(values)):
        return "ordinal"
    mean, sd = values.mean(), values.std()
    is_poisson_like = (
        mean < _SMALL_COUNT and mean / _POISSON_DISPERSION < values.var() < mean * _POISSON_DISPERSION
    )
    is_skewed_from_zero = (
        distinct[0] <= _LOWEST_COUNT
        and mean < _NEAR_ZERO_IF_SKEWED * sd
        and np.mean((values - mean) ** 3) > _SKEW * sd**3
    )
    is_count = distinct[0] >= 0 and (mean < _NEAR_ZERO * sd or is_poisson_like or is_skewed_from_zero)
    is_count &= not _is_pile(counts[::-1], len(values))  # a count has no ceiling
    return "count" if is_count else "gaussian"


def outcome_findings(schema: Schema, values: np.ndarray, censoring: np.ndarray) -> Iterator[Finding]:
    """Where a Gaussian target looks like another kind. `values` are in the user's units."""
    description, name = schema.description, schema.target
    if description.family != "gaussian":
        return
    family = "gaussian" if censoring.any() or description.bounds else _family_of_numbers(values)
    if family == "count" and (description.transform == "log" or values.min() > _LOWEST_COUNT):
        family = "gaussian"
    if family != "gaussian":
        words = f"Column {{column}} {_LOOKS[family]}. Consider family={family!r}."
        yield note("other_family", words, name, remedy="family", values=(family,))
        return

    exact = values[censoring == EXACT]
    distinct, counts = np.unique(exact, return_counts=True)
    low, high = description.bounds or (None, None)
    floor = low is None and distinct[0] == values.min() and _is_pile(counts, len(values))
    ceiling = high is None and distinct[-1] == values.max() and _is_pile(counts[::-1], len(values))
    if floor or ceiling:
        share = ((counts[0] if floor else 0) + (counts[-1] if ceiling else 0)) / len(values)
        where = "both ends" if floor and ceiling else "its lowest value" if floor else "its highest value"
        sign = f"has {share:.0%} of its rows at {where}, as a scale with a floor or a ceiling does"
        yield _bounds_finding(name, sign, distinct[0] if floor else low, distinct[-1] if ceiling else high)
    elif description.bounds is None and description.transform == "none" and not censoring.any():
        if 0 <= distinct[0] < _NEAR_END and 1 - _NEAR_END < distinct[-1] <= 1:
            yield _bounds_finding(name, "runs from 0 to 1, as a proportion does", 0, 1)
        elif (
            distinct[0] == 0
            and values.mean() < _NEAR_ZERO_IF_SKEWED * values.std()
            and not (distinct % 1).any()
        ):
            yield _bounds_finding(name, "has whole values from 0 up, as a score does", 0, None)


def _bounds_finding(name: str, sign: str, low: float | None, high: float | None) -> Finding:
    # Adding 0 turns −0, which rounding a small negative value leaves, into 0.
    ends = [None if end is None else float(end) + 0.0 for end in (low, high)]
    bounds = ", ".join("null" if end is None else f"{end:g}" for end in ends)
    words = f"Column {{column}} {sign}. Intervals will pass such a limit unless you set bounds=[{bounds}]."
    values = tuple("" if end is None else end for end in ends)
    return note("bounded_target", words, name, remedy="bounds", values=values)


def _is_pile(counts: np.ndarray, n_rows: int) -> bool:
    """Whether the first of these counts of distinct values is too large for the thin end of a tail."""
    if len(counts) < 3:
        return False
    return bool(
        counts[0] >= max(_PILE_SHARE * n_rows, _PILE_ROWS, _PILE_OVER_NEIGHBOURS * counts[1:3].mean())
    )
