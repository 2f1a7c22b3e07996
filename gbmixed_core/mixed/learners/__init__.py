"""Base learners behind one protocol, and the fitted functions that they leave."""

from .covariates import Covariates
from .function import Function
from .linear import ConstantLearner, LinearLearner
from .mars import MarsLearner
from .protocol import Learner, Objective
from .tree import ClusteredTreeLearner, TreeLearner, TreeSettings, binned_for_trees
