"""What held-out rows decide: the covariance structure, the blend of means, and whether G and R vary.

These are the steps of the default fit that come before the folds are averaged, the effect aside.
"""

from .candidates import Candidate
from .cross_fit import CrossFit
from .mean import fit_mean
from .pilot import Pilot, fit_pilot
from .structure import choose_structure
from .treatment_slope import responses_differ
from .variances import VarianceFits, fit_variances
