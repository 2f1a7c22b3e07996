"""One kind of learner for one component, fitted once for each fold."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from gbmixed_core.likelihood import MEAN, RANDOM_EFFECT, RESIDUAL

from .boosting import Climb, boost
from .estimate import Choice, Estimate, Part, Round
from .folds import Fold
from .maximum import variance_components
from .problem import Problem
from .trace import in_stage
from .tracks import cluster_fraction, component_tracks, takes_whole_steps

_WHOLE_STEPS = 6  # in which a variance gets close to its best; the mean is there after one
_TREE_STRIDE = 4  # rounds between two meetings of the folds' threads
_STAGES = {
    MEAN: (0.15, 0.45),
    RESIDUAL: (0.6, 0.15),
    RANDOM_EFFECT: (0.75, 0.15),
}  # start and share of the work


@dataclass(frozen=True)
class Candidate:
    learners: list[str]
    parts: list[Part]  # by fold
    rounds: int
    trace: list[Round]

    def on(self, problem: Problem, component: str) -> "Candidate":
        return Candidate(
            self.learners, [part.on(problem, component) for part in self.parts], self.rounds, self.trace
        )


def fit_candidate(
    problem: Problem, component: str, kind: str, starts: Sequence[Estimate], folds: Sequence[Fold | None]
) -> Candidate:
    """Boost this component alone from each fold's start, and stop where the folds together say."""
    params, whole = problem.params, takes_whole_steps(problem, kind, component)
    side_by_side = min(problem.threads, len(folds))

    def climb(place: int) -> Climb:
        start, seed = starts[place], problem.data.seed + place
        tracks = component_tracks(problem, start, component, kind, seed, problem.threads // side_by_side)
        if component != MEAN:  # G and R trade off, so the other's level must be free to follow
            for other in set(variance_components(problem)) & {RANDOM_EFFECT, RESIDUAL} - {component}:
                tracks += component_tracks(problem, start, other, "constant", seed)
        return Climb(
            problem,
            start,
            tracks,
            folds[place],
            1 if whole else cluster_fraction(problem, kind, component),
            seed,
        )

    def report(done: int) -> None:
        begin, share = _STAGES[component]
        problem.progress(begin + share * done / (done + 100), stage)

    stage = f"{component}: {kind}"
    if not whole:
        rounds, patience, stride = params.max_rounds, params.patience, min(_TREE_STRIDE, params.patience or 1)
    elif component == MEAN or folds[0] is None:
        rounds, patience, stride = 1 if component == MEAN else _WHOLE_STEPS // 2, None, 1
    else:
        rounds, patience, stride = _WHOLE_STEPS, 1, 1
    with ThreadPoolExecutor(side_by_side) as pool:
        climbs = list(pool.map(climb, range(len(folds))))
    summit = boost(climbs, min(rounds, params.max_rounds), patience, report, side_by_side, stride)
    parts = [estimate[component] for estimate in summit.estimates]
    return Candidate([kind], parts, summit.rounds, in_stage(summit.trace, stage))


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
