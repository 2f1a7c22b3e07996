"""The boosting loop, from its initial values to early stopping, on one fold or on several in step."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import repeat
from typing import NamedTuple

import numpy as np

from gbmixed_core.mixed.problem import Component, Estimate, Problem, TraceLine

from .state import BoostingState


class StoppingRule(NamedTuple):
    """When the loop ends: after `max_rounds`, or once the held-out log-likelihood stops improving."""

    max_rounds: int
    patience: int | None = None  # rounds to wait for an improvement; None runs exactly `max_rounds`
    first_patience: int | None = None  # for the first improvement, if less
    min_gain: float = 0.0  # in held-out log-likelihood, that counts as an improvement
    check_every: int = 1  # rounds; the threads also wait for each other only this often

    def goes_on(self, rounds_done: int, best_round: int) -> bool:
        if rounds_done >= self.max_rounds:
            return False
        if self.patience is None:
            return True
        patience = self.first_patience if best_round == 0 and self.first_patience else self.patience
        return rounds_done - best_round < patience


@dataclass(frozen=True)
class BoostingResult:
    """The fits at the best round."""

    estimates: list[Estimate]  # one for each state
    rounds: int
    gain: float  # in held-out log-likelihood, since the start
    trace: list[TraceLine]  # from the start to that round, averaged over the states


def boost(
    states: Sequence[BoostingState], rule: StoppingRule, report: Callable[[int], None], threads: int = 1
) -> BoostingResult:
    """Advance the states together, and return their fits at the round of best total held-out log-likelihood.

    That round is the paper's m*. `report` is told the number of rounds that are done.
    """
    rounds_done = best_round = 0
    first_held_out = best_held_out = sum(state.held_out for state in states)
    best_values = [state.values for state in states]
    with ThreadPoolExecutor(threads) as pool:
        for_each: Callable[..., Iterator[None]] = pool.map if threads > 1 else map
        while rule.goes_on(rounds_done, best_round) and not _has_diverged(states):
            rounds = min(rule.check_every, rule.max_rounds - rounds_done)
            list(for_each(_advance, states, repeat(rounds)))
            rounds_done += rounds
            report(rounds_done)
            held_out = sum(state.held_out for state in states)
            if rule.patience is None or held_out > best_held_out + rule.min_gain:
                best_round, best_held_out = rounds_done, held_out
                best_values = [state.values for state in states]
    estimates = [state.estimate(best_round, at) for state, at in zip(states, best_values, strict=True)]
    gain = best_held_out - first_held_out
    return BoostingResult(estimates, best_round, gain, _mean_trace(states, best_round))


def _advance(state: BoostingState, rounds: int) -> None:
    for _ in range(rounds):
        state.advance()


def _has_diverged(states: Sequence[BoostingState]) -> bool:
    return not all(np.isfinite(state.log_likelihood) for state in states)


def _mean_trace(states: Sequence[BoostingState], last_round: int) -> list[TraceLine]:
    by_state = [[line.figures for line in state.trace[: last_round + 1]] for state in states]
    return [TraceLine("", *figures) for figures in np.mean(by_state, axis=0).tolist()]


def papers_start(problem: Problem, training_rows: np.ndarray) -> Estimate:
    """The paper's initial values: f = ȳ, R = SD(y), and G = I times the variance of the clusters' means."""
    design = problem.design
    y = design.y[training_rows]
    cluster_means = design.cluster_means(design.y)[training_rows[design.first_rows]]
    variance_of_means = np.sum((cluster_means - y.mean()) ** 2) / max(len(cluster_means) - 1, 1)
    sd_of_y = y.std(ddof=1) if np.ptp(y) > 0 else 1.0
    levels = {
        name: term.papers_start(design, sd_of_y, np.sqrt(variance_of_means))
        for name, term in problem.structure.terms.items()
    }
    return Estimate.with_constant_terms(problem, Component.constant([y.mean()], design.n_rows), levels)


def boosting_start(problem: Problem, estimate: Estimate) -> Estimate:
    """The estimate, with each constant term moved off any point that no Fisher step could leave."""
    moved = {}
    for term in problem.structure.estimated_terms:
        component = estimate[term.name]
        level = term.boosting_start(estimate.values) if component.is_constant else None
        if level is not None:
            moved[term.name] = Component.constant(level, component.values.shape[1])
    return estimate.updated(moved)
