"""The SD that the default fit keeps for each group: the root mean square of its posterior.

A new level's effect has the variance E σ². With few levels, or a σ near 0, that lies well above the peak.
"""

import numpy as np
from scipy.special import softmax

from gbmixed_core.mixed.likelihood import GROUPS, MEAN, GroupedCovariance, Values
from gbmixed_core.mixed.problem import Problem

_MOST_LEVELS = 100  # with more, the peak is as good
_MULTIPLES = np.geomspace(0.01, 50, 400)  # of the peak, at which the posterior is evaluated
_TINY = 1e-12


def with_uncertain_group_sds(problem: Problem, values: Values, shifts: Values) -> Values:
    """The `shifts` of the out-of-fold `values`, with the groups' moved on from the posterior's peak."""
    grouping, rows = problem.data.grouping, problem.data.out_of_fold_rows
    if grouping is None:
        return shifts
    at_peak = values | {name: values[name] + shift[:, None] for name, shift in shifts.items()}
    likelihood = problem.likelihood.gaussian_at(at_peak, rows)
    covariance = likelihood.covariance(at_peak, rows)
    assert isinstance(covariance, GroupedCovariance)

    # Each level's posterior, less its prior, is what the rows say of it.
    sds, variances = covariance.system.sd, covariance.system.shares_unknown * covariance.system.sd**2
    information = np.maximum(1 / variances - sds**-2, _TINY)
    scores = covariance.level_effects(likelihood.residuals(at_peak[MEAN]))[0] / variances
    row_variance = min(1.0, 1 / covariance.within.diagonal[covariance.w > 0].mean())

    multiples = np.ones(len(shifts[GROUPS]))
    for group in np.flatnonzero(np.bincount(grouping.factor) <= _MOST_LEVELS):
        own = grouping.factor == group
        multiples[group] = _rms_over_peak(information[own], scores[own], sds[own][0], row_variance)
    return shifts | {GROUPS: shifts[GROUPS] + np.log(multiples)}


def _rms_over_peak(a: np.ndarray, h: np.ndarray, peak: float, row_variance: float) -> float:
    """√E σ² / peak, if each level is seen as h/a ~ N(m, σ² + 1/a). The mean m is integrated out, as in REML.

    The prior is half-normal, and wider than both a row's noise and the peak.
    """
    variances = (peak * _MULTIPLES) ** 2
    kept = 1 / (1 + np.outer(variances, a))  # (grid, levels)
    twice_log_likelihood = np.log(kept).sum(axis=1) + variances * (kept @ h**2)
    twice_log_likelihood += (kept @ h) ** 2 / (kept @ a) - np.log(kept @ a)
    twice_log_prior = np.log(variances) - variances / (row_variance + peak**2)  # of log σ
    return float(np.sqrt(softmax((twice_log_likelihood + twice_log_prior) / 2) @ _MULTIPLES**2))
