"""The fit of the effect model, which gives the treatment's part of f and its posterior."""

from .fit import fit_effect
from .linear import linear_effect

__all__ = ["fit_effect", "linear_effect"]
