"""Each way in which a column may have been computed from the target, tried in turn."""

from collections.abc import Iterator, Sequence

import numpy as np

from gbmixed_core.findings import Finding, listed, note
from gbmixed_core.tables.moments import group_means
from gbmixed_core.tables.review.sample import Sample

from .lines import is_line_within_clusters
from .rankings import are_bands_within_clusters, functions_of, go_one_way
from .sums import terms_of_target

_WORDS = (
    "Column {column} is computed from {source}, so it would give the answer away, and intervals would be far "
    "too narrow."
)
_DIGITS = 10  # of a change, beyond which two equal ones differ by floating-point error
_MIN_SUMMARIES = 10
_ROUNDING = 0.02  # in SDs
_USUAL_RANGE = (0.1, 0.9)
_NEARLY_ALL = 0.95
_TINY = 1e-300


def derived_columns(sample: Sample, names: Sequence[str]) -> dict[str, Finding]:
    """Those of the named columns that were computed from the target, each with the reason to give."""
    numbers = [name for name in names if not sample.is_category(name)]
    found: dict[str, str] = {}

    def remaining(candidates: Sequence[str], varying: bool | None = None) -> list[str]:
        chosen = [name for name in candidates if name not in found]
        return [name for name in chosen if varying in (None, sample.varies_within_clusters(name))]

    for source, values in _row_sources(sample, numbers):
        found |= dict.fromkeys(functions_of(values, sample, remaining(names)), source)
    for values in _whole_changes(sample):
        fixed = remaining(names, varying=False)
        found |= dict.fromkeys(functions_of(values, sample, fixed), "the target's change over all visits")
    found |= _summaries(sample, remaining(numbers, varying=False))
    for name in _in_step_with_target(sample, remaining(numbers, varying=True)):
        if is_line_within_clusters(sample[name], sample):
            found[name] = "the target"
    for name in remaining(names):
        if are_bands_within_clusters(name, sample):
            found[name] = "the target"
    terms = terms_of_target(sample, remaining(numbers))
    for name in remaining(terms, varying=True):
        found[name] = f"the target, with {listed([repr(other) for other in terms if other != name])}"
    return {
        name: note("computed_from_target", _WORDS, name, source=found[name])
        for name in names
        if name in found
    }


def _row_sources(sample: Sample, numbers: Sequence[str]) -> Iterator[tuple[str, np.ndarray]]:
    """The target, and its differences from and ratios to what it may have been compared with."""
    y = sample.y
    yield "the target", y
    references = {
        "its first value": np.where(sample.is_first, np.nan, y[sample.first_rows][sample.cluster]),
        "its previous value": np.where(sample.is_first, np.nan, np.roll(y, 1)),
    }
    # Beside a target that is mostly one value, the change from any column would be mostly that column.
    if _varies_freely(y) and (baseline := _likeliest_baseline(sample, numbers)):
        references[repr(baseline)] = np.where(sample.is_first, np.nan, sample[baseline])
    for words, reference in references.items():
        for change in _changes(y, reference):
            yield f"the target's change from {words}", change


def _varies_freely(y: np.ndarray) -> bool:
    _, counts = np.unique(y, return_counts=True)
    return len(counts) > 2 and 2 * counts.max() < len(y)


def _whole_changes(sample: Sample) -> Iterator[np.ndarray]:
    """From each cluster's first value to its last, on its first row."""
    last = sample.y[sample.last_rows][sample.cluster]
    yield from _changes(np.where(sample.is_first, last, np.nan), sample.y)


def _changes(y: np.ndarray, reference: np.ndarray) -> Iterator[np.ndarray]:
    """As a difference, and as a ratio."""
    largest = np.fmax.reduce(np.abs([y, reference]), axis=None, initial=_TINY)
    yield np.round((y - reference) / largest, _DIGITS)
    yield np.round(y / np.where(reference > 0, reference, np.nan), _DIGITS)


def _summaries(sample: Sample, numbers: Sequence[str]) -> dict[str, str]:
    """The columns that equal a summary of their cluster's target, such as its mean, each with its source.

    A real cause can rank the clusters without a fault, so to rank them alike is not enough.
    """
    y, first_rows = sample.y, sample.first_rows
    summaries = {
        "mean": group_means(y, sample.cluster),
        "last value": y[sample.last_rows],
        "highest value": np.maximum.reduceat(y, first_rows),
        "lowest value": np.minimum.reduceat(y, first_rows),
    }
    x, found = sample.columns(numbers)[:, first_rows], {}
    is_baseline = np.mean(x == y[first_rows], axis=1) >= _NEARLY_ALL  # which is known in time
    for words, summary in summaries.items():
        if len(np.unique(summary)) >= _MIN_SUMMARIES:
            # One huge value would inflate the SD until any small column passed for equal.
            spread = min(summary.std(), float(np.ptp(np.quantile(summary, _USUAL_RANGE))))
            is_equal = np.mean(np.abs(x - summary) <= _ROUNDING * spread, axis=1) >= _NEARLY_ALL
            for k in np.flatnonzero(is_equal & ~is_baseline).tolist():
                found[numbers[k]] = f"the target's {words} over all visits"
    return found


def _in_step_with_target(sample: Sample, numbers: Sequence[str]) -> list[str]:
    target_steps = np.sign(np.diff(sample.y)) * ~sample.is_first[1:]
    passes = go_one_way(np.diff(sample.columns(numbers)) * target_steps)
    return [name for name, passed in zip(numbers, passes, strict=True) if passed]


def _likeliest_baseline(sample: Sample, numbers: Sequence[str]) -> str | None:
    """The column that is fixed for each cluster and lies nearest the target, if any lies near it."""
    distances = {}
    for name in numbers:
        if not (sample.varies_within_clusters(name) or np.isnan(sample[name]).all()):
            distances[name] = np.nanmean(np.abs(sample[name] - sample.y))
    nearest = min(distances, key=distances.__getitem__, default=None)
    return nearest if nearest and distances[nearest] < np.ptp(sample.y) else None
