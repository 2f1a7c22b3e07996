"""Learning to forecast from the folds' errors. Start at `fit.py`."""

from .fit import fit_forecaster
from .follow_up import describe_follow_up, with_visit_rate
from .gaps import gaps_of
