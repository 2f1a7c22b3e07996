"""The paper's Algorithm 1: fit base learners to the gradient, add their steps, and stop early.

`papers_start` is its initialisation, `BoostingState.advance` the body of its loop, and `boost` the loop
with early stopping. In the paper's symbols, `cluster_fraction` is ρ_c, `feature_fraction` ρ_p, the learning
rates ν, `patience` κ and `max_rounds` M.

It boosts whichever components it is given learners for, and makes no choice among them.
"""

from .base_learners import BaseLearner, base_learners, cluster_fraction, linear_ridge, takes_full_steps
from .loop import StoppingRule, boost, boosting_start, papers_start
from .state import BoostingState
