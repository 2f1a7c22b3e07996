"""What held-out rows decide: the covariance structure, the blend of means, and whether G and R vary.

These are the steps of the default fit that come before the folds are averaged, the effect aside.
"""

from .candidates import Candidate, CrossFit
from .mean import fit_mean
from .pilot import Pilot, fit_pilot, responses_differ
from .structure import choose_structure
from .variances import VarianceFits, fit_variances
