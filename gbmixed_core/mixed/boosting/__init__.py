"""The paper's Algorithm 1: fit base learners to the gradient, add their steps, and stop early.

`initial_values.py` is its initialisation, `BoostingState.advance` the body of its loop, and `boost` the loop
with early stopping. In the paper's symbols, `cluster_fraction` is ρ_c, `feature_fraction` ρ_p, the learning
rates ν, `patience` κ and `max_rounds` M.

It boosts whichever components it is given learners for, and makes no choice among them.
"""

from .base_learners import BaseLearner, base_learners, linear_ridge
from .initial_values import boosting_start, papers_start
from .loop import BoostingResult, StoppingRule, boost
from .settings import cluster_fraction, takes_full_steps
from .state import BoostingState
