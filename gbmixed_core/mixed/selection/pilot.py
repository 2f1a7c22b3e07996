"""Step 1 of the default fit: the covariance structure, and first variances by which to weight the mean."""

from typing import NamedTuple

import numpy as np

from gbmixed_core.mixed.boosting import boosting_start
from gbmixed_core.mixed.likelihood import MEAN, RANDOM_EFFECT, RESIDUAL
from gbmixed_core.mixed.maximum_likelihood import least_squares_mean, refit_covariance, rough_linear_model
from gbmixed_core.mixed.problem import Component, Estimate, Problem

from .candidates import fit_mean_from_zero, fit_on_all_rows
from .structure import choose_structure

_MARS_FITS = 2  # each with the variances that the one before left
# How far a rough variance's parameters may depart from their medians, which bounds the rows' weights.
_MAX_DEPARTURE = {RESIDUAL: 0.7, RANDOM_EFFECT: 1.4}


class Pilot(NamedTuple):
    """A quick first fit, from which the later steps start. Its estimates are on the problem's subsample."""

    problem: Problem  # with the structure that was chosen
    constant: Estimate  # with constant variances
    weighting: Estimate  # with rough variances, so that noisy rows and clusters count for less in the mean
    varying_terms: list[str]  # those that may depend on the covariates, in the order in which to learn them


def fit_pilot(problems: list[Problem]) -> Pilot:
    """Fit a quick mean, choose among the problems' covariance structures, and fit rough variances.

    `problems` go from the simplest to the richest. The mean is MARS unless the user asked for less, since the
    faults of a rigid one would sway the choice.
    """
    richest = problems[-1].subsample
    richest.progress.report("pilot")
    learner = richest.params.learner(MEAN)
    columns = None if learner == "linear" else richest.unpenalised_columns
    constant = rough_linear_model(richest, columns)
    if learner not in ("constant", "linear"):
        constant = _with_mars_mean(richest, constant)

    problem = problems[0]
    if len(problems) > 1:
        problem, constant = choose_structure(problems, constant[MEAN], columns)
    varying_terms = _varying_terms(problem.subsample, constant)
    weighting = _with_rough_variances(problem.subsample, constant, varying_terms)
    return Pilot(problem, constant, weighting, varying_terms)


def _with_mars_mean(problem: Problem, estimate: Estimate) -> Estimate:
    for _ in range(_MARS_FITS):
        mean = fit_mean_from_zero(problem, "mars", estimate, [None]).by_fold[0]
        if problem.covariates(MEAN).steps:  # which MARS may have no column for
            mean = least_squares_mean(problem, estimate, (), None, offset=mean)
        estimate = refit_covariance(problem, estimate.with_mean(mean))
    return estimate


def _varying_terms(problem: Problem, constant: Estimate) -> list[str]:
    """The names of the covariance terms that may depend on the covariates."""
    structure, params = problem.structure, problem.params
    names = [term.name for term in structure.estimated_terms if params.learner(term.name) != "constant"]
    if params.learner(RESIDUAL) == "auto" and structure.noise_is_negligible(problem.design, constant.values):
        # R could only stand in for a drift that quickens, and would wrongly discount the latest visits.
        names.remove(RESIDUAL)
    return names


def _with_rough_variances(problem: Problem, estimate: Estimate, terms: list[str]) -> Estimate:
    for term in terms:
        rough = fit_on_all_rows(problem, term, "mars", boosting_start(problem, estimate))
        if not rough.is_constant:
            medians = np.median(rough.values, axis=1, keepdims=True)
            bounded = rough.values.clip(medians - _MAX_DEPARTURE[term], medians + _MAX_DEPARTURE[term])
            estimate = estimate.updated({term: Component(rough.functions, bounded)})
    return estimate
