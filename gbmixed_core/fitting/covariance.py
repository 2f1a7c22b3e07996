"""Constant G, R and serial term for a given mean."""

import numpy as np

from gbmixed_core.likelihood import MEAN, RANDOM_EFFECT, RESIDUAL, SERIAL, cholesky_parameters, log_likelihood

from .estimate import Estimate, Part, values_of
from .maximum import ROUGH, best_shifts, time_scales
from .problem import Problem


def fit_covariance(problem: Problem, mean: Part, mask: np.ndarray | None = None) -> Estimate:
    """From a fresh start. The likelihood often has two peaks in the serial range, so both are tried."""
    ranges = dict.fromkeys(time_scales(problem.design)) if problem.serial else [1.0]
    fits = [refit_covariance(problem, first_guess(problem, mean, each), mask) for each in ranges]
    if len(fits) == 1:
        return fits[0]
    short, long = (log_likelihood(problem.design, values_of(fit), mask).sum() for fit in fits)
    return fits[int(long > short + 0.01)]


def refit_covariance(
    problem: Problem, estimate: Estimate, mask: np.ndarray | None = None, tolerance: float = ROUGH
) -> Estimate:
    return shifted(estimate, best_shifts(problem, values_of(estimate), mask, tolerance))


def shifted(estimate: Estimate, shifts: dict[str, np.ndarray]) -> Estimate:
    return {**estimate, **{component: estimate[component].shifted(by) for component, by in shifts.items()}}


def first_guess(problem: Problem, mean: Part, serial_range: float = 1.0) -> Estimate:
    """Moment estimates of the variances within and between clusters, shared among the terms."""
    design, q = problem.design, len(problem.design.z)
    residual = design.y - mean.values[0]
    means = design.cluster_sums(residual) / design.sizes
    within = np.sum((residual - means[design.cluster]) ** 2) / max(len(residual) - design.n_clusters, 1)
    within, between = max(within, 1e-6), max(np.mean(means**2), 1e-6)
    L = np.diag(np.sqrt([between, *[within / q] * (q - 1)])) * problem.has_effects
    estimate = {
        MEAN: mean,
        RANDOM_EFFECT: Part.constant(cholesky_parameters(L, design.log_diagonal), design.n_clusters),
        RESIDUAL: Part.constant([np.log(within / (1 + problem.serial)) / 2], len(residual)),
    }
    if problem.serial:
        estimate[SERIAL] = Part.constant([np.log(within) / 2, np.log(serial_range)], design.n_clusters)
    return estimate
