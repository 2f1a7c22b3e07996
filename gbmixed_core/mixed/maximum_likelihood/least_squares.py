"""A mean with given terms, by generalised least squares: once, or for other families until it settles."""

from collections.abc import Callable, Sequence

import numpy as np

from gbmixed_core.mixed.families import WEAK_PRIOR_SD
from gbmixed_core.mixed.learners import Function, LinearLearner, Objective
from gbmixed_core.mixed.learners.gram import gram_matrix, stable_inverse
from gbmixed_core.mixed.learners.terms import Term, Terms, term_values
from gbmixed_core.mixed.likelihood import MEAN
from gbmixed_core.mixed.problem import Component, Estimate, Problem

_MIN_ROWS_PER_COEFFICIENT = 2
_MAX_REWEIGHTINGS = 30
_SETTLED = 0.5  # a step that gains under half this in log-likelihood leaves next to nothing for another
_LONGEST_MOVE = 2.0  # of a row's linear predictor, from one reweighting to the next
_SELECTED_PRIOR_SD = WEAK_PRIOR_SD / 2  # a term that was picked for its fit deserves more doubt
_SDS_IN_RANGE = 4  # a term that few rows have is scaled by its range instead of its SD


def least_squares_mean(
    problem: Problem,
    estimate: Estimate,
    columns: Sequence[int] | None,
    mask: np.ndarray | None = None,
    offset: Component | None = None,
) -> Component:
    """Any `offset`, plus a linear function of `columns` (None for all), under the estimate's covariance."""
    start = Component.zero_mean(problem) if offset is None else offset

    def newton_step(objective: Objective) -> Component:
        ridge = ridge_penalty(problem, columns)
        learner = LinearLearner(problem.covariates(MEAN), columns=columns, ridge=ridge)
        fitted = learner.propose(objective)
        assert fitted is not None
        return Component.weighted_sum([(1, start), (1, Component((learner.function(1),), fitted[None]))])

    return _reweighted(problem, estimate, mask, start, newton_step)


def refit_terms(
    problem: Problem, estimate: Estimate, mean: Component, mask: np.ndarray | None, ridge: float = 0.0
) -> Component:
    """The best coefficients for the terms of a mean, which one Newton step from the estimate's had given."""
    (function,) = mean.functions
    terms = [term for term, _ in function.terms.items()]
    values = term_values([Term(()), *terms], problem.covariates(MEAN).x)
    scales = np.maximum(values.std(axis=1), np.ptp(values, axis=1) / _SDS_IN_RANGE)
    precisions = np.maximum((scales / _SELECTED_PRIOR_SD) ** 2, ridge) * (scales > 0)

    def newton_step(objective: Objective) -> Component:
        gram = gram_matrix(values, objective) + np.diag(precisions)
        coefficients = stable_inverse(gram) @ (values @ objective.gradient)
        constant, *slopes = coefficients.tolist()
        refitted = Function(constant, Terms.of(dict(zip(terms, slopes, strict=True))), usage=function.usage)
        return Component((refitted,), (coefficients @ values)[None])

    return _reweighted(problem, estimate, mask, Component.zero_mean(problem), newton_step)


def _reweighted(
    problem: Problem,
    estimate: Estimate,
    mask: np.ndarray | None,
    start: Component,
    newton_step: Callable[[Objective], Component],
) -> Component:
    """Step from `start` under the Gaussian likelihood about the latest mean, at first the estimate's."""
    values = estimate.values
    for _ in range(_MAX_REWEIGHTINGS):
        likelihood = problem.likelihood.gaussian_at(values, mask).with_fixed_covariance(values, mask)
        covariance = likelihood.covariance
        # Least squares needs only the products. With groups the diagonal is costly, so a bound stands in.
        mean = newton_step(Objective(likelihood.gradient(start.values), covariance.w, covariance.solve))
        if problem.likelihood.is_exact:
            break
        change = mean.values - values[MEAN]
        if np.vdot(change, covariance.solve(change)) < _SETTLED:
            break
        values = values | {MEAN: values[MEAN] + change.clip(-_LONGEST_MOVE, _LONGEST_MOVE)}
    return mean


def is_crowded(problem: Problem, columns: Sequence[int] | None) -> bool:
    """Whether there are so many coefficients that the likelihood has no useful maximum."""
    return problem.n_units(MEAN) < _MIN_ROWS_PER_COEFFICIENT * _n_coefficients(problem, columns)


def ridge_penalty(problem: Problem, columns: Sequence[int] | None) -> float:
    """The precision of the prior on each standardised slope. An ordinary Gaussian fit has none."""
    if is_crowded(problem, columns):
        return float(_n_coefficients(problem, columns))
    return 0.0 if problem.is_gaussian else WEAK_PRIOR_SD**-2


def _n_coefficients(problem: Problem, columns: Sequence[int] | None) -> int:
    return len(LinearLearner(problem.covariates(MEAN), columns=columns).basis.terms)
