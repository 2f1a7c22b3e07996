"""Too good is a leak: a feature that gives the target away in training is not there for a forecast.

A strong predictor has noise of its own, which now and then orders two rows against their targets, or leaves
an error that rounding cannot explain. A column that was computed from the target does neither.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from gbmixed_core.findings import Finding, listed, note
from gbmixed_core.tables.moments import centred_within, numbered
from gbmixed_core.tables.values import are_whole

from .functions import changes, functions_of
from .sample import Sample

_WORDS = (
    "Column {column} is computed from {source}, so it would give the answer away, and intervals would be far "
    "too narrow."
)
_COLLAPSE = 0.04  # the largest error that is left, in SDs of the target
_MOST_TERMS, _SPARE_ROWS = 200, 20
_SMALLEST_TERM = 0.05  # in SDs of the target
_FITTING_ROWS = 0.95  # the rest may be slips
_STEPS_OF_MEASUREMENT = 3  # of rounding, in an SD. A grade or a dose was not rounded


def leaks(sample: Sample, names: Sequence[str]) -> Iterator[Finding]:
    """The reason to leave out each of the named columns that was computed from the target."""
    y, varying = sample.y, [name for name in names if sample.varies_within_clusters(name)]
    numbers = [name for name in varying if not sample.is_category(name)][:_MOST_TERMS]
    numbers += filter(None, [sample.schema.description.size_column])
    terms = _terms(sample, numbers, in_logs=False) or _terms(sample, numbers, in_logs=True)
    found = {name: listed(["the target", *(repr(one) for one in terms if one != name)]) for name in terms}
    # Steady growth follows a clock as closely as it does any formula.
    unsteady = [name for name in varying if not sample.is_clock(sample[name])]
    found |= dict.fromkeys(functions_of(y, sample, unsteady, by_cluster=True), "the target")
    found = {name: words for name, words in found.items() if not _may_be_cause(sample, name, names)}
    for words, reference in (("previous", np.roll(y, 1)), ("first", y[sample.first_rows][sample.cluster])):
        for change in changes(y, np.where(sample.is_first, np.nan, reference)):
            found |= dict.fromkeys(functions_of(change, sample, varying), f"the target and its {words} value")
    found |= dict.fromkeys(functions_of(y, sample, varying), "the target")
    return (note("computed_from_target", _WORDS, name, source=found[name]) for name in names if name in found)


def _may_be_cause(sample: Sample, name: str, names: Sequence[str]) -> bool:
    """Whether the target is a multiple of it, other than ±1, plus a random effect that no column explains."""
    fixed = [one for one in names if not sample.varies_within_clusters(one)]
    y, *x = centred_within(np.vstack([sample.y, sample.columns([name, *fixed])]), 0 * sample.cluster)
    within = centred_within(np.vstack([y, x[0]]), sample.cluster)
    (slope,), errors = _trimmed_fit(within[1:], within[0], 1)
    has_own_level = _trimmed_fit(np.array(x), y, 1)[1].std() > _COLLAPSE * y.std()
    return bool(has_own_level and errors.std() < _COLLAPSE * within[0].std() and abs(abs(slope) - 1) > 0.02)


def _terms(sample: Sample, names: Sequence[str], in_logs: bool) -> list[str]:
    """The columns of a regression within clusters whose error collapses, as for a score and its items."""
    raw = np.vstack([sample.y, sample.columns(names)])
    values = np.log(np.where(raw > 0, raw, np.nan)) if in_logs else raw
    used = np.flatnonzero(np.mean(~np.isnan(values), axis=1) > 0.5)  # the target, and then the terms
    # The first fit picks the terms, with gaps at 0. The second has only the rows in which those are known.
    for is_last in (False, True):
        rows = ~np.isnan(values[used if is_last else [0]]).any(axis=0)
        cluster = numbered(sample.cluster[rows])
        n_spare = rows.sum() - len(np.unique(cluster)) - len(used)
        if len(used) < 2 or used[0] != 0 or n_spare < _SPARE_ROWS:
            return []
        centred = centred_within(values[used].compress(rows, axis=1), cluster)
        sds = np.maximum(centred.std(axis=1), np.finfo(float).tiny)
        weights, errors = _trimmed_fit(centred[1:] / sds[1:, None], centred[0] / sds[0], 1 + 2 * is_last)
        is_large = np.append(True, np.abs(weights) > _SMALLEST_TERM) & (np.mean(errors**2) < 0.5)
        used, weights, sds = used[is_large], np.append(1, weights)[is_large], sds[is_large]

    moving = [names[k - 1] for k in used[1:] if not sample.is_clock(values[k])]
    steps = [_rounding_step(x) * (np.mean(1 / x) if in_logs else 1) for x in raw[used][:, rows]] / sds
    rounding = np.where(steps * _STEPS_OF_MEASUREMENT <= 1, steps * np.abs(weights), 0).max(initial=0)
    # Out of sample the error is larger, by the share of the rows that the fit used up.
    largest_error = np.quantile(np.abs(errors), _FITTING_ROWS) * (1 + len(used) / n_spare)
    return moving if largest_error <= max(_COLLAPSE, 0.6 * rounding * (len(moving) > 1)) else []


def _trimmed_fit(x: np.ndarray, y: np.ndarray, n_rounds: int) -> tuple[np.ndarray, np.ndarray]:
    """Least squares, again and again without the rows that fit worst: the weights, and every row's error."""
    used, target = x, y
    for _ in range(n_rounds):
        weights = np.linalg.lstsq(used @ used.T, used @ target, rcond=1e-10)[0]
        errors = y - weights @ x
        fits = np.abs(errors) <= np.quantile(np.abs(errors), _FITTING_ROWS)
        used, target = x.compress(fits, axis=1), y[fits]
    return weights, errors


def _rounding_step(values: np.ndarray) -> float:
    """The step to which the values were rounded, from 1 down to 0.0001; or 0 if they were not."""
    return next((10.0**-digits for digits in range(5) if are_whole(np.round(values * 10**digits, 6))), 0.0)
