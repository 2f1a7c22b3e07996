"""An effect is adjusted only for what was known before treatment.

A column that the treatment moves would take the part of the effect that passes through it.
"""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from gbmixed_core.findings import Choice, Finding, note, question, repaired
from gbmixed_core.tables.moments import numbered, share_between

from .trial import Trial

BASELINE_VALUE = "baseline_value"
_FOLLOWS = 0.95  # of its variance lies between the visits
_CLEAR, _DOUBTFUL = 1e-4, 0.01  # p-values, of a difference between the arms


def mediators(
    trial: Trial, optional: Collection[str], written_late: Collection[str], names: Sequence[str]
) -> Iterator[Finding]:
    """Of the named columns that cannot be used as they are. One that is not `optional` must clearly move."""
    sample = trial.sample
    if not (trial.is_parallel or (trial.is_crossover and sample.time is not None)):
        return  # whatever prompted a change of arm is a confounder
    changing = [name for name in names if sample.varies_within_clusters(name)]
    moving = {name for name in changing if not _keeps_time(trial, name)}
    suspects = [name for name in names if name in moving or name in written_late]
    p_values = trial.p_values(sample.columns(suspects), ~trial.is_untreated)
    for name, p_value in zip(suspects, p_values, strict=True):
        if trial.is_parallel and sample.time is not None and name in optional and name in changing:
            yield from _by_first_value(trial, name)
        elif p_value < _CLEAR / len(suspects) and sample.time is None:
            words = "Column {column} differs between the arms. Was it known before treatment began?"
            yield question("goes_with_arm", words, name, remedy="features", as_is="Yes, keep it")
        elif p_value < _CLEAR / len(suspects):
            words = "Column {column} differs between the arms once they are treated, so it hides the effect."
            yield note("moved_by_treatment", words, name)


def _by_first_value(trial: Trial, name: str) -> Iterator[Finding]:
    """Use the column by its value before treatment, if the table has that. Otherwise leave it out."""
    sample, first_visit = trial.sample, trial.first_visit
    words = "Column {column} changes after treatment may have begun, so it could hide the treatment's effect."
    first_values = sample[name][sample.is_first & trial.is_untreated]
    if len(np.unique(first_values[~np.isnan(first_values)])) > 1:
        yield repaired(BASELINE_VALUE, f"{words} Each cluster's first value stands for all its visits.", name)
        return
    yield note("changes_after_start", words, name)
    # Visits that are numbered from above 0 follow the start. Others may not, and then this is a confounder.
    if first_visit is None or not (sample.has_dates or isinstance(first_visit, str) or first_visit <= 0):
        return
    if trial.p_values(sample[name][None], sample.visit == 0)[0] < _CLEAR:
        words = "Column {column} differs between the arms at the first visit. Was that before treatment?"
        listed = {"baseline_features": [*sample.schema.baseline_features, name]}
        choices = [Choice("Yes, adjust for its first value", listed)]
        yield question("differs_at_first_visit", words, name, choices=choices, as_is="No, leave it out")


def _keeps_time(trial: Trial, name: str) -> bool:
    """Whether it follows from the time, as a visit's name does, or rises alike in all arms, as ages do."""
    sample, values = trial.sample, trial.sample[name]
    if sample.time is None:
        return False
    known = ~np.isnan(values)
    shares = (share_between(values[known], numbered(each[known])) for each in (sample.time, sample.visit))
    if max(shares) > _FOLLOWS:
        return True
    steps, gaps = np.diff([values, sample.time], prepend=0)
    rows = ~(sample.is_first | np.isnan(steps))
    if sample.is_category(name) or not (sample.is_clock(values) and steps[rows].any() and gaps[rows].any()):
        return False
    ahead_of_time = (steps - steps[rows].sum() / gaps[rows].sum() * gaps) / np.abs(steps[rows]).max()
    return trial.p_values(ahead_of_time[None].round(9), rows)[0] > _DOUBTFUL
