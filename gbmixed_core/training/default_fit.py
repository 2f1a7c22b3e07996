"""The default fit, in the six steps of docs/model.md."""

from gbmixed_core.mixed.problem import Problem
from gbmixed_core.mixed.selection import fit_mean, fit_variances

from .averaging import average_folds
from .baseline import compare_with_baseline
from .effect_step import adjust_effect_for_mean, fit_pilot_and_effect
from .prefetching import prefetching
from .result import FitResult


def default_fit(problems: list[Problem], validate: bool) -> FitResult:
    """`problems` differ in their covariance structure, from the simplest to the richest."""
    with prefetching(problems[-1], validate):
        pilot, problems = fit_pilot_and_effect(problems)
        mean = fit_mean(pilot)
        pilot, mean = adjust_effect_for_mean(pilot, mean)
        variances = fit_variances(pilot, mean)
    fit = average_folds(mean, variances)
    return compare_with_baseline(fit, richest=problems[-1]) if validate else fit
