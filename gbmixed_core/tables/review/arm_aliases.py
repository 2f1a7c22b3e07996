"""A column that the design determines is no confounder: the arm's code, a dose, a crossover's sequence.

A confounder only makes an arm likelier, and must stay. So an alias has to be right almost without exception.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import bdtr

from gbmixed_core.findings import Finding, note, question
from gbmixed_core.tables.column import FEW_LEVELS
from gbmixed_core.tables.moments import numbered

from .trial import Trial

# Of `disagreement`. These are about what it is if a twentieth, or a tenth, of the clusters have another arm.
CERTAIN, _DOUBTFUL = 0.2, 0.36
_P_VALUE = 0.005
_GENERIC_NAMES = frozenset(["true", "false", "yes", "no", "y", "n"])


def arm_aliases(trial: Trial, names: Sequence[str]) -> Iterator[Finding]:
    """The reason to leave out each column that gives the arm away, and a question if one nearly does."""
    sample, arms = trial.sample, repr(trial.sample.schema.description.treatment)
    # A column with no value to share can mark no arm.
    for name in (name for name in names if sample.n_distinct(name) < len(sample.rows)):
        level = numbered(sample[name])
        has_few = sample.is_category(name) or level.max() < max(FEW_LEVELS, 2 * len(sample.schema.arms))
        errors = min(_as_dose(trial, level), _as_code(trial, level) if has_few else math.inf)
        # A column in the arms' own words is likelier to be the arm taken.
        if errors <= (_DOUBTFUL if _is_in_the_arms_words(trial, name) else CERTAIN):
            words = (
                "Column {column} gives the arm in {arms} away, so the fit would split the effect "
                "between them. If it decided who was treated, the effect cannot be told from its own."
            )
            yield note("gives_arm_away", words, name, arms=arms)
        elif not sample.varies_within_clusters(name) and sets_order_of_arms(trial, level):
            yield note("sets_order_of_arms", "Column {column} only says which arm is given when.", name)
        elif errors <= _DOUBTFUL:
            words = "Column {column} goes closely with the arm in {arms}. Was it known before treatment?"
            yield question("close_to_arm", words, name, arms=arms, remedy="features", as_is="Yes, keep it")


def disagreement(
    level: np.ndarray, outcome: np.ndarray, p_value: float, stratum: np.ndarray | int = 0
) -> float:
    """How often units of one level and stratum differ in outcome, beside those of one stratum.

    It is infinite if the units are so few that chance could give so little.
    """
    stratum = np.broadcast_to(stratum, level.shape)
    observed, n_pairs = _gini(numbered(stratum, level), outcome)
    chance = np.divide(*_gini(stratum, outcome)) if n_pairs else 0.0
    is_clear = 0 < chance < 1 and bdtr(math.ceil(observed - 1e-9), n_pairs, chance) < p_value
    return observed / (n_pairs * chance) if is_clear else math.inf


def _gini(level: np.ndarray, outcome: np.ndarray) -> tuple[float, int]:
    """The levels' Gini impurities, each times its size, and the degrees of freedom that they rest on."""
    cell, sizes = numbered(level, outcome), np.bincount(level)
    impurity = np.sum(1 - np.bincount(cell)[cell] / sizes[level])
    return float(impurity), len(level) - int(np.count_nonzero(sizes))


def sets_order_of_arms(trial: Trial, level: np.ndarray) -> bool:
    """Whether clusters change arm, and those of one level have the same arm in each period."""
    # A cluster's later periods are no new evidence.
    p_value = max((_P_VALUE / 10) ** (len(level) / len(trial.sample.first_rows)), 1e-300)
    return any(disagreement(level, trial.arm, p_value, period) <= CERTAIN for period in trial.periods)


def _as_code(trial: Trial, level: np.ndarray) -> float:
    """The least `disagreement` of any one arm within the levels, or of two levels within the arms."""
    units = np.unique(numbered(trial.spell, level), return_index=True)[1]  # a repeat is no new evidence
    level, arm = level[units], trial.arm[units]
    errors = [disagreement(level, arm == one, _P_VALUE) for one in np.unique(arm)]
    return min([*errors, disagreement(arm, level, _P_VALUE)] if level.max() == 1 else errors)


def _as_dose(trial: Trial, level: np.ndarray) -> float:
    """Likewise if one arm has one value throughout, such as 0 or a blank, from which the others depart."""
    arm, errors = trial.arm[np.unique(trial.spell, return_index=True)[1]], []
    for one in np.unique(arm):
        departs = np.bincount(trial.spell, level != np.bincount(level[trial.arm == one]).argmax()) > 0
        errors.append(disagreement(departs.astype(np.intp), arm == one, _P_VALUE))
    return min(errors)


def _is_in_the_arms_words(trial: Trial, name: str) -> bool:
    arms, column = trial.sample.schema.arms, trial.sample.schema.column(name)
    are_words = not any(one.casefold() in _GENERIC_NAMES or not any(map(str.isalpha, one)) for one in arms)
    return are_words and all(column.code(one) is not None for one in arms)
