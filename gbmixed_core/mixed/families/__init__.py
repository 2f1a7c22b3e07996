"""Kinds of outcome. Nothing above this package knows which distribution a response has."""

from .choice import family_of
from .contrasts import Contrast, Uncertainty, effect_uncertainty
from .count import Count
from .discrete import Discrete, with_point_masses
from .gaussian import Gaussian
from .normal import ClippedNormal, Normal, clipped, drawn_beyond_limits, share_below, within_bounds
from .ordinal import LevelChances, cutpoint_variances, in_order, with_cutpoints
from .protocol import WEAK_PRIOR_SD, Family, LinearPredictor, PredictiveDistribution, RowScores
