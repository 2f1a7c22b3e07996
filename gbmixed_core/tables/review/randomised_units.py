"""A column that nests the arm is the unit that was randomised, and so a group.

Intervals that count patients, where whole clinics were given the arms, are far too narrow.
"""

from collections.abc import Collection, Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from gbmixed_core.findings import Choice, Finding, question, repaired
from gbmixed_core.tables.description import MAX_GROUPS
from gbmixed_core.tables.moments import group_means, interaction_p_value, numbered

from .arm_aliases import CERTAIN, disagreement, sets_order_of_arms
from .sample import Coding, Sample
from .trial import Trial

_CLEAR, _DOUBTFUL = 1e-4, 0.01  # p-values
_NEARLY = 0.5  # of `disagreement`
_MOST_COLUMNS_PAIRED = 8
_FEWEST_STEPS = 5  # of a stepped wedge, for its steps to be taken for sites
_NESTED = "nested_labels"
_REUSED = "Each level of {outer} uses the labels in column {column} anew, so the two together name a group."
_UNIT = (
    "Whole levels of column {column} share an arm. So it is a group, and the effect's interval counts them."
)
_THRESHOLD = "Column {column} decides the arm. Does it number the sites that were given the arms?"


class Regrouping(NamedTuple):
    groups: list[str]  # all of them
    nested: tuple[str, str] | None  # one whose labels are used anew within another, and that other
    finding: Finding  # if it is a question, the groups are as they were


def regrouping(sample: Sample, trial: Trial | None, excluded: Collection[str]) -> Regrouping | None:
    """A further group that was given the arms, or two groups that are nested though their labels cross."""
    sample = trial.sample if trial else sample
    description, groups = sample.schema.description, sample.schema.groups
    roles = {description.treatment, description.size_column, sample.schema.start_name, *excluded}
    may_add = description.groups != () and len(groups) < MAX_GROUPS - 1
    fixed = [one for one in sample.codings.values() if not (one.varies or one.name in roles)]
    fixed = [one for one in fixed if may_add or one.name in groups]
    fixed.sort(key=lambda one: (one.name not in groups, not one.is_text, -len(one.labels)))
    if trial and (unit := next((one for one in fixed if _was_randomised(trial, one.codes)), None)):
        if unit.name not in groups:
            return Regrouping([*groups, unit.name], None, _finding(trial, unit, [*groups, unit.name]))
        trial = None  # whatever else nests the arms describes that group's levels
    # Beside the arm's own code, any column would seem to nest it.
    plain = [one for one in fixed if not (trial and _sets_arms(trial, one.codes, _NEARLY))]
    means = group_means(sample.y, sample.cluster)
    for outer, inner in () if _NESTED in (description.confirmed or ()) else _crossed_pairs(sample, plain):
        codes = outer.codes[sample.first_rows], inner.codes[sample.first_rows]
        are_groups = {outer.name, inner.name} <= {*groups}
        cells_differ = are_groups and interaction_p_value(means, *codes) < _DOUBTFUL
        if cells_differ or (trial and _was_randomised(trial, numbered(outer.codes, inner.codes))):
            names = [*dict.fromkeys([*groups, outer.name, inner.name])]
            finding = repaired(_NESTED, _REUSED, inner.name, outer=repr(outer.name))
            return Regrouping(names, (inner.name, outer.name), finding)
    return None


def _finding(trial: Trial, unit: Coding, groups: list[str]) -> Finding:
    """Numbers that have one arm below a threshold and another above it may be a score, and no sites."""
    if not unit.is_text and unit.name in trial.sample.schema.positions:
        last = trial.sample.last_rows
        in_order = trial.arm[last][np.argsort(trial.sample[unit.name][last])]
        if np.count_nonzero(np.diff(in_order)) < len(np.unique(in_order)):
            yes, no = Choice("Yes, make it a group", {"groups": groups}), "No, it is a measurement"
            return question("decides_arm", _THRESHOLD, unit.name, choices=[yes], as_is=no)
    return repaired("randomised_by_group", _UNIT, unit.name)


def _sets_arms(trial: Trial, level: np.ndarray, most: float = CERTAIN) -> bool:
    if not trial.is_parallel:
        return sets_order_of_arms(trial, level)
    return disagreement(level[trial.sample.last_rows], trial.arm[trial.sample.last_rows], _CLEAR) <= most


def _was_randomised(trial: Trial, level: np.ndarray) -> bool:
    """Whether the levels set the arms, with several levels for each. With only one, it is the arm's code."""
    sample = trial.sample
    if not _sets_arms(trial, level):
        return False
    n_levels = len(np.unique(level))
    if trial.is_parallel:
        usual_arms = np.rint(group_means(trial.arm[sample.last_rows], level[sample.last_rows]))
        return all(np.count_nonzero(usual_arms == arm) > 1 for arm in np.unique(trial.arm[sample.last_rows]))
    if trial.is_untreated.any() and not trial.is_crossover:
        return n_levels >= _FEWEST_STEPS
    orders = np.split(trial.arm, sample.first_rows[1:])
    longest = max(map(len, orders))
    return n_levels >= 2 * len({order.tobytes() for order in orders if len(order) == longest})


def _crossed_pairs(sample: Sample, columns: list[Coding]) -> Iterator[tuple[Coding, Coding]]:
    """Those in which neither says what the other is, with the one that has more levels first."""
    for first, second in combinations(columns[:_MOST_COLUMNS_PAIRED], 2):
        n_cells = numbered(first.codes, second.codes).max() + 1
        if max(len(first.labels), len(second.labels)) < n_cells <= len(sample.first_rows) / 2:
            yield (first, second) if len(first.labels) >= len(second.labels) else (second, first)
