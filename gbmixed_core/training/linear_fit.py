"""The fit that has nothing to boost or to stop early, such as `variant="lmm"`: the maximum likelihood."""

from gbmixed_core.findings import repaired
from gbmixed_core.mixed.fitted import COMPONENTS
from gbmixed_core.mixed.likelihood import MEAN, RANDOM_EFFECT, RESIDUAL
from gbmixed_core.mixed.maximum_likelihood import (
    fit_linear_model,
    is_crowded,
    means_by_fold,
    rough_linear_model,
)
from gbmixed_core.mixed.problem import Params, Problem
from gbmixed_core.mixed.selection import choose_structure

from .result import Choice, FitResult

_SHARE_AFTER_ROUGH_FIT, _SHARE_AFTER_STRUCTURE = 0.3, 0.7  # of the progress


def is_linear_model(params: Params) -> bool:
    """Whether the parameters leave nothing to boost, so that the likelihood is maximised directly."""
    if not params.fisher or params.learner(MEAN) not in ("constant", "linear"):
        return False
    varying = {params.learner(RANDOM_EFFECT), params.learner(RESIDUAL)} - {"constant", "none"}
    if params.variant == "lmm":
        return varying <= {"linear"}
    return not varying and params.patience is not None  # without a patience, the user counts on the rounds


def linear_fit(problems: list[Problem]) -> FitResult:
    """Choose among the problems' covariance structures, and fit the linear mixed model with that one."""
    problem, params = problems[-1], problems[-1].params
    columns = None if params.learner(MEAN) == "linear" else ()
    holds_out = params.patience is not None

    start = rough_linear_model(problem.subsample, columns)
    problem.progress.report("linear mixed model", _SHARE_AFTER_ROUGH_FIT)
    if len(problems) > 1:
        problem, start = choose_structure(problems, start[MEAN], columns, by_forecasts=holds_out)
        problem.progress.report("linear mixed model", _SHARE_AFTER_STRUCTURE)
    estimate, trace = fit_linear_model(problem, start.on(problem), columns)

    learners = {name: params.learner(name) if problem.is_estimated(name) else "none" for name in COMPONENTS}
    choices = {name: Choice([learner], len(trace) - 1) for name, learner in learners.items()}
    means = means_by_fold(problem, estimate, columns) if holds_out else []
    by_fold = [estimate.with_mean(mean).functions for mean in means]
    words = "There are under two rows for each coefficient, so the slopes were shrunk towards zero."
    findings = [repaired("slopes_shrunk", words)] if is_crowded(problem, columns) else []
    return FitResult(problem, estimate, choices, trace, by_fold, findings)
