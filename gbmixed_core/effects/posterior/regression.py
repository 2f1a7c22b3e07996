"""One Bayesian regression of the response on the adjustments, the arms, and a set of candidate terms."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gbmixed_core.learners import Objective
from gbmixed_core.learners.gram import gram_matrix, inverse_root

from .adjustment import Adjustment
from .candidates import Candidate, CandidateSearch
from .sampler import Pool, Posterior, sample_posterior

_CONSTANT_SD = 10.0  # of the prior on an arm's constant effect, in SDs of the response
# The places in the model, the prior odds of a first term, and those of each further one.
_MODIFYING = (20, 4.0, 1.0)
_PROGNOSTIC = (6, 0.4, 0.5)
_OPTIONAL_ADJUSTMENT = (2, 0.1, 0.5)
_SD_OF_SHARE = 0.5  # an optional adjustment is a cluster's share of an arm, from 0 to 1
_TINY = 1e-12


class Regression(NamedTuple):
    candidates: list[Candidate]  # an arm's constant has the empty product
    posterior: Posterior  # of their coefficients
    gram: np.ndarray  # theirs, given the adjustments


def regress(
    search: CandidateSearch,
    objective: Objective,
    adjustment: Adjustment,
    constants: Sequence[Candidate],
    priors: Mapping[Candidate, float],
    start: Sequence[Candidate],
    spread: float,
    overdispersion: float,
) -> Regression:
    """`spread` is the SD of a row about its mean, in units of which the candidates' priors are set.

    The evidence for every candidate is divided by `overdispersion`.
    """
    modifying = [each for each in priors if each.arm >= 0]
    candidates = [*constants, *modifying, *(each for each in priors if each.arm < 0)]
    values = np.concatenate([adjustment.always, search.values(candidates), adjustment.if_needed])
    gram, scores = _given(gram_matrix(values, objective), values @ objective.gradient, len(adjustment.always))

    # The arms' constants are in every model, so they too are integrated out before sampling.
    n_constants, n_optional = len(constants), len(adjustment.if_needed)
    with_prior = gram.copy()
    with_prior[range(n_constants), range(n_constants)] += _CONSTANT_SD**-2
    free_gram, free_scores = _given(with_prior, scores, n_constants)

    varying = candidates[n_constants:]
    sd_of = {
        product: search.modifiers.values(product).std() for product in {each.product for each in varying}
    }
    sds = np.append([sd_of[each.product] for each in varying], np.full(n_optional, _SD_OF_SHARE))
    units = spread / np.maximum(sds, _TINY)
    chances = np.append([priors[each] for each in varying], np.ones(n_optional) / max(n_optional, 1))
    ends = np.cumsum([len(modifying), len(priors) - len(modifying), n_optional]).tolist()
    settings = (_MODIFYING, _PROGNOSTIC, _OPTIONAL_ADJUSTMENT)
    pools = [Pool(first, end, *each) for first, end, each in zip([0, *ends], ends, settings, strict=False)]
    first_model = [candidates.index(each) - n_constants for each in start]
    free_gram, free_scores = free_gram * np.outer(units, units), free_scores * units
    free = sample_posterior(
        free_gram / overdispersion, free_scores / overdispersion, chances, pools, first_model
    )

    posterior = _with_constants(free, units, with_prior, scores, n_constants)
    kept = slice(len(candidates))
    return Regression(
        candidates,
        Posterior(posterior.mean[kept], posterior.covariance[kept, kept], posterior.draws[:, kept]),
        gram[kept, kept],
    )


def _given(gram: np.ndarray, scores: np.ndarray, n_first: int) -> tuple[np.ndarray, np.ndarray]:
    """The normal equations of the other columns, once the first are integrated out."""
    root = inverse_root(gram[:n_first, :n_first])
    cross = gram[n_first:, :n_first] @ root
    return gram[n_first:, n_first:] - cross @ cross.T, scores[n_first:] - cross @ (scores[:n_first] @ root)


def _with_constants(
    free: Posterior, units: np.ndarray, gram: np.ndarray, scores: np.ndarray, n_constants: int
) -> Posterior:
    """Given the other coefficients, the constants are normal, with a mean that is linear in them."""
    covariance = np.linalg.inv(gram[:n_constants, :n_constants])
    linear_map = np.concatenate([-covariance @ gram[:n_constants, n_constants:] * units, np.diag(units)])
    shift = np.pad(covariance @ scores[:n_constants], (0, len(units)))
    return Posterior(
        mean=shift + linear_map @ free.mean,
        covariance=np.pad(covariance, (0, len(units))) + linear_map @ free.covariance @ linear_map.T,
        draws=shift + free.draws @ linear_map.T,
    )
