"""Treatment effects: each row's contrast between two arms, their average, and who was given which arm."""

from .average import AverageEffect, average_effect
from .contrast import individual_effects
from .propensity import fit_propensity

__all__ = ["AverageEffect", "average_effect", "fit_propensity", "individual_effects"]
