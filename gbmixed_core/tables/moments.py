"""Means and variances of a column, overall and by group. Groups are numbered from 0."""

from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

_SWEEPS = 30  # that fit two crossed effects


def mean_and_sd(values: np.ndarray) -> tuple[float, float]:
    """Missing values are passed over. A constant column has an SD of 1, so that it can be divided by."""
    mean = float(np.nanmean(values))
    largest_deviation = float(np.nanmax(np.abs(values - mean)))
    if largest_deviation == 0:
        return mean, 1.0
    # The largest deviation is taken out first, or the squares of tiny values would underflow.
    return mean, largest_deviation * float(np.nanstd((values - mean) / largest_deviation))


def numbered(*keys: np.ndarray) -> np.ndarray:
    """A number from 0 for each distinct combination of the keys. Missing is a value like any other."""
    combined = np.unique(keys[0], return_inverse=True)[1]
    for key in keys[1:]:
        values, codes = np.unique(key, return_inverse=True)
        combined = np.unique(combined * len(values) + codes, return_inverse=True)[1]
    return combined


def spreads(values: np.ndarray, first_rows: np.ndarray) -> np.ndarray:
    """The range within each run of rows, or NaN for one that has no value."""
    return np.fmax.reduceat(values, first_rows, axis=-1) - np.fmin.reduceat(values, first_rows, axis=-1)


def group_means(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    return np.bincount(groups, values) / np.maximum(np.bincount(groups), 1)


def deviations(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """From each group's mean."""
    return values - group_means(values, groups)[groups]


def centred_within(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The `deviations` of each of (k, n) columns, with 0 for a missing value. The groups must be sorted."""
    known, firsts = ~np.isnan(values), np.flatnonzero(np.diff(groups, prepend=-1))
    sums, counts = (np.add.reduceat(each, firsts, axis=1) for each in (np.nan_to_num(values), 1.0 * known))
    return np.where(known, values - (sums / np.maximum(counts, 1))[:, groups], 0)


def share_between(values: np.ndarray, groups: np.ndarray) -> float:
    """The share of the variance that the groups explain, less what as many would explain by chance."""
    n_residual = len(values) - np.count_nonzero(np.bincount(groups))
    if n_residual == 0 or values.var() == 0:
        return 0.0
    return float(1 - np.sum(deviations(values, groups) ** 2) / n_residual / values.var(ddof=1))


class Anova(NamedTuple):
    correlation: float  # intraclass
    p_value: float  # of the hypothesis that the groups have one mean


def one_way_anova(values: np.ndarray, groups: np.ndarray) -> Anova:
    n, n_groups = len(values), np.count_nonzero(np.bincount(groups))
    if not 1 < n_groups < n:
        return Anova(0.0, 1.0)
    within_sum = np.sum(deviations(values, groups) ** 2)
    if within_sum == 0:
        return Anova(1.0, 0.0)
    between_sum = max(n * values.var() - within_sum, 0)
    f_ratio = between_sum / (n_groups - 1) / (within_sum / (n - n_groups))
    correlation = (f_ratio - 1) / (f_ratio - 1 + n / n_groups)
    return Anova(float(correlation), float(fdtrc(n_groups - 1, n - n_groups, f_ratio)))


def interaction_p_value(values: np.ndarray, first: np.ndarray, second: np.ndarray) -> float:
    """Of the hypothesis that the cells of two crossed factors differ only by the sum of their effects."""
    cell, residuals = numbered(first, second), values
    for _ in range(_SWEEPS):
        residuals = deviations(deviations(residuals, first), second)
    within, n_cells = np.sum(deviations(residuals, cell) ** 2), cell.max() + 1
    df_cells, df_within = n_cells - len(np.unique(first)) - len(np.unique(second)) + 1, len(cell) - n_cells
    if min(df_cells, df_within, within) <= 0:
        return 1.0
    return float(
        fdtrc(df_cells, df_within, max(residuals @ residuals / within - 1, 0) * df_within / df_cells)
    )
