"""f, G and R boosted in one loop: the paper's method, and any fit of a fixed number of rounds."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gbmixed_core.errors import InputError
from gbmixed_core.mixed.boosting import (
    BoostingState,
    StoppingRule,
    base_learners,
    boost,
    boosting_start,
    cluster_fraction,
    papers_start,
)
from gbmixed_core.mixed.fitted import COMPONENTS
from gbmixed_core.mixed.likelihood import MEAN, RANDOM_EFFECT
from gbmixed_core.mixed.maximum_likelihood import rough_linear_model
from gbmixed_core.mixed.problem import Estimate, Problem, TraceLine, in_stage
from gbmixed_core.mixed.selection import choose_structure

from .result import Choice, FitResult

# A fit has diverged if its MSE grew this many times, or it lost this much log-likelihood a row.
_DIVERGED_MSE, _DIVERGED_LOSS = 100, 10
_START_ROWS = 20_000  # where each row is costly. The levels are boosted on all rows afterwards


def joint_fit(problems: list[Problem]) -> FitResult:
    """Boost every component in each round, and stop them together."""
    problem, params = problems[0], problems[0].params
    fold = None if params.patience is None else problem.data.folds[0]
    if params.fisher:
        problem, start = _constant_variance_optimum(problems)
    else:
        start = papers_start(problem, np.ones(problem.design.n_rows, bool) if fold is None else fold.train)

    kinds, seed = _kinds_of_learner(problem), problem.data.seed
    learners = []
    for component, kind in kinds.items():
        # As in the paper, f and R share each round's draw of features, and G has its own.
        feature_seed = seed + 2 if component == RANDOM_EFFECT else seed + 1
        learners += base_learners(problem, start, component, kind, feature_seed, problem.threads)
    state = BoostingState(problem, start, learners, fold, cluster_fraction(params, MEAN, kinds[MEAN]), seed)

    def report(rounds_done: int) -> None:
        problem.progress.report("boosting", rounds_done / params.max_rounds)

    with np.errstate(all="ignore"):  # a rate that is too high ends in an error, or in an early stop
        result = boost([state], StoppingRule(params.max_rounds, params.patience), report)
    _check_for_divergence(result.trace, problem.is_gaussian)

    (estimate,) = result.estimates
    choices = {name: Choice([kinds.get(name, "none")], result.rounds) for name in COMPONENTS}
    by_fold = [] if fold is None else [estimate.functions]
    return FitResult(problem, estimate, choices, in_stage(result.trace, "boosting"), by_fold)


def _constant_variance_optimum(problems: list[Problem]) -> tuple[Problem, Estimate]:
    problem = problems[-1]
    if len(problems) > 1:
        linear_mean = rough_linear_model(problem.subsample, None)[MEAN]
        problem, _ = choose_structure(problems, linear_mean, None, by_forecasts=False)
    drawn = (
        problem.subsample if problem.is_gaussian else replace(problem, data=problem.data.drawn(_START_ROWS))
    )
    optimum = rough_linear_model(drawn, problem.unpenalised_columns).on(problem)
    return problem, boosting_start(problem, optimum)


def _kinds_of_learner(problem: Problem) -> dict[str, str]:
    """For each component that is estimated. One loop has no way to choose, so `auto` means trees."""
    components = [MEAN, *(term.name for term in problem.structure.estimated_terms)]
    named = {component: problem.params.learner(component) for component in components}
    return {component: "tree" if kind == "auto" else kind for component, kind in named.items()}


def _check_for_divergence(trace: Sequence[TraceLine], is_gaussian: bool) -> None:
    first, last = trace[0], trace[-1]
    mse_held = last.mse < _DIVERGED_MSE * first.mse or not is_gaussian  # both are false for NaN
    likelihood_held = last.log_likelihood > first.log_likelihood - _DIVERGED_LOSS
    if not (mse_held and likelihood_held):
        raise InputError(
            "The fit diverged. Lower the learning rates, or use algorithm='fisher', which is free of the "
            "target's units.",
            "learning_rate",
        )
