"""From a training set to a model: the boosting loop, folds, model choice and tuning."""

from .adjustment import cross_fit
from .fit import fit_model
from .params import Params

__all__ = ["Params", "cross_fit", "fit_model"]
