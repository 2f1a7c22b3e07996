"""The boosting loop of Algorithm 1, on one fold or on several in step."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gbmixed_core.learners import Function, Learner, Objective
from gbmixed_core.likelihood import MEAN, RESIDUAL, Values

from .estimate import Estimate, Part, Round, values_of
from .folds import Fold
from .problem import Problem
from .surface import FreeSurface, MeanSurface, Surface, least_squares
from .trace import Tracer

_LOSS_ALLOWED = 2.0  # a Fisher round that costs more log-likelihood than this is halved
_HALVINGS = 6


class Track(NamedTuple):
    """A learner, and the output that it moves. Tracks of one output step in turn, each on what is left."""

    component: str
    output: int
    learner: Learner
    sampled: bool = False  # whether it sees only the round's subsample of clusters


class Climb:
    """One fold's fit in progress."""

    def __init__(
        self,
        problem: Problem,
        start: Estimate,
        tracks: Sequence[Track],
        fold: Fold | None,
        cluster_fraction: float = 1.0,
        seed: int = 0,
    ) -> None:
        self._problem, self._start, self._tracks = problem, start, tracks
        self._fraction, self._rng = cluster_fraction, np.random.default_rng(seed)
        self._mask = None if fold is None else fold.train
        self._rows = np.ones(problem.units(MEAN), bool) if fold is None else fold.train
        self._clusters = np.flatnonzero(self._rows[problem.design.starts[:-1]])
        self._moving = list(dict.fromkeys(track.component for track in tracks))
        self.values = values_of(start)  # replaced by each round, never changed in place
        self._training = self._surface(self._mask)
        self._everything = None if fold is None else self._surface(None)
        self._tracer = Tracer(problem, self._mask)
        self.log_likelihood = self._training.move_to(self.values)
        self.trace: list[Round] = []
        self._recorded: Values | None = None
        self._record()

    def _surface(self, mask: np.ndarray | None) -> Surface:
        design = self._problem.design
        return MeanSurface(design, self.values, mask) if self._moving == [MEAN] else FreeSurface(design, mask)

    def advance(self) -> None:
        """One round: subsample, fit a learner to each gradient, and add the steps."""
        sample = self._draw_clusters()
        steps: dict[tuple[str, int], np.ndarray] = {}
        for track in self._tracks:
            place = track.component, track.output
            objective = self._objective(track, steps.get(place), sample)
            if (step := track.learner.propose(objective)) is not None:
                steps[place] = steps[place] + step if place in steps else step
        share = self._take(steps) if steps else 1.0
        for track in self._tracks:
            track.learner.accept(share)
        self._record()

    def _draw_clusters(self) -> np.ndarray | None:
        if self._fraction == 1:
            return None
        drawn = np.zeros(self._problem.design.n_clusters, bool)
        size = max(1, int(self._fraction * len(self._clusters)))
        drawn[self._rng.choice(self._clusters, size, replace=False, shuffle=False)] = True
        return drawn

    def _objective(self, track: Track, taken: np.ndarray | None, sample: np.ndarray | None) -> Objective:
        design, by_row = self._problem.design, track.component in (MEAN, RESIDUAL)
        objective = self._training.objective(track.component, track.output)
        if not self._problem.params.fisher:
            objective = least_squares(
                objective.gradient, self._rows if by_row else self._rows[design.starts[:-1]]
            )
        if taken is not None:
            objective = objective.after(taken)
        if sample is not None and track.sampled:
            objective = objective.on(sample[design.cluster] if by_row else sample)
        return objective

    def _take(self, steps: dict[tuple[str, int], np.ndarray]) -> float:
        """Returns the share of the steps that was taken. The quadratic model of a variance can overshoot."""
        before, least = self.values, self.log_likelihood - _LOSS_ALLOWED
        guarded = self._problem.params.fisher and self._moving != [MEAN]
        for share in (*0.5 ** np.arange(_HALVINGS), 0.0):
            self.values = before | {component: before[component].copy() for component, _ in steps}
            for (component, output), step in steps.items():
                self.values[component][output] += step if share == 1 else share * step
            self.log_likelihood = self._training.move_to(self.values)
            if not guarded or self.log_likelihood >= least:
                break
        return float(share)

    def _record(self) -> None:
        if self.values is self._recorded:
            self.trace.append(self.trace[-1])
            return
        # The held rows given the training rows: for whole clusters that is their marginal likelihood.
        self.held_out = (
            self._everything.move_to(self.values) - self.log_likelihood if self._everything else np.nan
        )
        self.trace.append(self._tracer.round(self.values, self.log_likelihood, self.held_out))
        self._recorded = self.values

    def estimate(self, rounds: int, values: Values) -> Estimate:
        """The fit after `rounds` rounds, when its values were these."""
        estimate = dict(self._start)
        for component in self._moving:
            sums = [[function] for function in self._start[component].functions]
            for track in self._tracks:
                if track.component == component:
                    sums[track.output].append(track.learner.function(rounds))
            functions = tuple(Function.blend((1, function) for function in each) for each in sums)
            estimate[component] = Part(functions, values[component])
        return estimate


class Stopping(NamedTuple):
    max_rounds: int
    patience: int | None = None  # None runs exactly `max_rounds`
    first_patience: int | None = None  # for the first improvement, if less
    least_gain: float = 0.0  # in held-out log-likelihood, that counts as an improvement
    stride: int = 1  # rounds between two looks, and two meetings of the threads

    def goes_on(self, done: int, best: int) -> bool:
        patience = self.patience if best else self.first_patience or self.patience
        return done < self.max_rounds and (patience is None or done - best < patience)


@dataclass(frozen=True)
class Summit:
    """Where the climbs were best."""

    estimates: list[Estimate]
    rounds: int
    gain: float  # in held-out log-likelihood, since the start
    trace: list[Round]  # from the start to that round, averaged over the climbs


def boost(
    climbs: Sequence[Climb], stopping: Stopping, report: Callable[[int], None], threads: int = 1
) -> Summit:
    """Stop all climbs at the one round with the best total held-out log-likelihood."""

    def advance(climb: Climb) -> None:
        for _ in range(rounds):
            climb.advance()

    done = best = 0
    first = best_score = sum(climb.held_out for climb in climbs)
    best_values = [climb.values for climb in climbs]
    with ThreadPoolExecutor(threads) as pool:
        while stopping.goes_on(done, best) and all(np.isfinite(climb.log_likelihood) for climb in climbs):
            rounds = min(stopping.stride, stopping.max_rounds - done)
            list(pool.map(advance, climbs) if threads > 1 else map(advance, climbs))
            done += rounds
            report(done)
            held_out = sum(climb.held_out for climb in climbs)
            if stopping.patience is None or held_out > best_score + stopping.least_gain:
                best, best_score, best_values = done, held_out, [climb.values for climb in climbs]
    estimates = [climb.estimate(best, values) for climb, values in zip(climbs, best_values, strict=True)]
    lines = np.mean([[line[1:] for line in climb.trace[: best + 1]] for climb in climbs], axis=0)
    return Summit(estimates, best, best_score - first, [Round("", *line) for line in lines.tolist()])
