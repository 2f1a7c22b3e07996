"""The target of a training table: its levels, and what kind of outcome it looks like."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gbmixed_core.errors import InputError
from gbmixed_core.findings import Choice, Finding, listed, note, question, quoted, quoted_list, repaired
from gbmixed_core.tables.cells.labels import may_mean_missing
from gbmixed_core.tables.column import FEW_LEVELS, Column
from gbmixed_core.tables.description import MAX_LEVELS, Description, FamilyName, Level
from gbmixed_core.tables.ids import encode_ids
from gbmixed_core.tables.privacy import are_many
from gbmixed_core.tables.table import Table
from gbmixed_core.tables.target import EXACT, LARGEST_COUNT, LEVELS_LISTED, recorded_target
from gbmixed_core.tables.values import are_missing, are_whole, as_number, label

_NEAR_ZERO = 2.6  # the SDs by which a count's mean may lie above 0, so that a normal 99% interval passes it
_NEAR_END = 0.02  # of a proportion
_MOST_GRADES, _MIN_ROWS_PER_VALUE = 7, 4
_POISSON_DISPERSION, _SMALL_COUNT = 1.5, 20
_SHARE_OF_SKEW = 0.7  # that a negative binomial of the same mean and variance has. A score has less
_MANY_ZEROS = 0.1
_RARE_GRADE = 0.02  # a scale's top grade is used, while a count's largest value is rare
_LOWEST_COUNT = 5  # whole numbers that never come as low as this lose little as a Gaussian target
# A pile at a floor or a ceiling: its least share of the rows, and its least size beside the next values'.
_PILE_SHARE, _PILE_ROWS, _PILE_OVER_NEIGHBOURS = 0.05, 8, 0.6
_LOOKS = {
    "binary": "has only two values",
    "count": "looks like a count",
    "ordinal": "has only a few whole values, like grades",
}
_IF_GAUSSIAN = {
    "binary": "a chance below 0 or above 1",
    "count": "negative values",
    "ordinal": "values off the scale",
}
_AS_READ = {
    "binary": "Estimates are the chance of the higher one",
    "count": "Intervals are whole numbers, from 0 up",
    "ordinal": "Answers give the chance of each",
}
_NOUNS = {"binary": "a yes or no", "count": "a count", "ordinal": "a grade"}


class SettledTarget(NamedTuple):
    description: Description  # with its family, and any levels or bounds
    column: Column
    findings: list[Finding]


def settled_target(description: Description, column: Column, table: Table) -> SettledTarget:
    """What kind of outcome the target is. Without a family, that is read from its values."""
    name, findings, is_open = column.name, [], description.family is None
    if is_open:
        is_text = column.kind == "category" and not (column.is_boolean or column.decimal)
        family = "gaussian" if is_text else suggest_family(table, name) or "gaussian"
        description = replace(description, family=family)
        if family != "gaussian":
            words = f"Column {{column}} {_LOOKS[family]}. {_AS_READ[family]}."
            findings.append(repaired("family_read", words, name))
    if description.has_levels:
        if column.kind == "number":
            column = replace(column, kind="category", decimal=column.decimal or ".")
        if description.levels is None:
            description = replace(description, levels=_default_levels(description.family, column, table))
        levels = tuple(str(label(level)) for level in description.levels or ())
        findings += _words_for_missing(name, description.levels or ())
        return SettledTarget(description, replace(column, levels=levels), findings)
    if column.is_boolean:  # true counts as 1
        column = replace(column, kind="number", binary=True, is_boolean=False)
    elif column.kind != "number":
        rule = "is not a number. If the target is a yes or no, or a grade, list its levels, lowest first"
        raise table.refusal(name, np.flatnonzero(~are_missing(table[name]))[:1], rule)
    if description.family == "gaussian":
        description, findings = _as_measurement(description, column, table, is_open)
    return SettledTarget(description, column, findings)


def _default_levels(family: str | None, column: Column, table: Table) -> list[Level]:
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


def _words_for_missing(name: str, levels: Sequence[Level]) -> list[Finding]:
    """Ask about a grade such as "Not done", which has no place in any order."""
    odd = [level for level in levels if isinstance(level, str) and may_mean_missing(level)]
    grades = [level for level in levels if level not in odd]
    if not odd or len(grades) < 2:
        return []
    shown = listed(list(map(quoted, odd)))
    as_missing = Choice(f"Treat {shown} as missing", {"levels": grades, "read_options": {"missing": odd}})
    words = "Column {column} has {shown} among its grades. Does that stand for a missing value?"
    return [
        question("word_for_missing", words, name, shown=shown, choices=[as_missing], as_is="It is a grade")
    ]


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
    """Gaussian, unless they are plainly of another family."""
    distinct, counts = np.unique(values, return_counts=True)
    if (
        len(distinct) < 2
        or not are_whole(distinct)
        or len(values) < _MIN_ROWS_PER_VALUE * min(len(distinct), 5)
    ):
        return "gaussian"
    is_scale = len(distinct) <= _MOST_GRADES and np.ptp(np.diff(distinct)) == 0 and distinct[0] <= 1
    if is_scale and (
        len(distinct) == 2
        or distinct[0] != 0
        or counts[-1] > max(_RARE_GRADE * len(values), _MIN_ROWS_PER_VALUE)
    ):
        return "binary" if len(distinct) == 2 else "ordinal"
    if (
        not 0 <= distinct[0] <= _LOWEST_COUNT
        or distinct[-1] > LARGEST_COUNT
        or _is_pile(counts[::-1], len(values))
    ):
        return "gaussian"  # a count has no ceiling
    mean, sd = values.mean(), values.std()
    dispersion, skew = sd**2 / mean, np.mean((values - mean) ** 3) / sd**3
    is_poisson = 1 / _POISSON_DISPERSION < dispersion < _POISSON_DISPERSION
    is_small = mean < _SMALL_COUNT and (is_poisson or np.mean(values == 0) >= _MANY_ZEROS)
    is_skewed = mean < _NEAR_ZERO * sd and skew * sd >= _SHARE_OF_SKEW * max(2 * dispersion - 1, 1)
    is_skewed &= distinct[0] == 0 or mean > _POISSON_DISPERSION * sd  # a count that varied more would reach 0
    return "count" if is_small or is_skewed else "gaussian"


def _as_measurement(
    description: Description, column: Column, table: Table, is_open: bool
) -> tuple[Description, list[Finding]]:
    """If the family was left open, with any plain floor or ceiling. Otherwise those are only remarked on."""
    name, recorded = column.name, recorded_target(column, table)
    target = recorded.take(np.isfinite(recorded.values))
    values, exact = target.values, target.values[target.censoring == EXACT]
    is_exact = description.bounds is None and len(exact) == len(values)
    is_plain = is_exact and description.transform == "none"
    family = _family_of_numbers(values) if is_exact else "gaussian"
    if family != "gaussian" and (is_plain or family != "count"):
        words = f"Column {{column}} {_LOOKS[family]}, so a Gaussian fit can predict {_IF_GAUSSIAN[family]}."
        choices = (Choice(f"Treat it as {_NOUNS[family]}", {"family": family}),)
        words += f" Consider family={family!r}."
        return description, [
            note("other_family", words, name, remedy="family", values=(family,), choices=choices)
        ]
    distinct, counts = np.unique(exact, return_counts=True)
    if len(distinct) < 3:
        return description, []

    def is_bound(end: float, counts_from_end: np.ndarray) -> bool:
        """A few clusters that never change make a pile too."""
        if end not in (values.min(), values.max()) or not _is_pile(counts_from_end, len(values)):
            return False
        return are_many(encode_ids(description.id_columns, table.values).codes[recorded.values == end])

    low, high = description.bounds or (None, None)
    floor = low is None and is_bound(distinct[0], counts)
    ceiling = high is None and is_bound(distinct[-1], counts[::-1])
    if floor or ceiling:
        share = ((counts[0] if floor else 0) + (counts[-1] if ceiling else 0)) / len(values)
        where = "both ends" if floor and ceiling else "its lowest value" if floor else "its highest value"
        sign = f"has {share:.0%} of its rows at {where}, as a scale with a floor or a ceiling does"
        low, high = distinct[0] if floor else low, distinct[-1] if ceiling else high
    elif is_plain and 0 <= distinct[0] < _NEAR_END and 1 - _NEAR_END < distinct[-1] <= 1:
        sign, low, high = "runs from 0 to 1, as a proportion does", 0, 1
    elif is_plain and distinct[0] == 0 and values.mean() < _NEAR_ZERO * values.std() and are_whole(distinct):
        sign, low = "has whole values from 0 up, as a score does", 0
    else:
        return description, []
    # Adding 0 turns −0, which rounding a small negative value leaves, into 0.
    low, high = (None if end is None else float(end) + 0.0 for end in (low, high))
    named = listed(
        [f"a {word} of {end:g}" for word, end in (("floor", low), ("ceiling", high)) if end is not None]
    )
    if is_open:
        words = f"Column {{column}} {sign}. It was given {named}, which no estimate or interval passes."
        return replace(description, bounds=(low, high)), [repaired("bounds_read", words, name)]
    words = f"Column {{column}} {sign}. Intervals will pass such a limit unless you set bounds."
    ends = tuple("" if end is None else end for end in (low, high))
    choices = (Choice(f"Set {named}", {"bounds": [low, high]}),)
    return description, [note("bounded_target", words, name, remedy="bounds", values=ends, choices=choices)]


def _is_pile(counts: np.ndarray, n_rows: int) -> bool:
    """Whether the first of these counts of distinct values is too large for the thin end of a tail."""
    if len(counts) < 3:
        return False
    return bool(
        counts[0] >= max(_PILE_SHARE * n_rows, _PILE_ROWS, _PILE_OVER_NEIGHBOURS * counts[1:3].mean())
    )
