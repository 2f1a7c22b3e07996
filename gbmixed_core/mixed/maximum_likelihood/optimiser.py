"""L-BFGS over a few coefficients of the covariance terms, with the shape of the mean held fixed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from gbmixed_core.mixed.likelihood import MEAN, CovarianceTerm, Design, Likelihood, Prior, Score, Values

EXACT, ROUGH = 1e-5, 1e-2  # tolerances, in standard errors
_MAX_ITERATIONS = 200
_CORRECTIONS_KEPT = 20  # L-BFGS's memory
_LOSS_TOLERANCE = 1e-6  # relative to the gradient's, so that the gradient decides
_LOSS_IF_NOT_FINITE = 1e100
# A likelihood from expectation propagation has fewer digits, which a search must not spend its time on.
_COARSER_WHEN_PROPAGATED, _FINEST_WHEN_PROPAGATED = 5, 3e-3
_LINE_SEARCH_STEPS, _LINE_SEARCH_STEPS_WHEN_PROPAGATED = 20, 8
_REACH_WHEN_PROPAGATED = 5.0  # of a coefficient in one search. At absurd values the sweeps are slow to settle
_FLAT = Prior()


class Coefficient(NamedTuple):
    """One unknown of a search. It starts at 0, and adds its multiple of `basis` to a term's values."""

    term: str
    basis: np.ndarray  # (parameters, units), or (parameters, 1) if it is the same at every unit
    lower: float = -np.inf
    upper: float = np.inf
    prior: Prior = _FLAT
    level: float = 0.0  # at which that prior is taken when the coefficient is 0


class WeightedLikelihood(NamedTuple):
    """A summand of a composite log-likelihood: that of the rows in `mask` about this mean."""

    weight: float
    mean: np.ndarray
    mask: np.ndarray | None


def level_coefficients(term: CovarianceTerm, design: Design, values: Values) -> list[Coefficient]:
    """One for each parameter, which shifts it at every unit, with the term's own bounds and prior."""
    levels = values[term.name].mean(axis=1)
    unit_vectors = np.eye(term.n_parameters)
    return [
        Coefficient(term.name, unit_vectors[:, [k]], lower - level, upper - level, term.priors[k], level)
        for k, (level, (lower, upper)) in enumerate(zip(levels, term.bounds(design), strict=True))
    ]


def apply_coefficients(values: Values, coefficients: Sequence[Coefficient], sizes: np.ndarray) -> Values:
    steps: Values = {}
    for coefficient, size in zip(coefficients, sizes, strict=True):
        steps[coefficient.term] = steps.get(coefficient.term, 0) + size * coefficient.basis
    return values | {term: values[term] + step for term, step in steps.items()}


def sizes_of_term(term: str, coefficients: Sequence[Coefficient], sizes: np.ndarray) -> np.ndarray:
    return sizes[[coefficient.term == term for coefficient in coefficients]]


def maximise(
    likelihood: Likelihood,
    values: Values,
    coefficients: Sequence[Coefficient],
    mask: np.ndarray | None,
    tolerance: float,
    second_likelihood: Sequence[WeightedLikelihood] = (),
) -> np.ndarray:
    """The best size of each coefficient, for the rows in `mask` plus any `second_likelihood`.

    The search runs in units of each coefficient's rough standard error, so that all its scales are alike.
    """
    if not coefficients:  # a binary target without random effects has no variance at all
        return np.zeros(0)
    summands = [WeightedLikelihood(1.0, values[MEAN], mask), *second_likelihood]
    others = [(likelihood.copy(), summand) for summand in second_likelihood]
    if not likelihood.is_exact:
        tolerance = max(_COARSER_WHEN_PROPAGATED * tolerance, _FINEST_WHEN_PROPAGATED)

    def scores_at(at: Values) -> list[Score]:
        of_others = [other.score(at | {MEAN: summand.mean}, summand.mask) for other, summand in others]
        return [likelihood.score(at, mask), *of_others]

    first_scores = scores_at(values)
    information = _by_coefficient(first_scores[0].curvature, coefficients, power=2)
    least_information = np.sqrt(likelihood.design.n_clusters)  # for a coefficient that has none at the start
    standard_errors = (information + least_information) ** -0.5
    n_likelihoods = 2 if second_likelihood else 1  # the prior keeps its weight against each
    first_log_prior, _ = _log_prior(coefficients, np.zeros(len(coefficients)))

    def loss_and_gradient(position: np.ndarray) -> tuple[float, np.ndarray]:
        scores = first_scores
        if position.any():
            scores = scores_at(apply_coefficients(values, coefficients, position * standard_errors))
        log_prior, prior_slopes = _log_prior(coefficients, position * standard_errors)
        gain = n_likelihoods * (log_prior - first_log_prior)
        gradient = n_likelihoods * standard_errors * prior_slopes
        for summand, score, first in zip(summands, scores, first_scores, strict=True):
            gain += summand.weight * (score.log_likelihood - first.log_likelihood).sum()
            gradient += summand.weight * standard_errors * _by_coefficient(score.gradient, coefficients)
        if not np.isfinite(gain + gradient.sum()):
            return _LOSS_IF_NOT_FINITE, np.zeros(len(coefficients))
        return -gain, -gradient

    reach = np.inf if likelihood.is_exact else _REACH_WHEN_PROPAGATED
    bounds = [  # widened, if need be, to hold the start
        (max(min(coefficient.lower, 0), -reach) / error, min(max(coefficient.upper, 0), reach) / error)
        for coefficient, error in zip(coefficients, standard_errors, strict=True)
    ]
    options = {
        "maxiter": _MAX_ITERATIONS,
        "maxcor": _CORRECTIONS_KEPT,
        "maxls": _LINE_SEARCH_STEPS if likelihood.is_exact else _LINE_SEARCH_STEPS_WHEN_PROPAGATED,
        "gtol": tolerance,
        "ftol": _LOSS_TOLERANCE * tolerance,
    }
    start = np.zeros(len(coefficients))
    best = minimize(loss_and_gradient, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return standard_errors * best.x


def _log_prior(coefficients: Sequence[Coefficient], sizes: np.ndarray) -> tuple[float, np.ndarray]:
    """The summed log density of the coefficients' priors at these sizes, and its gradient."""
    pairs = zip(coefficients, sizes.tolist(), strict=True)
    densities, slopes = zip(
        *(each.prior.log_density_and_slope(each.level + size) for each, size in pairs), strict=True
    )
    return sum(densities), np.array(slopes)


def _by_coefficient(by_unit: Values, coefficients: Sequence[Coefficient], power: int = 1) -> np.ndarray:
    """The chain rule, from a gradient at each unit, or with a `power` of 2, from a diagonal curvature."""
    terms = {coefficient.term for coefficient in coefficients}
    summed = {term: by_unit[term].sum(axis=1, keepdims=True) for term in terms}
    derivatives = []
    for term, basis, *_ in coefficients:
        is_level = basis.shape[1] == 1
        derivatives.append(np.vdot(summed[term] if is_level else by_unit[term], basis**power))
    return np.array(derivatives)
