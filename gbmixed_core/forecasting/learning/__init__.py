"""Learning to forecast from the folds' errors. Start at `fit.py`."""

from .fit import fit_forecaster
from .follow_up import describe_follow_up

__all__ = ["describe_follow_up", "fit_forecaster"]
