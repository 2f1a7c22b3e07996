"""The target's cells as the values that a family models."""

import math
import re
from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from gbmixed_core.errors import InputError

from . import cells as cell
from .columns import LARGEST, Cells, Column, cell_error, read_floats
from .description import Description
from .outcome_options import MAX_LEVELS, Level
from .tables import target_column

BELOW, EXACT, ABOVE = -1, 0, 1  # where a row's true value lies, beside the one that is recorded

_LIMIT = re.compile(r"\s*(?:(?P<below><=?|≤)|>=?|≥)\s*(?P<number>\S+)\s*")
_LARGEST_COUNT = 1e12
_LARGEST_LOG = 700.0  # whose exponential is still finite
_VALUES_LISTED = 8


class Target(NamedTuple):
    """The responses, and which of them are censored. Each field is (n,).

    A value is a level's rank from 0, a count, or a number after any transform.
    """

    values: np.ndarray
    censoring: np.ndarray  # BELOW, EXACT or ABOVE

    @classmethod
    def exact(cls, values: np.ndarray) -> Self:
        return cls(values, np.zeros(len(values), np.int8))

    def take(self, rows: np.ndarray) -> Self:
        """The responses at these positions, or in this mask."""
        return type(self)(self.values[rows], self.censoring[rows])

    def followed_by(self, other: Self) -> Self:
        return type(self)(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))


def read_target(description: Description, name: str, cells: Cells, is_training: bool = False) -> Target:
    """Read the responses for the description's family. Only in training may one be missing.

    A cell that the family cannot take is an error that names its row.
    """
    if description.levels is not None:
        target, rules = Target.exact(_read_ranks(description, name, cells)), []
    elif description.family == "count":
        target = Target.exact(read_floats(name, cells))
        rules = _count_rules(target.values)
    else:
        target = read_measurements(name, cells, may_choose_family=is_training)
        rules = _measurement_rules(description, target)
    if not is_training:
        rules.append((np.isnan(target.values), "is missing, and an observation needs its target"))
    for broken, rule in rules:
        if broken.any():
            raise cell_error(name, cells, np.flatnonzero(broken), rule)

    if description.bounds is not None:
        low, high = description.bounds
        target.censoring[(target.censoring == EXACT) & (target.values == low)] = BELOW
        target.censoring[(target.censoring == EXACT) & (target.values == high)] = ABOVE
    return target._replace(values=np.log(target.values)) if description.transform == "log" else target


def finite_exp(logs: np.ndarray) -> np.ndarray:
    """Undo the log transform, with a result that is never 0 or infinite."""
    return np.exp(np.minimum(np.maximum(logs, -_LARGEST_LOG), _LARGEST_LOG))  # np.clip is slow on one row


def read_measurements(name: str, cells: Cells, may_choose_family: bool = False) -> Target:
    """Numbers, any of which may be written as a limit, such as `<0.1`."""
    try:
        return Target.exact(read_floats(name, cells))
    except InputError:
        values, index = cell.distinct(cells)
    bare, sides = zip(*map(_without_limit, values), strict=True)
    numbers = np.fromiter(bare, object, len(bare))[index]
    has_numbers = any(cell.readable(cell.number, value) and not cell.is_missing(value) for value in bare)
    if may_choose_family and not has_numbers:
        rule = (
            "is not a number. If the target is a yes or no, or a grade, set family='binary' or 'ordinal' "
            "and list its levels"
        )
        first_row = next(row for row, value in enumerate(cells) if not cell.is_missing(value))
        raise cell_error(name, cells, [first_row], rule)
    return Target(read_floats(name, numbers), np.array(sides, np.int8)[index])


def _without_limit(value: Any) -> tuple[Any, int]:
    """The number in a limit, and the side on which the true value lies. Any other cell is left as it is."""
    match = _LIMIT.fullmatch(value) if isinstance(value, str) else None
    if match is None or not cell.readable(cell.number, match["number"]):
        return value, EXACT
    return float(match["number"]), BELOW if match["below"] else ABOVE


