"""The level of every covariance term, for a given mean."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from gbmixed_core.mixed.families import WEAK_PRIOR_SD
from gbmixed_core.mixed.likelihood import MEAN, Moments, Prior, Values
from gbmixed_core.mixed.problem import Component, Estimate, Problem

from .optimiser import ROUGH, Coefficient, WeightedLikelihood, level_coefficients, maximise, sizes_of_term

_SAME_PEAK = 0.01  # two searches whose log-likelihoods are closer than this have found the same one
_LEAST_STRETCH, _MOST_STRETCH = 0.2, 4.0  # in one search
_NO_SPREAD = 1e-6
_MEAN_LEVEL = Coefficient(MEAN, np.ones((1, 1)))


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
    """Search from the estimate's own levels. A term that varies between units keeps its shape.

    On a link scale, the best mean grows with the variances. So there its level and its scale are sought too.
    """
    of_mean = [] if problem.data.family.mean_is_orthogonal else _level_and_scale(problem, estimate[MEAN])
    shifts, sizes = _search(problem, estimate.values, of_mean, mask, tolerance)
    if not of_mean:
        return estimate.shifted(shifts)
    level, *stretch = sizes.tolist()
    mean = estimate[MEAN].stretched(1 + sum(stretch)).shifted(np.array([level]))
    return estimate.shifted(shifts).with_mean(mean)


def best_shifts(
    problem: Problem,
    values: Values,
    mask: np.ndarray | None = None,
    second_likelihood: Sequence[WeightedLikelihood] = (),
) -> Values:
    """For each term, the constant to add to each of its parameters."""
    return _search(problem, values, [], mask, ROUGH, second_likelihood)[0]


def best_mean_shift(problem: Problem, values: Values) -> np.ndarray:
    """(1,): the constant to add to the mean, with all else as it is."""
    return maximise(problem.likelihood, values, [_MEAN_LEVEL], None, ROUGH)


def _level_and_scale(problem: Problem, mean: Component) -> list[Coefficient]:
    """Under a log link only the level goes with the variances. A fitted effect cannot be stretched."""
    departures = mean.values - mean.values.mean()
    spread, has_log_link = float(departures.std()), problem.schema.description.family == "count"
    if has_log_link or problem.effect is not None or spread < _NO_SPREAD:
        return [_MEAN_LEVEL]
    prior = Prior(sd=WEAK_PRIOR_SD / spread, is_log=False)
    return [
        _MEAN_LEVEL,
        Coefficient(MEAN, departures, _LEAST_STRETCH - 1, _MOST_STRETCH - 1, prior, level=1.0),
    ]


def _search(
    problem: Problem,
    values: Values,
    of_mean: Sequence[Coefficient],
    mask: np.ndarray | None,
    tolerance: float,
    second_likelihood: Sequence[WeightedLikelihood] = (),
) -> tuple[Values, np.ndarray]:
    """The terms' shifts, and the sizes of the coefficients `of_mean`."""
    structure, design = problem.structure, problem.design
    forms = {term.name: term.reparameterised(values) for term in structure.estimated_terms}
    terms = [form.term for form in forms.values()]
    likelihood = replace(problem.likelihood, structure=structure.with_terms(terms))
    start = values | {name: form.start for name, form in forms.items()}
    coefficients = [*(each for term in terms for each in level_coefficients(term, design, start)), *of_mean]

    sizes = maximise(likelihood, start, coefficients, mask, tolerance, second_likelihood)
    shifts = {name: form.to_shift(sizes_of_term(name, coefficients, sizes)) for name, form in forms.items()}
    return structure.constrained(design, values, shifts), sizes[len(sizes) - len(of_mean) :]


def _moments(problem: Problem, mean: Component) -> Moments:
    return Moments.of(problem.design, problem.likelihood.residuals(mean.values[0]))
