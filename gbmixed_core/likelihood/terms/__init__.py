"""The terms whose covariances add up to Σ, one to a file. Each declares its own parameters."""

from .random_effects import RandomEffects
from .residual import Residual
from .serial import SerialCorrelation
from .term import CovarianceTerm, Moments

__all__ = ["CovarianceTerm", "Moments", "RandomEffects", "Residual", "SerialCorrelation"]
