"""Multivariate adaptive regression splines: hinges, ramps and their products."""

from .learner import MarsLearner
