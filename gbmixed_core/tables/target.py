"""A target's typed values as those that its family models."""

import math
from typing import NamedTuple, Self

import numpy as np

from gbmixed_core.findings import quoted_list

from .column import LARGEST, Column
from .description import Description
from .table import Table
from .values import distinct, label

BELOW, EXACT, ABOVE = -1, 0, 1  # where a row's true value lies, beside the one that is recorded
LEVELS_LISTED = 8
LARGEST_COUNT = 1e12
_LARGEST_LOG = 700.0  # whose exponential is still finite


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


def recorded_target(column: Column, table: Table) -> Target:
    """A level's rank, or a number in the user's units. It is NaN in a row that has none."""
    name = column.name
    if not column.levels:
        values = np.asarray(table[name], float)
        return Target(values, table.censoring[name]) if name in table.censoring else Target.exact(values)
    found, index = distinct(table[name])
    ranks = {None: math.nan} | {level: rank for rank, level in enumerate(column.levels)}
    if unknown := [k for k, value in enumerate(found) if label(value) not in ranks]:
        rule = f"is not one of the levels, {quoted_list(column.levels, LEVELS_LISTED)}"
        raise table.refusal(name, np.flatnonzero(np.isin(index, unknown)), rule)
    return Target.exact(np.array([ranks[label(value)] for value in found], float)[index])


def modelled_target(description: Description, column: Column, table: Table) -> Target:
    """As `recorded_target`, after any bounds and transform. It refuses what the family cannot take."""
    values, censoring = target = recorded_target(column, table)
    is_count = description.family == "count" or description.trials is not None
    rules = _count_rules(description, target, table) if is_count else _measurement_rules(description, values)
    for broken, rule in rules:
        if broken.any():
            raise table.refusal(column.name, np.flatnonzero(broken), rule)
    if description.bounds is not None:
        at_bound = np.select([values == bound for bound in description.bounds], [BELOW, ABOVE], EXACT)
        censoring = np.where(censoring == EXACT, at_bound, censoring).astype(np.int8)
    return Target(np.log(values) if description.transform == "log" else values, censoring)


def with_limit(value: float, side: int) -> float | str:
    """A recorded value as a user could have written it, such as `<0.1`."""
    return value if side == EXACT or math.isnan(value) else f"{'<' if side == BELOW else '>'}{label(value)}"


def shown_response(description: Description, column: Column, target: Target, row: int) -> str:
    """One modelled response as the user wrote it, to twelve digits."""
    if column.levels:
        return column.levels[int(target.values[row])]
    value = math.exp(target.values[row]) if description.transform == "log" else target.values[row]
    return f"{({BELOW: '<', ABOVE: '>'}).get(target.censoring[row], '')}{value:.12g}"


def as_recorded(values: np.ndarray) -> np.ndarray:
    """To twelve digits, since 14 must not come back from another scale as 13.999999999999991."""
    return np.array([float(f"{value:.12g}") for value in values.tolist()])


def finite_exp(logs: np.ndarray) -> np.ndarray:
    """Undo the log transform, with a result that is never 0 or infinite."""
    return np.exp(np.minimum(np.maximum(logs, -_LARGEST_LOG), _LARGEST_LOG))  # np.clip is slow on one row


def _measurement_rules(description: Description, values: np.ndarray) -> list[tuple[np.ndarray, str]]:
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


def _count_rules(description: Description, target: Target, table: Table) -> list[tuple[np.ndarray, str]]:
    counts, trials = target.values, description.trials
    remedy = "Give the number of successes, and not their share" if trials else "For a rate, name an exposure"
    rules = [
        (target.censoring != EXACT, "has a sign such as <, but a count cannot be a limit"),
        (counts < 0, "is negative, and a count cannot be. If it is a code, make it missing"),
        (counts > LARGEST_COUNT, "is infinite or too large for a count"),
        (counts > np.floor(counts), f"is not a whole number, as a count must be. {remedy}"),
    ]
    if trials and trials in table.values and table.columns[trials].kind == "number":
        rules.append((counts > np.asarray(table[trials], float), f"is more than the trials in {trials!r}"))
    return rules
