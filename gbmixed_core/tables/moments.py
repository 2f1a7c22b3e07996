"""Means and variances of a column, overall and by group. Groups are numbered from 0."""

from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc


def mean_and_sd(values: np.ndarray) -> tuple[float, float]:
    """Missing values are passed over. A constant column has an SD of 1, so that it can be divided by."""
    mean = float(np.nanmean(values))
    largest_deviation = float(np.nanmax(np.abs(values - mean)))
    if largest_deviation == 0:
        return mean, 1.0
    # The largest deviation is taken out first, or the squares of tiny values would underflow.
    return mean, largest_deviation * float(np.nanstd((values - mean) / largest_deviation))


def group_means(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    return np.bincount(groups, values) / np.maximum(np.bincount(groups), 1)


def deviations(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """From each group's mean."""
    return values - group_means(values, groups)[groups]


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
