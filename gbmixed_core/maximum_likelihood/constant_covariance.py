"""The level of every covariance term, for a given mean."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from gbmixed_core.likelihood import Moments, Values
from gbmixed_core.problem import Component, Estimate, Problem

from .optimiser import ROUGH, WeightedLikelihood, level_coefficients, maximise, sizes_of_term

_SAME_PEAK = 0.01  # two searches whose log-likelihoods are closer than this have found the same one


def moment_estimate(problem: Problem, mean: Component) -> Estimate:
    """The variances within and between clusters, shared among the terms with no search."""
    moments = _moments(problem, mean)
    levels = {name: term.start(moments) for name, term in problem.structure.terms.items()}
    return Estimate.with_constant_terms(problem, mean, levels)


def fit_covariance(problem: Problem, mean: Component, mask: np.ndarray | None = None) -> Estimate:
    """Search from every start that the terms offer, and keep the best."""
    moments, terms = _moments(problem, mean), problem.structure.terms
    fits = []
    for levels in product(*(term.search_starts(problem.design, moments) for term in terms.values())):
        start = Estimate.with_constant_terms(problem, mean, dict(zip(terms, levels, strict=True)))
        fits.append(refit_covariance(problem, start, mask))
    if len(fits) == 1:
        return fits[0]
    log_likelihoods = [problem.likelihood.total(fit.values, mask) for fit in fits]
    best = 0
    for k, log_likelihood in enumerate(log_likelihoods):
        if log_likelihood > log_likelihoods[best] + _SAME_PEAK:
            best = k
    return fits[best]


def refit_covariance(
    problem: Problem, estimate: Estimate, mask: np.ndarray | None = None, tolerance: float = ROUGH
) -> Estimate:
    """Search from the estimate's own levels. A term that varies between units keeps its shape."""
    return estimate.shifted(best_shifts(problem, estimate.values, mask, tolerance))


def best_shifts(
    problem: Problem,
    values: Values,
    mask: np.ndarray | None = None,
    tolerance: float = ROUGH,
    second_likelihood: Sequence[WeightedLikelihood] = (),
) -> Values:
    """For each term, the constant to add to each of its parameters."""
    structure, design = problem.structure, problem.design
    forms = {term.name: term.reparameterised(values) for term in structure.estimated_terms}
    terms = [form.term for form in forms.values()]
    likelihood = replace(problem.likelihood, structure=structure.with_terms(terms))
    start = values | {name: form.start for name, form in forms.items()}

    coefficients = [each for term in terms for each in level_coefficients(term, design, start)]
    sizes = maximise(likelihood, start, coefficients, mask, tolerance, second_likelihood)
    shifts = {name: form.to_shift(sizes_of_term(name, coefficients, sizes)) for name, form in forms.items()}
    return structure.constrained(design, values, shifts)


def _moments(problem: Problem, mean: Component) -> Moments:
    return Moments.of(problem.design, problem.likelihood.residuals(mean.values[0]))
