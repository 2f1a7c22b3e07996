"""The marginal likelihood of the Gaussian mixed model, its derivatives and its posterior, on plain arrays.

Start at `marginal.py`, which has the paper's ℓ. `covariance.py` factorises Σ, and `score.py` has the paper's
three gradients. No n_i × n_i matrix is ever formed: every operation costs O(n q²). Responses that are not
Gaussian reach the same solver through `propagation.py`, and `groups/` adds the effects that clusters share.

Only this package knows the covariance structure. Its callers loop over `CovarianceStructure.estimated_terms`
and ask each term for what they need.

The symbols are those of docs/model.md. Shapes count n rows, c clusters and q random effects.
"""

from typing import TypeAlias

from .design import CUTPOINTS, GROUPS, MEAN, RANDOM_EFFECT, RESIDUAL, Design, Values
from .groups.covariance import GroupedCovariance
from .groups.grouping import MOST_EXACT_LEVELS, USUAL_EXACT_LEVELS, Grouping, LevelPriors
from .groups.levels import LevelPosterior
from .groups.messages import Messages
from .log_sd import sd_from_log
from .marginal import MarginalLikelihood
from .observations import Sites, Tilted, usable_precision
from .posterior import Posteriors, unpack_posterior
from .propagation import PropagatedLikelihood
from .random_part import RandomPart, RowLevels, cluster_posterior, combination
from .score import Score
from .structure import LEVEL_LIMIT, CovarianceOptions, CovarianceStructure
from .terms import (
    CovarianceTerm,
    Cutpoints,
    Moments,
    NoOverdispersion,
    NoResidual,
    Overdispersion,
    Prior,
    cutpoint_gaps,
)

Likelihood: TypeAlias = MarginalLikelihood | PropagatedLikelihood
