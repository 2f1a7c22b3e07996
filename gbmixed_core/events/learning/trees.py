"""Trees on top of the linear hazard, for what a large cohort shows beyond it, such as interactions."""

from typing import NamedTuple

import numpy as np

from gbmixed_core.mixed.learners import Covariates, Function, Objective, TreeLearner, TreeSettings

MIN_EVENTS_FOR_TREES = 400  # with fewer, they gained nothing in any cohort that was tried
_SETTINGS = TreeSettings(rate=0.15, max_depth=3, min_leaf_size=200, max_bins=63, limit=1.0)
_MOST_ROUNDS, _PATIENCE = 150, 8


class Boosted(NamedTuple):
    trees: Function
    gain: float  # in the held-out log-likelihood


def boosted(covariates: Covariates, events: np.ndarray, expected: np.ndarray, is_held: np.ndarray) -> Boosted:
    """Boost one cause's log ratio of events to those expected, until the held-out ones gain no more."""
    learner, log_ratio, gains = TreeLearner(covariates, _SETTINGS), np.zeros(len(events)), [0.0]
    while len(gains) <= min(_MOST_ROUNDS, int(np.argmax(gains)) + _PATIENCE):
        mean = expected * np.exp(log_ratio)
        if (step := learner.propose(Objective((events - mean) * ~is_held, mean * ~is_held))) is None:
            break
        log_ratio += step
        gains.append(float((events * log_ratio - expected * np.expm1(log_ratio)) @ is_held))
    return Boosted(learner.function(int(np.argmax(gains))), max(gains))
