"""The marginal likelihood of the Gaussian mixed model, its derivatives and its posterior, on plain arrays.

Only this package knows the covariance structure. Its callers loop over `CovarianceStructure.estimated_terms`
and ask each term for what they need. No n_i × n_i matrix is ever formed: every operation costs O(n q²).
The symbols are those of docs/model.md.
"""

from .design import MEAN, RANDOM_EFFECT, RESIDUAL, Design, Values
from .marginal import FixedCovarianceLikelihood, MarginalLikelihood
from .options import CovarianceOptions
from .posterior import Posteriors, RandomPart, unpack_posterior
from .score import Score
from .structure import CovarianceStructure
from .terms import CovarianceTerm, Moments

__all__ = [
    "MEAN",
    "RANDOM_EFFECT",
    "RESIDUAL",
    "CovarianceOptions",
    "CovarianceStructure",
    "CovarianceTerm",
    "Design",
    "FixedCovarianceLikelihood",
    "MarginalLikelihood",
    "Moments",
    "Posteriors",
    "RandomPart",
    "Score",
    "Values",
    "unpack_posterior",
]
