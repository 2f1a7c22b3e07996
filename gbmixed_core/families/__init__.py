"""Kinds of outcome. Nothing above this package knows which distribution a response has."""

from .choice import family_of
from .contrasts import Contrast, Uncertainty, effect_uncertainty
from .gaussian import Gaussian
from .normal import ClippedNormal, Normal, clipped, drawn_beyond_limits, within_bounds
from .ordinal import LevelChances
from .protocol import WEAK_PRIOR_SD, Family, Latent, PredictiveDistribution, RowScores

__all__ = [
    "WEAK_PRIOR_SD",
    "ClippedNormal",
    "Contrast",
    "Family",
    "Gaussian",
    "Latent",
    "LevelChances",
    "Normal",
    "PredictiveDistribution",
    "RowScores",
    "Uncertainty",
    "clipped",
    "drawn_beyond_limits",
    "effect_uncertainty",
    "family_of",
    "within_bounds",
]
