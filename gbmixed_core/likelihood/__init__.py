"""The marginal likelihood of the mixed model, its derivatives and its posterior, on plain arrays.

Only this package knows the covariance structure. No n_i × n_i matrix is ever formed: every operation costs
O(n q²). The symbols are those of docs/model.md.
"""

from .covariance import Covariance
from .parameters import (
    MEAN,
    RANDOM_EFFECT,
    RESIDUAL,
    SERIAL,
    Design,
    Values,
    cholesky_factors,
    cholesky_parameters,
    residual_sd,
)
from .posterior import Posteriors, random_part, unpack_posterior
from .score import Score, log_likelihood, score

__all__ = [
    "MEAN",
    "RANDOM_EFFECT",
    "RESIDUAL",
    "SERIAL",
    "Covariance",
    "Design",
    "Posteriors",
    "Score",
    "Values",
    "cholesky_factors",
    "cholesky_parameters",
    "log_likelihood",
    "random_part",
    "residual_sd",
    "score",
    "unpack_posterior",
]
