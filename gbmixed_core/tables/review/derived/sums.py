"""Columns whose weighted sum is the target: a score's items, or two readings and their mean."""

from collections.abc import Sequence

import numpy as np

from gbmixed_core.tables.moments import mean_and_sd
from gbmixed_core.tables.review.sample import Sample, numbered

from .lines import MIN_RESIDUAL_ROWS, MIN_SD_IN_ROUNDING_STEPS, is_clock, rounding_step

_MOST_COLUMNS = 200
_UNEXPLAINED_IN_SCREEN = 0.5  # of the variance, with missing values at their means
_SMALLEST_TERM = 0.02  # in SDs of the target
_FITTING_ROWS = 0.95  # the rest may be slips
_TRIMMING_ROUNDS = 3
_EXACT = 1e-6  # in SDs of the target
_HALF_STEP = 0.55  # with a margin
_TINY = 1e-300


def terms_of_target(sample: Sample, names: Sequence[str]) -> list[str]:
    """Two or more of the named columns, if they add up to the target to within the rounding of one."""
    names = [name for name in names if sample.n_distinct(name) > 1][:_MOST_COLUMNS]
    if len(names) < 2:
        return []
    _, target_sd = mean_and_sd(sample.y)
    y = sample.y / target_sd
    x = sample.columns(names)
    x -= np.nanmean(x, axis=1, keepdims=True)
    x[np.isnan(x)] = 0
    x /= np.abs(x).max(axis=1, keepdims=True, initial=_TINY)
    weights, residuals = _least_squares(x, y, np.ones(len(y), bool))
    if np.mean(residuals**2) > _UNEXPLAINED_IN_SCREEN:
        return []

    terms = _large_terms(names, x, weights)
    complete = ~np.isnan(sample.columns(terms)).any(axis=0)
    if len(terms) < 2 or complete.sum() < len(terms) + MIN_RESIDUAL_ROWS:
        return []
    x, y = sample.columns(terms).compress(complete, axis=1), y[complete]
    sds = np.array([mean_and_sd(values)[1] for values in x])
    x = (x - x.mean(axis=1, keepdims=True)) / sds[:, None]
    fitting = np.ones(len(y), bool)
    for _ in range(_TRIMMING_ROUNDS):
        weights, residuals = _least_squares(x, y, fitting)
        largest = np.quantile(np.abs(residuals), _FITTING_ROWS)
        fitting = np.abs(residuals) <= largest

    large = _large_terms(terms, x, weights)
    allowed = _EXACT
    moving = [name for name in large if not is_clock(sample[name][complete], sample.cluster[complete])]
    if len(moving) > 1:  # one alone is merely a strong predictor, as an age is of steady growth
        steps = np.array([rounding_step(sample[name][complete]) for name in terms]) / sds
        is_measured = steps * MIN_SD_IN_ROUNDING_STEPS <= 1  # a 0 or 1 was not rounded
        target_step = rounding_step(sample.y) / target_sd
        of_target = target_step if target_step * MIN_SD_IN_ROUNDING_STEPS <= 1 else 0.0
        rounding = [*np.abs(weights * steps)[is_measured], of_target]
        allowed += _HALF_STEP * max(rounding)
    n_distinct_rows = numbered(y, *x).max() + 1
    is_sum = largest <= allowed and len(large) > 1 and n_distinct_rows >= len(terms) + MIN_RESIDUAL_ROWS
    return large if is_sum else []


def _least_squares(x: np.ndarray, y: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weights that fit the rows in this mask, with an intercept, and every row's residual."""
    x, y = x - x[:, rows].mean(axis=1, keepdims=True), y - y[rows].mean()
    used = x.compress(rows, axis=1)
    weights = np.linalg.lstsq(used @ used.T, used @ y[rows], rcond=1e-10)[0]
    return weights, y - weights @ x


def _large_terms(names: Sequence[str], x: np.ndarray, weights: np.ndarray) -> list[str]:
    sizes = np.abs(weights) * x.std(axis=1)
    return [name for name, size in zip(names, sizes, strict=True) if size > _SMALLEST_TERM]
