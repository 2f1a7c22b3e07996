"""Step 4 of the default fit: R and then G as functions of the covariates, from out-of-fold residuals."""

from typing import NamedTuple

import numpy as np

from gbmixed_core.mixed.boosting import boosting_start
from gbmixed_core.mixed.maximum_likelihood import (
    ROUGH,
    Coefficient,
    apply_coefficients,
    best_shifts,
    level_coefficients,
    maximise,
)
from gbmixed_core.mixed.problem import Component, Estimate, Problem

from .candidates import Candidate, CrossFit, fit_candidate
from .pilot import Pilot

_MAX_WEIGHT = 1.5  # above 1, since a learner that stopped early has shrunk what it found

# What the held-out log-likelihood must gain for `auto` to let a variance vary.
_MIN_GAIN, _MIN_STANDARD_ERRORS = 2.0, 1.5


class VarianceFits(NamedTuple):
    varying: list[CrossFit]  # the terms that depend on the covariates
    out_of_fold: Estimate  # of every component, the mean included; the other terms are constant


def fit_variances(pilot: Pilot, mean: CrossFit) -> VarianceFits:
    """Boost each variance that may vary in turn, on the out-of-fold residuals of the mean."""
    problem = pilot.problem
    estimate = pilot.constant.on(problem).with_mean(mean.out_of_fold())
    estimate = estimate.shifted(best_shifts(problem, estimate.values, problem.data.out_of_fold_rows))
    varying = []
    for term in pilot.varying_terms:
        problem.progress.report(term)
        start = boosting_start(problem, estimate)
        candidates = _fit_candidates(problem, start, term)
        if candidates and (fit := _blend(problem, start, term, candidates)):
            varying.append(fit)
            estimate = estimate.updated({term: fit.out_of_fold()})
    return VarianceFits(varying, estimate)


def _fit_candidates(problem: Problem, start: Estimate, term: str) -> list[Candidate]:
    """The candidates for this term that found any dependence on the covariates."""
    learner = problem.params.learner(term)
    kinds = ["mars", "tree"] if learner == "auto" else [learner]
    candidates = []
    for kind in kinds:
        rows_used = problem if kind == "tree" else problem.subsample
        folds = rows_used.data.cluster_folds
        candidate = fit_candidate(rows_used, term, kind, [start.on(rows_used)] * len(folds), folds)
        if not all(fit.is_constant for fit in candidate.by_fold):
            candidates.append(candidate.on(problem, term))
    return candidates


def _blend(problem: Problem, start: Estimate, term: str, candidates: list[Candidate]) -> CrossFit | None:
    """A level plus a multiple of each candidate's departure from its mean; None if a level is enough."""
    likelihood, values, mask = problem.likelihood, start.values, problem.data.out_of_fold_rows
    departures = [CrossFit(problem, term, [fit.centred() for fit in each.by_fold]) for each in candidates]
    for_level = level_coefficients(problem.structure.terms[term], problem.design, values)
    for_weights = [Coefficient(term, each.out_of_fold_values(), 0, _MAX_WEIGHT) for each in departures]
    coefficients = [*for_level, *for_weights]
    sizes = maximise(likelihood, values, coefficients, mask, ROUGH)

    if problem.params.learner(term) == "auto":
        varying = apply_coefficients(values, coefficients, sizes)
        constant = apply_coefficients(values, for_level, maximise(likelihood, values, for_level, mask, ROUGH))
        gains = likelihood.by_cluster(varying, mask) - likelihood.by_cluster(constant, mask)
        if not _is_significant(gains[gains != 0]):
            return None

    level, weights = start[term].shifted(sizes[: len(for_level)]), sizes[len(for_level) :].tolist()
    by_fold = []
    for k in range(len(problem.data.cluster_folds)):
        weighted = [(weight, each.by_fold[k]) for weight, each in zip(weights, departures, strict=True)]
        by_fold.append(Component.weighted_sum([(1, level), *weighted]))
    used = [candidate for weight, candidate in zip(weights, candidates, strict=True) if weight > 0]
    return CrossFit(problem, term, by_fold, used)


def _is_significant(gains: np.ndarray) -> bool:
    """Whether the held-out clusters' gains add up to more than chance, or than one outlier, would give."""
    if gains.sum() <= _MIN_GAIN:
        return False
    standard_error = gains.std() * np.sqrt(len(gains))
    return bool(gains.sum() > _MIN_STANDARD_ERRORS * standard_error)
