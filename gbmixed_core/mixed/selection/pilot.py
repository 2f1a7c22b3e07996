"""Step 1 of the default fit: the covariance structure, and first variances by which to weight the mean."""

from typing import NamedTuple

import numpy as np

from gbmixed_core.mixed.boosting import boosting_start
from gbmixed_core.mixed.likelihood import MEAN, RANDOM_EFFECT, RESIDUAL
from gbmixed_core.mixed.maximum_likelihood import (
    fit_covariance,
    least_squares_mean,
    refit_covariance,
    rough_linear_model,
)
from gbmixed_core.mixed.problem import Component, Estimate, Problem
from gbmixed_core.tables.preparation.checks import MAX_RANDOM_EFFECTS

from .candidates import fit_mean_from_zero, fit_on_all_rows
from .structure import choose_structure

_MARS_FITS = 2  # each with the variances that the one before left
# How far a rough variance's parameters may depart from their medians, which bounds the rows' weights.
_MAX_DEPARTURE = {RESIDUAL: 0.7, RANDOM_EFFECT: 1.4}

_MIN_CLUSTERS = 5
# In log-likelihood, on top of the AIC's 1 for each parameter. It takes more to doubt the user's own slopes.
_MIN_GAIN, _MIN_GAIN_OVER_NAMED_SLOPES = 1.0, 4.0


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


def responses_differ(pilot: Pilot) -> bool:
    """Whether a likelihood ratio, about the pilot's mean, calls for a random slope on the treatment.

    It is false if the model has that slope already, or cannot have it.
    """
    problem = pilot.problem.subsample
    if not _may_add_slope(problem):
        return False
    with_slope = pilot.problem.with_treatment_slope().subsample
    if with_slope.scaling.n_effects > MAX_RANDOM_EFFECTS:
        return False
    estimate = fit_covariance(with_slope, pilot.constant[MEAN])
    gain = with_slope.likelihood.total(estimate.values) - problem.likelihood.total(pilot.constant.values)
    n_added = with_slope.structure.random_effect.n_parameters - problem.structure.random_effect.n_parameters
    are_named = problem.schema.description.random_slopes is not None
    return gain - n_added > (_MIN_GAIN_OVER_NAMED_SLOPES if are_named else _MIN_GAIN)


def _may_add_slope(problem: Problem) -> bool:
    """Whether the slope is absent and could be estimated, which takes clusters that repeat an arm.

    A cluster's own response is told from an arm's noise only by a second row under that arm.
    """
    description, assignment = problem.schema.description, problem.data.assignment
    n_rows = assignment.cluster_units.sums(assignment.indicators)
    switches = np.count_nonzero(n_rows, axis=0) > 1
    n_repeating = np.sum((n_rows > 1) & switches, axis=1)  # for each arm
    return (
        description.treatment not in (description.random_slopes or ())
        and problem.params.covariance_options.random_effects
        and int(np.sum(n_repeating >= _MIN_CLUSTERS)) > 1
    )
