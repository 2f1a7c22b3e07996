"""One kind of learner for one component, boosted once for each fold."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gbmixed_core.mixed.boosting import (
    BaseLearner,
    BoostingState,
    StoppingRule,
    base_learners,
    boost,
    cluster_fraction,
    linear_ridge,
    takes_full_steps,
)
from gbmixed_core.mixed.likelihood import MEAN
from gbmixed_core.mixed.maximum_likelihood import refit_terms
from gbmixed_core.mixed.problem import Component, Estimate, Fold, Params, Problem, TraceLine, in_stage

# Full steps in which a variance gets close to its best. The mean is there after one.
_FULL_STEPS, _FULL_STEPS_WITHOUT_FOLDS = 6, 3
_MIN_GAIN = 0.1  # in held-out log-likelihood
_CHECK_EVERY = 4  # rounds
_SHORT_PATIENCE = 0.4  # of the user's: a variance takes longer steps, and a first gain comes early
_ROUNDS_AT_HALF_PROGRESS = 100  # the number of rounds is not known beforehand


@dataclass(frozen=True)
class Candidate:
    """One way of fitting a component, with its fit on each fold."""

    learners: list[str]
    by_fold: list[Component]
    rounds: int
    gain: float  # in held-out log-likelihood, over its start
    trace: list[TraceLine]

    def on(self, problem: Problem, component: str) -> Self:
        """The same fits, evaluated on this problem's units."""
        return replace(self, by_fold=[fit.on(problem, component) for fit in self.by_fold])


def fit_candidate(
    problem: Problem, component: str, kind: str, starts: Sequence[Estimate], folds: Sequence[Fold | None]
) -> Candidate:
    """Boost this component alone from each fold's start, and stop where the folds together say."""
    params = problem.params
    full_steps = takes_full_steps(params, component, kind)
    fraction = 1.0 if full_steps else cluster_fraction(params, component, kind)
    folds_at_once = min(problem.threads, len(folds))
    states = []
    for k, (start, fold) in enumerate(zip(starts, folds, strict=True)):
        seed = problem.data.seed + k
        learners = base_learners(problem, start, component, kind, seed, problem.threads // folds_at_once)
        learners += _levels_of_other_variances(problem, start, component, seed)
        states.append(BoostingState(problem, start, learners, fold, fraction, seed))

    def report(rounds_done: int) -> None:
        problem.progress.report(component, rounds_done / (rounds_done + _ROUNDS_AT_HALF_PROGRESS), kind)

    rule = _stopping_rule(params, component, full_steps, holds_out=folds[0] is not None)
    result = boost(states, rule, report, folds_at_once)
    by_fold = [estimate[component] for estimate in result.estimates]
    trace = in_stage(result.trace, f"{component}: {kind}")
    return Candidate([kind], by_fold, result.rounds, result.gain, trace)


def fit_mean_from_zero(
    problem: Problem, kind: str, near: Estimate, folds: Sequence[Fold | None]
) -> Candidate:
    """Fit the mean afresh on each fold, under the covariance of `near`, whose mean is the best so far."""
    starts = [near.with_mean(Component.zero_mean(problem))] * len(folds)
    if problem.likelihood.is_exact or not takes_full_steps(problem.params, MEAN, kind):
        return fit_candidate(problem, MEAN, kind, starts, folds)

    # One step finds the terms but, as the likelihood is not quadratic, not quite their coefficients.
    rough = fit_candidate(problem.linearised(near.values), MEAN, kind, starts, folds)
    ridge = linear_ridge(problem, MEAN) if kind == "linear" else 0.0
    means, states = [], []
    for mean, fold in zip(rough.by_fold, folds, strict=True):
        means.append(refit_terms(problem, near, mean, None if fold is None else fold.train, ridge))
        states.append(BoostingState(problem, near.with_mean(means[-1]), [], fold))
    as_refitted = boost(states, StoppingRule(max_rounds=0), report=lambda rounds: None)
    return replace(rough, by_fold=means, trace=in_stage(as_refitted.trace, f"{MEAN}: {kind}"))


def fit_on_all_rows(problem: Problem, component: str, kind: str, start: Estimate) -> Component:
    """Fit a component with no rows held out, which suits only a kind of learner that takes full steps."""
    return fit_candidate(problem, component, kind, [start], [None]).by_fold[0]


def _levels_of_other_variances(
    problem: Problem, start: Estimate, component: str, seed: int
) -> list[BaseLearner]:
    """Constant learners for G while R is boosted, or for R while G is, since the two trade off."""
    if component == MEAN:
        return []
    learners = []
    for term in problem.structure.estimated_terms:
        if term.has_covariates and term.name != component:
            learners += base_learners(problem, start, term.name, "constant", seed)
    return learners


def _stopping_rule(params: Params, component: str, full_steps: bool, holds_out: bool) -> StoppingRule:
    if full_steps and component == MEAN:
        return StoppingRule(max_rounds=1)
    if not holds_out:
        return StoppingRule(max_rounds=_FULL_STEPS_WITHOUT_FOLDS)
    if full_steps:
        return StoppingRule(min(_FULL_STEPS, params.max_rounds), patience=1, min_gain=_MIN_GAIN)
    assert params.patience is not None
    short_patience = math.ceil(params.patience * _SHORT_PATIENCE)
    return StoppingRule(
        params.max_rounds,
        patience=params.patience if component == MEAN else short_patience,
        first_patience=short_patience,
        min_gain=_MIN_GAIN,
        check_every=min(_CHECK_EVERY, short_patience),
    )


@dataclass(frozen=True)
class CrossFit:
    """A component's fits on the folds, which give both its average and its out-of-fold values."""

    problem: Problem
    name: str  # of the component
    by_fold: Sequence[Component]  # in the order of the folds; a variance has none for the fold of forecasts
    candidates: Sequence[Candidate] = ()  # those that it is a blend of

    def average(self) -> Component:
        """The mean fit over the folds of whole clusters. The fold for forecasts only helps to choose."""
        used = self.by_fold[: len(self.problem.data.cluster_folds)]
        return Component.weighted_sum((1 / len(used), fit) for fit in used)

    def out_of_fold_values(self) -> np.ndarray:
        """Each unit's value from the fit that did not see it, or if all saw it, from the first."""
        values = self.by_fold[0].values.copy()
        for fold, fit in zip(self.problem.data.cluster_folds, self.by_fold, strict=False):
            np.copyto(values, fit.values, where=self.problem.unit_mask(self.name, fold.held))
        return values

    def out_of_fold(self) -> Component:
        """The average's functions with the out-of-fold values, which show the errors that it will make."""
        return Component(self.average().functions, self.out_of_fold_values())
