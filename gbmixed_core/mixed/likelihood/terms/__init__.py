"""The terms whose covariances add up to Σ, one to a file. Each declares its own parameters."""

from .cutpoints import Cutpoints, cutpoint_gaps
from .groups import GroupEffects
from .random_effects import RandomEffects
from .residual import NoOverdispersion, NoResidual, Overdispersion, Residual
from .serial import SerialCorrelation
from .term import CovarianceTerm, Moments, Prior
