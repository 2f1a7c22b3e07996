"""One kind of learner for one component, fitted once for each fold."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gbmixed_core.likelihood import MEAN, RANDOM_EFFECT, RESIDUAL

from .boosting import Climb, Stopping, boost
from .estimate import Choice, Estimate, Part, Round
from .folds import Fold
from .problem import Problem
from .trace import in_stage
from .tracks import cluster_fraction, component_tracks, takes_whole_steps

_WHOLE_STEPS = 6  # in which a variance gets close to its best; the mean is there after one
_LEAST_GAIN = 0.1
_STRIDE = 4
# Where each component's share of the progress bar starts, and its length.
_STAGES = {MEAN: (0.15, 0.45), RESIDUAL: (0.6, 0.15), RANDOM_EFFECT: (0.75, 0.15)}


@dataclass(frozen=True)
class Candidate:
    learners: list[str]
    parts: list[Part]  # by fold
    rounds: int
    gain: float  # in held-out log-likelihood, over its start
    trace: list[Round]

    def on(self, problem: Problem, component: str) -> Self:
        return replace(self, parts=[part.on(problem, component) for part in self.parts])


def fit_candidate(
    problem: Problem, component: str, kind: str, starts: Sequence[Estimate], folds: Sequence[Fold | None]
) -> Candidate:
    """Boost this component alone from each fold's start, and stop where the folds together say."""
    whole = takes_whole_steps(problem, kind, component)
    side_by_side = min(problem.threads, len(folds))

    def climb(place: int) -> Climb:
        start, seed = starts[place], problem.data.seed + place
        tracks = component_tracks(problem, start, component, kind, seed, problem.threads // side_by_side)
        if component != MEAN and problem.has_effects:  # G and R trade off, so the other's level must follow
            other = RESIDUAL if component == RANDOM_EFFECT else RANDOM_EFFECT
            tracks += component_tracks(problem, start, other, "constant", seed)
        fraction = 1 if whole else cluster_fraction(problem, kind, component)
        return Climb(problem, start, tracks, folds[place], fraction, seed)

    def report(done: int) -> None:
        begin, length = _STAGES[component]
        problem.progress(begin + length * done / (done + 100), stage)

    stage = f"{component}: {kind}"
    stopping = _stopping(problem, component, whole, held_out=folds[0] is not None)
    summit = boost([climb(place) for place in range(len(folds))], stopping, report, side_by_side)
    parts = [estimate[component] for estimate in summit.estimates]
    return Candidate([kind], parts, summit.rounds, summit.gain, in_stage(summit.trace, stage))


def _stopping(problem: Problem, component: str, whole: bool, held_out: bool) -> Stopping:
    params = problem.params
    if whole and component == MEAN:
        return Stopping(1)
    if not held_out:
        return Stopping(_WHOLE_STEPS // 2)
    if whole:
        return Stopping(min(_WHOLE_STEPS, params.max_rounds), 1, least_gain=_LEAST_GAIN)
    assert params.patience is not None
    brief = math.ceil(params.patience * 0.4)  # a variance takes longer steps, and a first gain comes early
    patience = params.patience if component == MEAN else brief
    return Stopping(params.max_rounds, patience, brief, _LEAST_GAIN, min(_STRIDE, brief))


def choice_of(candidates: Sequence[Candidate]) -> Choice:
    learners = list(dict.fromkeys(name for candidate in candidates for name in candidate.learners))
    return Choice(learners or ["constant"], max((candidate.rounds for candidate in candidates), default=0))


def averaged(problem: Problem, parts: Sequence[Part]) -> Part:
    """Over the folds of whole clusters. The fold for forecasts only helps to choose."""
    used = parts[: len(problem.data.cluster_folds)]
    return Part.blend((1 / len(used), part) for part in used)


def out_of_fold(problem: Problem, component: str, parts: Sequence[Part]) -> np.ndarray:
    """Each unit's value from the fit that did not see it, if one did not."""
    values = parts[0].values.copy()
    for fold, part in zip(problem.data.cluster_folds, parts, strict=False):
        np.copyto(values, part.values, where=problem.held_units(component, fold))
    return values


def held_rows(problem: Problem) -> np.ndarray | None:
    """The rows that have out-of-fold values; None for all."""
    held = np.logical_or.reduce([fold.held for fold in problem.data.cluster_folds])
    return None if held.all() else held
