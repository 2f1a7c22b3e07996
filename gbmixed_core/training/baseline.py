"""Step 6 of the default fit: validation beside a linear mixed model, which wins if it forecasts better.

The other ways of fitting are validated beside it too, but are never replaced.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gbmixed_core.mixed.fitted import COMPONENTS, NEW, OBSERVED, MixedModel, Scaling, evaluate
from gbmixed_core.mixed.likelihood import MEAN, CovarianceStructure
from gbmixed_core.mixed.maximum_likelihood import best_shifts, means_by_fold, rough_linear_model
from gbmixed_core.mixed.problem import Component, FitData, Params, Problem, Progress
from gbmixed_core.mixed.selection import CrossFit

from .group_sds import with_uncertain_group_sds
from .linear_fit import linear_fit
from .result import FitResult
from .validation import HeldOutScores, score_as_new, score_as_observed

_BASELINE = Params(variant="base", mean_learner="linear")
_WEIGHTS = {OBSERVED: 0.75, NEW: 0.25}  # in the comparison
# Of the CRPS. The baseline has every term on offer, needed or not, so a tie goes against it.
_MARGIN = 0.005
# `auto` has set about this many weights and levels on the held-out rows. Over n of them, each flatters its
# CRPS by a share of about 1/2n, which matters in a small study.
_N_CHOICES = 8


class Baseline(NamedTuple):
    """The linear mixed model's folds and scores. The data cache it, so it must not refer back to them."""

    by_fold: list[MixedModel]
    scores: HeldOutScores | None  # None unless it may replace the fit


def compare_with_baseline(fit: FitResult, richest: Problem) -> FitResult:
    """Add the baseline, if rows were held out. `richest` has every term that the fit could choose from."""
    richest.progress.report("validation")
    if not fit.by_fold or _is_baseline(richest.params):
        return fit

    baseline = validated_baseline(richest)
    if baseline.scores and not _beats(_scores(richest.data, fit.models_by_fold), baseline.scores):
        problem = _baseline_problem(richest.data, _slopes(richest), richest.structure)
        problem = replace(problem, effect=fit.problem.effect, progress=richest.progress)
        fit = _with_out_of_fold_variances(linear_fit([problem]))
    return replace(fit, baseline_by_fold=baseline.by_fold)


def validated_baseline(richest: Problem) -> Baseline:
    """The linear mixed model with the same covariance terms, on the same folds. It is fitted once."""
    return richest.data.cached(_fit_to_folds, _slopes(richest), richest.structure, _may_be_replaced(richest))


def _slopes(problem: Problem) -> tuple[str, ...]:
    return tuple(problem.scaling.slope_columns(problem.schema))


def _is_baseline(params: Params) -> bool:
    return params.fisher and all(params.learner(name) == _BASELINE.learner(name) for name in COMPONENTS)


def _may_be_replaced(problem: Problem) -> bool:
    """Only if the user has left the learners open, and there are forecasts to judge by."""
    learners = {problem.params.learner(name) for name in COMPONENTS}
    is_open = problem.params.learner(MEAN) == "auto" and learners <= {"auto", "constant"}
    return is_open and problem.data.forecast_fold is not None and problem.data.family.rules.trusts_baseline


def _baseline_problem(data: FitData, slopes: tuple[str, ...], richest: CovarianceStructure) -> Problem:
    scaling = Scaling.of(data.clusters, data.family, slopes, standardise=True)
    structure = data.covariance_options(_BASELINE).with_terms_of(richest)
    return Problem(data, _BASELINE, scaling, structure, Progress())


def _fit_to_folds(
    data: FitData, slopes: tuple[str, ...], richest: CovarianceStructure, is_rival: bool
) -> Baseline:
    problem = _baseline_problem(data, slopes, richest)
    estimate = rough_linear_model(problem.subsample, None)
    means = means_by_fold(problem.subsample, estimate, None)
    by_fold = [problem.model(estimate.with_mean(mean).functions) for mean in means]
    return Baseline(by_fold, _scores(data, by_fold) if is_rival else None)


def _scores(data: FitData, by_fold: list[MixedModel]) -> HeldOutScores:
    return score_as_new(data, by_fold) | {OBSERVED: score_as_observed(data, by_fold, at_unseen_times=True)}


def _beats(scores: HeldOutScores, baseline: HeldOutScores) -> bool:
    ratios = [scores[status].crps.mean() / baseline[status].crps.mean() for status in _WEIGHTS]
    mean_log_ratio = np.log(ratios) @ list(_WEIGHTS.values())
    optimism = _N_CHOICES / (2 * scores[OBSERVED].n_rows)
    return bool(mean_log_ratio + optimism <= _MARGIN)


def _with_out_of_fold_variances(fit: FitResult) -> FitResult:
    """In a small study the maximum likelihood's variances are too small, and out-of-fold ones are not."""
    problem, x = fit.problem, fit.problem.covariates(MEAN).x
    means = [Component(tuple(functions[MEAN]), evaluate(functions[MEAN], x)) for functions in fit.by_fold]
    values = fit.estimate.values | {MEAN: CrossFit(problem, MEAN, means).out_of_fold_values()}
    shifts = best_shifts(problem, values, problem.data.out_of_fold_rows)
    final = fit.estimate.shifted(with_uncertain_group_sds(problem, values, shifts))
    return replace(fit, estimate=final, by_fold=[final.with_mean(mean).functions for mean in means])
