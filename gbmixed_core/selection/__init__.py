"""What held-out rows decide: the covariance structure, the blend of means, and whether G and R vary.

These are the first three steps of the default fit. The average effect takes the first two as well.
"""

from .candidates import Candidate
from .cross_fit import CrossFit
from .mean import fit_mean
from .pilot import Pilot, fit_pilot
from .structure import choose_structure
from .variances import VarianceFits, fit_variances

__all__ = [
    "Candidate",
    "CrossFit",
    "Pilot",
    "VarianceFits",
    "choose_structure",
    "fit_mean",
    "fit_pilot",
    "fit_variances",
]
