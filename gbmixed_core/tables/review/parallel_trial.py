"""A parallel trial whose description does not say when treatment began."""

from collections.abc import Iterator

import numpy as np

from gbmixed_core.findings import Finding, note

from .sample import Sample, spreads

_NEARLY_ALL = 0.8  # of the clusters; some miss their first visit
_MOST_SWITCHING = 0.02  # of the clusters, as when a few were given the wrong arm
_MOST = 0.5
_PURPOSE = "so that a chance difference between the arms at baseline is not read as an effect"


def suggest_start(sample: Sample) -> Iterator[Finding]:
    """Suggest a `treatment_start` if none was given, clusters keep their arms, and they have a baseline."""
    schema, time = sample.schema, sample.time
    if schema.treatment is None or schema.time is None or time is None:
        return
    switches = spreads(sample.x[schema.treatment], sample.first_rows) > 0
    if schema.description.treatment_start is not None or switches.mean() > _MOST_SWITCHING:
        return
    column = schema.columns[schema.time]
    start = _baseline(sample, time, is_date=column.kind == "date")
    if start is not None and _divides_visits(sample, time, start):
        value = column.decode(start)
        shown = repr(value) if isinstance(value, str) else np.format_float_positional(value, trim="-")
        has_run_in = np.mean(time[sample.first_rows] < start) > 1 - _NEARLY_ALL
        others = ", as must every other up to {start}" if has_run_in else ""
        words = (
            "The table looks like a parallel trial. Set treatment_start to {start}, a value of {column}, "
            f"{_PURPOSE}. That is right only if the first visit precedes treatment{others}."
        )
        yield note(
            "parallel_trial", words, column.name, remedy="treatment_start", values=(value,), start=shown
        )
    elif start is None and column.kind == "date" and _divides_visits(sample, time, time[sample.first_rows]):
        names = _start_columns(sample, time)
        example = f", such as {names[0]!r}" if names else ""
        words = (
            "The table looks like a parallel trial that clusters entered on different dates. Set "
            f"treatment_start to a column with each one's start{{example}}, {_PURPOSE}. That is right only "
            "if the first visit precedes treatment."
        )
        yield note(
            "staggered_entry", words, column.name, remedy="treatment_start", values=(*names,), example=example
        )


def _baseline(sample: Sample, time: np.ndarray, is_date: bool) -> float | None:
    """The first time that clusters share or, if screening is counted back from 0, that 0."""
    first = time[sample.first_rows]
    shared = _shared(first)
    if is_date or not time.min() < 0 < time.max() or np.mean(first <= 0) < _NEARLY_ALL:
        return shared
    first_from_zero = np.minimum.reduceat(np.where(time < 0, np.inf, time), sample.first_rows)
    return None if shared is None and _shared(first_from_zero) is None else 0.0


def _shared(by_cluster: np.ndarray) -> float | None:
    values, counts = np.unique(by_cluster, return_counts=True)
    return float(values[counts.argmax()]) if counts.max() >= _NEARLY_ALL * len(by_cluster) else None


def _divides_visits(sample: Sample, time: np.ndarray, start: float | np.ndarray) -> bool:
    """Whether most clusters have a visit by their start, and one after it."""
    return bool(np.mean((time[sample.first_rows] <= start) & (start < time[sample.last_rows])) >= _MOST)


def _start_columns(sample: Sample, time: np.ndarray) -> list[str]:
    """Dates that are fixed for each cluster and fall among its visits, as that of randomisation does."""
    return [
        column.name
        for column in sample.schema.columns
        if column.kind == "date"
        and not sample.varies_within_clusters(column.name)
        and _divides_visits(sample, time, sample[column.name][sample.first_rows])
    ]
