"""Features that give the arm away: its code, a dose, the arm actually taken. Each takes part of the effect.

A confounder only makes an arm likelier, and must stay. So an alias has to be right almost without exception.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gbmixed_core.findings import Finding, note
from gbmixed_core.tables.column import FEW_LEVELS
from gbmixed_core.tables.values import as_number

from .sample import Sample, numbered

_MIN_UNITS, _MIN_IN_SMALLER_GROUP = 10, 4  # or a covariate could match the arms by chance
_ERRORS, _ERRORS_IN_DOUBT = 0.1, 0.2  # for each that is made by always guessing the larger group
_LEEWAY_IN_NAME = 2  # a column in the arms' own words is likelier to be the arm taken
_GENERIC_NAMES = frozenset(["true", "false", "yes", "no", "y", "n"])


class ArmAliases(NamedTuple):
    certain: dict[str, Finding]  # the reason, by column
    doubts: list[Finding]  # of those that may as well be strong confounders, and so stay


def arm_aliases(sample: Sample, names: Sequence[str]) -> ArmAliases:
    """Find which of the named columns give the arm away, and which nearly do."""
    aliases, treatment = ArmAliases({}, []), sample.schema.description.treatment
    if treatment is None or not (has_arm := ~np.isnan(sample[treatment])).any():
        return aliases
    arm = sample[treatment][has_arm].astype(np.intp)
    spells = numbered(sample.cluster[has_arm], arm)  # a cluster's rows in one arm
    for name in names:
        if sample.n_distinct(name) == len(sample.rows):  # with no value to share, it can mark no arm
            continue
        values = sample[name][has_arm]
        level = numbered(values)
        errors = _errors_as_dose(level, arm, spells)
        if sample.is_category(name) or level.max() < max(FEW_LEVELS, 2 * len(sample.schema.arms)):
            errors = min(errors, _errors_as_code(level, arm, spells))
        leeway = _LEEWAY_IN_NAME if _is_in_the_arms_words(sample, name) else 1
        if errors <= leeway * _ERRORS:
            words = (
                "Column {column} gives the arm in {treatment} away, so the fit would split the effect "
                "between them. If it decided who was treated, the effect cannot be told from its own."
            )
            aliases.certain[name] = note("gives_arm_away", words, name, treatment=repr(treatment))
        elif errors <= leeway * _ERRORS_IN_DOUBT:
            words = (
                "Column {column} goes closely with the arm in {treatment}. If it was known before the "
                "treatment, keep it. If it records the treatment taken, it takes part of the effect: "
                "leave it out of features."
            )
            aliases.doubts.append(
                note("close_to_arm", words, name, remedy="features", treatment=repr(treatment))
            )
    return aliases


def _errors_as_code(level: np.ndarray, arm: np.ndarray, spells: np.ndarray) -> float:
    """The fewest `_relative_errors` in guessing an arm from the column, or a binary column from the arm."""
    units = np.unique(numbered(spells, level), return_index=True)[1]  # repeated visits are no new evidence
    level, arm = level[units], arm[units]
    errors = [_errors_in_guessing(level, arm == one) for one in np.unique(arm)]
    return min([*errors, _errors_in_guessing(arm, level == 1)] if level.max() == 1 else errors)


def _errors_in_guessing(level: np.ndarray, outcome: np.ndarray) -> float:
    """The `_relative_errors` in guessing each unit's outcome from the other units of its level.

    As a unit's own outcome is left out, a column gains nothing by having many levels.
    """
    size, n_true = np.bincount(level)[level], np.bincount(level, outcome)[level]
    others_alike = np.where(outcome, n_true, size - n_true) - 1
    return _relative_errors(2 * others_alike <= size - 1, outcome)


def _errors_as_dose(level: np.ndarray, arm: np.ndarray, spells: np.ndarray) -> float:
    """The fewest `_relative_errors` in taking the column for a dose.

    One arm then has one value throughout, such as 0 or a blank, and the other arms all depart from it.
    """
    arm_of_spell = arm[np.unique(spells, return_index=True)[1]]
    errors = []
    for one in np.unique(arm_of_spell):
        usual = np.bincount(level[arm == one]).argmax()
        departs = np.bincount(spells, level != usual) > 0
        in_arm = arm_of_spell == one
        errors.append(_relative_errors(departs == in_arm, in_arm))
    return min(errors)


def _relative_errors(is_wrong: np.ndarray, outcome: np.ndarray) -> float:
    """The number of wrong guesses, over that from always guessing the commoner outcome.

    It is infinite if the units are too few to judge by.
    """
    smaller_group = min(outcome.sum(), (~outcome).sum())
    if len(outcome) < _MIN_UNITS or smaller_group < _MIN_IN_SMALLER_GROUP:
        return math.inf
    # With few units, one error is as likely a chance likeness as a patient who switched.
    return (
        float(is_wrong.sum() / smaller_group)
        if smaller_group >= _MIN_UNITS or not is_wrong.any()
        else math.inf
    )


def _is_in_the_arms_words(sample: Sample, name: str) -> bool:
    arms, column = sample.schema.arms, sample.schema.column(name)
    are_words = not any(one.casefold() in _GENERIC_NAMES or as_number(one) is not None for one in arms)
    return are_words and all(column.code(one) is not None for one in arms)
