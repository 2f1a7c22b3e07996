"""A linear mean by generalised least squares."""

from collections.abc import Sequence

import numpy as np

from gbmixed_core.learners import LinearLearner, Objective
from gbmixed_core.likelihood import MEAN
from gbmixed_core.problem import Component, Estimate, Problem

_MIN_ROWS_PER_COEFFICIENT = 2


def least_squares_mean(
    problem: Problem,
    estimate: Estimate,
    columns: Sequence[int] | None,
    mask: np.ndarray | None = None,
    offset: Component | None = None,
) -> Component:
    """Any `offset`, plus a linear function of `columns` (None for all), under the estimate's covariance."""
    if offset is None:
        offset = Component.zero_mean(problem)
    likelihood = problem.likelihood.with_fixed_covariance(estimate.values, mask)
    covariance = likelihood.covariance
    objective = Objective(likelihood.gradient(offset.values), covariance.diagonal, covariance.solve)
    learner = LinearLearner(problem.covariates(MEAN), columns=columns, ridge=ridge_penalty(problem, columns))
    fitted = learner.propose(objective)  # one Newton step is exact
    assert fitted is not None
    return Component.weighted_sum([(1, offset), (1, Component((learner.function(1),), fitted[None]))])


def ridge_penalty(problem: Problem, columns: Sequence[int] | None) -> float:
    """0, unless there are so many coefficients that the likelihood has no useful maximum."""
    n_coefficients = len(LinearLearner(problem.covariates(MEAN), columns=columns).basis.terms)
    is_crowded = problem.n_units(MEAN) < _MIN_ROWS_PER_COEFFICIENT * n_coefficients
    return float(n_coefficients) if is_crowded else 0.0
