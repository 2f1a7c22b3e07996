"""Treatment effects: their model, the contrast between two arms for a row, and averages over a history."""

from .average import average_effect
from .contrast import individual_effects
from .posterior import fit_effect, has_course, linear_effect
from .propensity import fit_propensity
from .summaries import AverageEffect
