"""A value that stands on all of a cluster's rows may still be from the future.

Validation cannot tell, since it has those values too. A new patient has not.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from gbmixed_core.findings import Finding, note
from gbmixed_core.tables.moments import group_means, numbered, one_way_anova

from .functions import changes, functions_of
from .sample import Sample

_MOST_VISITS = 12  # of which a copy is looked for
_MIN_CLUSTERS = 10
_NEARLY_ALL = 0.95
# Rank correlations with the time of the last visit: of a column that never precedes it, and of any other.
_GOES_WITH_END, _IS_END = 0.4, 0.75
_P_VALUE, _MOST_ENDINGS = 0.001, 4
_REPEATED_MEASURE = 0.3  # the correlation between its visits

# The values cannot show when another measure was taken, or tell a death from a bad prognosis. Names can.
_NUMBER = re.compile(r"\d+")
_UNITS = "w|wk|weeks?|m|mo|months?|days?|yr|years?|v|visit"
_NAMED_TIME = re.compile(
    rf"[ ._-](?:(?:{_UNITS})[ ._-]?\d+|\d+[ ._-]?(?:{_UNITS}))$|^(?:{_UNITS})\d+[ ._-]", re.I
)
_NAMED_ENDING = re.compile(r"died|dead|death|deceased|dthfl|drop_?out|completer?d?|censor(?:ed)?|cnsr", re.I)
_NAMED_STATUS = re.compile(r"(?:vital|fu|final)?[ ._]?(?:status|event|outcome)", re.I)


def future_values(sample: Sample, names: Sequence[str]) -> Iterator[Finding]:
    """The reason to leave out each column that is fixed for a cluster, but not known at its first visit."""
    fixed = [name for name in names if not sample.varies_within_clusters(name)]
    found = {name: what for what, y in _later_targets(sample) for name in functions_of(y, sample, fixed)}
    if fixed and sample.time is not None:
        by_cluster = pd.DataFrame(sample.columns(fixed)[:, sample.first_rows].T, columns=fixed)
        found |= _end_of_follow_up(sample, sample.time, by_cluster.drop(columns=list(found)))
        found |= dict.fromkeys(_later_visits(sample, sample.time, by_cluster), "a later visit's measurement")
    words = "Column {column} holds {what}, which is not known when a cluster is first seen."
    return (note("from_the_future", words, name, what=found[name]) for name in fixed if name in found)


def _later_targets(sample: Sample) -> Iterator[tuple[str, np.ndarray]]:
    """Summaries of each cluster's target, and its value at each visit, with NaN in all other rows.

    The first visit's is a baseline, unless that visit may have been treated.
    """
    schema, y, first_rows = sample.schema, sample.y, sample.first_rows
    first, last = y[first_rows], y[sample.last_rows]
    extremes = np.maximum.reduceat(y, first_rows), np.minimum.reduceat(y, first_rows)
    for summary in (group_means(y, sample.cluster), last, *extremes, *changes(last, first)):
        if np.mean(summary == first) > _NEARLY_ALL:
            summary = np.where(summary == first, np.nan, summary)
        yield "a summary of the target", np.where(sample.is_first, summary[sample.cluster], np.nan)
    is_baseline = sample.visit == 0 if schema.treatment is None else schema.before_treatment(sample.x)
    time = sample.visit if sample.time is None else numbered(sample.time)
    visit = time if time.max() < _MOST_VISITS else sample.visit
    for number in range(min(visit.max() + 1, _MOST_VISITS)):
        yield "the target of one visit", np.where((visit == number) & ~is_baseline, y, np.nan)


def _end_of_follow_up(sample: Sample, time: np.ndarray, fixed: pd.DataFrame) -> dict[str, str]:
    """A time that goes with each cluster's last visit, and the status that says why its visits ended."""
    first, last, found = time[sample.first_rows], time[sample.last_rows], {}
    times = pd.DataFrame([first, last, last - first]).T
    ranks, of_times = (each.rank(pct=True).fillna(0.5) for each in (fixed, times))
    correlations = 12 * (ranks - ranks.mean()).T @ (of_times - of_times.mean()) / len(fixed)  # Spearman's
    kind_of_time, end = "date" if sample.has_dates else "number", None
    for name, with_first, with_last, with_length in correlations.itertuples():
        kind, known = sample.schema.column(name).kind, fixed[name].notna().to_numpy()
        if kind == "category" or known.sum() < _MIN_CLUSTERS or sample.n_distinct(name) <= 2:
            continue
        is_later = kind == kind_of_time and np.mean(fixed[name][known] >= last[known]) >= _NEARLY_ALL
        least = max(_GOES_WITH_END if is_later else _IS_END, 4 / np.sqrt(len(fixed)))
        if (is_later and kind == "date") or max(with_length, with_last * (with_last > with_first)) > least:
            end, found[name] = np.where(known, fixed[name], last), "the end of follow-up"

    few = [name for name in fixed if sample.n_distinct(name) <= _MOST_ENDINGS and name not in found]
    length = last - first if end is None else end
    p_values = {name: one_way_anova(length, numbered(fixed[name].to_numpy())).p_value for name in few}
    linked = sorted((name for name in few if p_values[name] < _P_VALUE), key=p_values.__getitem__)
    statuses = filter(_NAMED_STATUS.fullmatch, few if found else linked)
    endings = [*filter(_NAMED_ENDING.fullmatch, few), *statuses]
    return found | dict.fromkeys(endings or linked[: bool(found)], "how follow-up ended")


def _later_visits(sample: Sample, time: np.ndarray, fixed: pd.DataFrame) -> Iterator[str]:
    """Columns named as dbp_week4 is, or as dbp0, dbp4 and dbp8 are, for a time after the start."""
    schema, series = sample.schema, defaultdict[str, dict[str, int]](dict)
    for name in filter(_NUMBER.search, fixed):
        series[_NUMBER.sub("#", name.casefold())][name] = int(_NUMBER.findall(name)[-1])
    counts_from_1 = schema.treatment is None and time.min() == 1
    start = 0 if sample.has_dates else time[schema.before_treatment(sample.x)].max(initial=counts_from_1)
    for pattern, numbers in series.items():
        are_visits = len(numbers) > 1 and len(pattern) > 2 and {*numbers.values()} <= {0, *np.unique(time)}
        are_visits = are_visits and np.diag(fixed[[*numbers]].corr().fillna(0), 1).mean() > _REPEATED_MEASURE
        later = (name for name, number in numbers.items() if number > start)
        yield from later if are_visits else filter(_NAMED_TIME.search, later)
