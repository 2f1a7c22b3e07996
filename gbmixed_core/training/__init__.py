"""From one outcome's rows to its model with its report. Start at `default_fit.py`."""

from .fit import FoldModel, fit_outcome, one_blas_thread
