"""The marginal likelihood of the Gaussian mixed model, its derivatives and its posterior, on plain arrays.

Only this package knows the covariance structure. Its callers loop over `CovarianceStructure.estimated_terms`
and ask each term for what they need. No n_i × n_i matrix is ever formed: every operation costs O(n q²).
Responses that are not Gaussian reach the same solver through `propagation.py`.
The symbols are those of docs/model.md.
"""

from typing import TypeAlias

from .design import CUTPOINTS, MEAN, RANDOM_EFFECT, RESIDUAL, Design, Values
from .log_sd import sd_from_log
from .marginal import FixedCovarianceLikelihood, MarginalLikelihood
from .observations import Sites, Tilted, usable_precision
from .options import CovarianceOptions
from .posterior import Posteriors, RandomPart, unpack_posterior
from .propagation import PropagatedLikelihood
from .score import Score
from .structure import CovarianceStructure
from .terms import CovarianceTerm, Cutpoints, Moments, NoResidual, Overdispersion, Prior, cutpoint_gaps

Likelihood: TypeAlias = MarginalLikelihood | PropagatedLikelihood

__all__ = [
    "CUTPOINTS",
    "MEAN",
    "RANDOM_EFFECT",
    "RESIDUAL",
    "CovarianceOptions",
    "CovarianceStructure",
    "CovarianceTerm",
    "Cutpoints",
    "Design",
    "FixedCovarianceLikelihood",
    "Likelihood",
    "MarginalLikelihood",
    "Moments",
    "NoResidual",
    "Overdispersion",
    "Posteriors",
    "Prior",
    "PropagatedLikelihood",
    "RandomPart",
    "Score",
    "Sites",
    "Tilted",
    "Values",
    "cutpoint_gaps",
    "sd_from_log",
    "unpack_posterior",
    "usable_precision",
]
