"""From a training set to a model with its report. Start at `default_fit.py`."""

from .fit import fit_model, without_slips