def _measurement_rules(description: Description, target: Target) -> list[tuple[np.ndarray, str]]:
    values = target.values
    rules = [(np.abs(values) > LARGEST, "is infinite or too large")]
    if description.transform == "log":
        rule = "is not positive, which transform='log' requires. If it is a code, make it missing"
        rules.append((values <= 0, rule))
    low, high = description.bounds or (None, None)
    if low is not None:
        rules.append((values < low, f"is below the lower bound, {low:g}. Correct it, or change bounds"))
    if high is not None:
        rules.append((values > high, f"is above the upper bound, {high:g}. Correct it, or change bounds"))
    return rules


def _count_rules(values: np.ndarray) -> list[tuple[np.ndarray, str]]:
    return [
        (values < 0, "is negative, and a count cannot be. If it is a code, make it missing"),
        (values > _LARGEST_COUNT, "is infinite or too large for a count"),
        (
            values > np.floor(values),
            "is not a whole number, as a count must be. For a rate, name an exposure",
        ),
    ]


def _read_ranks(description: Description, name: str, cells: Cells) -> np.ndarray:
    column = level_column(description, name)
    ranks, unknown = column.encode_levels(cells)
    if unknown:
        raise cell_error(name, cells, unknown, f"is not one of the levels, {_quoted(column.levels)}")
    return ranks


class _LevelColumn(Column):
    def code(self, value: Any) -> int | None:
        """True stands for 1 only beside a 0 and nothing else. Among 1 and 2, it is the lower level."""
        is_truth = str(cell.label(value)).casefold() in ("true", "false")
        code = super().code(value)
        is_mistaken = code is not None and is_truth and self.levels[code] in ("0", "1")
        return None if is_mistaken and set(self.levels) != {"0", "1"} else code


def level_column(description: Description, name: str) -> Column:
    """A binary or ordinal target as a category, whose codes are the levels' ranks."""
    return _LevelColumn(name, "category", tuple(str(cell.label(level)) for level in description.levels or ()))


def default_levels(family: str, name: str, target_values: Any) -> list[Level]:
    """The levels of a target for which none were given, lowest first.

    They are an ordered categorical's own, false and true, or numbers in order. Other text is refused.
    """
    column = target_column(target_values)
    if isinstance(getattr(column, "dtype", None), pd.CategoricalDtype) and column.dtype.ordered:
        return [str(each) if isinstance(each, pd.Interval) else each for each in column.dtype.categories]
    present = [value for value in cell.factorize(cell.as_cells(column))[0] if not cell.is_missing(value)]
    names = sorted({str(cell.label(value)) for value in present})
    if names and {name.casefold() for name in names} <= {"false", "true"}:
        return [False, True]
    if not all(cell.readable(cell.number, value) for value in present):
        detail = (
            f"Column {name!r} holds text, whose order is never guessed. Give levels, lowest first. "
            f"Its values are {_quoted(names)}."
        )
        raise InputError(detail, "levels", column=name)
    numbers = sorted({number for value in present if math.isfinite(number := cell.number(value))})
    _check_number_of_levels(family, name, numbers)
    return list(numbers)


def _check_number_of_levels(family: str, name: str, numbers: list[float]) -> None:
    if len(numbers) < 2:
        raise InputError(f"Column {name!r} has under two values: there is nothing to learn.", column=name)
    if family == "binary" and len(numbers) > 2:
        detail = (
            f"Column {name!r} has {len(numbers)} values, {_quoted(map(cell.label, numbers))}, and a binary "
            "target has two. Give levels to find the rows at fault, or use family='ordinal'."
        )
        raise InputError(detail, "family", column=name)
    if len(numbers) > MAX_LEVELS:
        detail = (
            f"Column {name!r} has {len(numbers)} values, and an ordinal target at most {MAX_LEVELS}. "
            "Use family='count', or 'gaussian' with bounds."
        )
        raise InputError(detail, "family", column=name)


def _quoted(names: Iterable[str | None]) -> str:
    quoted = list(map(repr, names))
    return ", ".join(quoted[:_VALUES_LISTED]) + (", …" if len(quoted) > _VALUES_LISTED else "")
