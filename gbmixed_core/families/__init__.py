"""Kinds of outcome, one to a file. Nothing above this package knows which distribution a response has."""

from .gaussian import Gaussian
from .protocol import Family, Latent, PredictiveDistribution

__all__ = ["Family", "Gaussian", "Latent", "PredictiveDistribution"]
