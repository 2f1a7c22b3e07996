"""The fit of the effect model, which gives the treatment's part of f and its posterior.

Start at `fit.py`. `unshrunk.py` has the terms that are in every model, among them a trial's `course.py`.
`modifiers.py` is the prior over the other terms, and `candidates.py` shortlists them. `adjustment.py` has the
columns that guard against confounding, and `robustness.py` and `antedependence.py` the covariance.
`regression.py` sets up the normal equations, and `sampler.py` averages over models. `linear.py` serves
instead where the effect is a coefficient of a linear model.
"""

from .fit import fit_effect, has_course
from .linear import linear_effect
