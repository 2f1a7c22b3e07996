"""The fit of the effect model, which gives the treatment's part of f and its posterior.

Start at `fit.py`. `modifiers.py` is the prior over terms, `candidates.py` shortlists them, `adjustment.py`
has the columns that guard against confounding, `regression.py` sets up the normal equations, and `sampler.py`
averages over models. `linear.py` serves instead where the effect is a coefficient of a linear model.
"""

from .fit import fit_effect
from .linear import linear_effect
