"""Features that give the arm away: its code, a dose, the arm actually taken. Each takes part of the effect.

A confounder only makes an arm likelier, and must stay. So an alias has to be right almost without exception.
"""

from collections.abc import Sequence

import numpy as np

from gbmixed_core.data.cells import number, readable
from gbmixed_core.data.kinds import FEW_LEVELS

from .sample import Sample, numbered

_MIN_UNITS, _MIN_IN_SMALLER_GROUP = 10, 4  # or a covariate could match the arms by chance
_ERRORS = 0.1  # for each that is made by always guessing the larger group
_AGREEMENT_IN_NAME = 0.75
_GENERIC_NAMES = frozenset(["true", "false", "yes", "no", "y", "n"])


def arm_aliases(sample: Sample, names: Sequence[str]) -> dict[str, str]:
    """The reason, for each of the named columns that is one."""
    treatment = sample.schema.description.treatment
    if treatment is None:
        return {}
    has_arm = ~np.isnan(sample[treatment])
    arm, cluster = sample[treatment][has_arm].astype(np.intp), sample.cluster[has_arm]
    if not len(arm):
        return {}
    spells = numbered(cluster, arm)  # a cluster's rows in one arm
    reason = (
        f"gives the arm in {treatment!r} away, so the fit would split the effect between them. If it decided "
        "who was treated, the effect cannot be told from its own"
    )
    found = []
    for name in names:
        if sample.n_distinct(name) == len(sample.rows):  # with no value to share, it can mark no arm
            continue
        values = sample[name][has_arm]
        level = numbered(values)
        is_discrete = sample.is_category(name) or level.max() < max(FEW_LEVELS, 2 * len(sample.schema.arms))
        if (
            (is_discrete and _predict_each_other(level, arm, spells))
            or _is_dose(level, arm, spells)
            or _names_the_arm(sample, name, values, arm)
        ):
            found.append(name)
    return dict.fromkeys(found, reason)


def _predict_each_other(level: np.ndarray, arm: np.ndarray, spells: np.ndarray) -> bool:
    """Whether the column singles out some arm, or the arms tell a column of two values."""
    units = np.unique(numbered(spells, level), return_index=True)[1]  # repeated visits are no new evidence
    level, arm = level[units], arm[units]
    if level.max() == 1 and _predicts(arm, level == 1):
        return True
    return any(_predicts(level, arm == one) for one in np.unique(arm))


def _predicts(level: np.ndarray, outcome: np.ndarray) -> bool:
    """Each unit is guessed from the others of its level, so a column of many levels gains nothing by that."""
    size, n_true = np.bincount(level)[level], np.bincount(level, outcome)[level]
    others_alike = np.where(outcome, n_true, size - n_true) - 1
    n_errors = np.count_nonzero(2 * others_alike <= size - 1)
    return _is_nearly_always_right(n_errors, outcome)


def _is_dose(level: np.ndarray, arm: np.ndarray, spells: np.ndarray) -> bool:
    """One arm has one value throughout, such as 0 or a blank, and the other arms all depart from it."""
    arm_of_spell = arm[np.unique(spells, return_index=True)[1]]
    for one in np.unique(arm_of_spell):
        usual = np.bincount(level[arm == one]).argmax()
        departs = np.bincount(spells, level != usual) > 0
        in_arm = arm_of_spell == one
        if _is_nearly_always_right(np.count_nonzero(departs == in_arm), in_arm):
            return True
    return False


def _is_nearly_always_right(n_errors: int | np.integer, outcome: np.ndarray) -> bool:
    smaller_group = min(outcome.sum(), (~outcome).sum())
    is_enough = len(outcome) >= _MIN_UNITS and smaller_group >= _MIN_IN_SMALLER_GROUP
    return bool(is_enough and n_errors <= _ERRORS * smaller_group)


def _names_the_arm(sample: Sample, name: str, values: np.ndarray, arm: np.ndarray) -> bool:
    """A column in the arms' own words is the arm taken, even where many patients switched."""
    schema = sample.schema
    if any(one.casefold() in _GENERIC_NAMES or readable(number, one) for one in schema.arms):
        return False
    codes = np.array([schema.column(name).code(one) for one in schema.arms], dtype=float)
    agreement = [np.mean(values[arm == one] == codes[one]) for one in np.unique(arm)]
    return bool(min(agreement) >= _AGREEMENT_IN_NAME)
