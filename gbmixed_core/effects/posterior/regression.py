"""One Bayesian regression on the adjustments, the arms and candidate terms."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gbmixed_core.mixed.learners import Objective
from gbmixed_core.mixed.learners.gram import gram_matrix, inverse_root

from .adjustment import Adjustment
from .candidates import Candidate, CandidateSearch
from .sampler import Pool, Posterior, sample_posterior

_MODIFYING = Pool(n_places=20, first_odds=4.0, further_odds=1.0)
_PROGNOSTIC = Pool(n_places=6, first_odds=0.4, further_odds=0.5)
_OPTIONAL_ADJUSTMENT = Pool(n_places=2, first_odds=0.1, further_odds=0.5)
_SD_OF_SHARE = 0.5  # an optional adjustment is a cluster's share of an arm, from 0 to 1
_TINY = 1e-12


class RegressionInputs(NamedTuple):
    objective: Objective
    adjustment: Adjustment
    always: Mapping[Candidate, float]  # terms that are in every model, with the SDs of their normal priors
    priors: Mapping[Candidate, float]  # terms that may be, with their chances
    start: Sequence[Candidate]  # those of `priors` that the sampler starts with
    spread: float  # the SD of a row about its mean, in units of which their coefficients' priors are set
    overdispersion: float  # by which the evidence for them is divided


class Regression(NamedTuple):
    candidates: list[Candidate]  # an arm's constant has the empty product
    posterior: Posterior  # of their coefficients
    gram: np.ndarray  # theirs, given the adjustments


def regress(search: CandidateSearch, inputs: RegressionInputs) -> Regression:
    """The posterior of the candidates' coefficients, with the adjustments integrated out."""
    objective, adjustment, always = inputs.objective, inputs.adjustment, inputs.always
    optional = sorted(inputs.priors, key=lambda each: not each.has_arm)
    candidates = [*always, *optional]
    values = _columns(search, adjustment, candidates)
    gram, scores = integrate_out_first(
        gram_matrix(values, objective), values @ objective.gradient, len(adjustment.always)
    )

    # The terms that are in every model are integrated out too, before sampling.
    with_prior = gram.copy()
    with_prior[np.diag_indices(len(always))] += np.array(list(always.values())) ** -2.0
    free, units = _sample(search, inputs, optional, *integrate_out_first(with_prior, scores, len(always)))
    posterior = _joint_posterior(free, units, with_prior, scores, len(always))
    kept = slice(len(candidates))
    return Regression(
        candidates,
        Posterior(posterior.mean[kept], posterior.covariance[kept, kept], posterior.draws[:, kept]),
        gram[kept, kept],
    )


def with_independent_terms(
    regression: Regression, terms: Sequence[Candidate], means: np.ndarray | float, covariance: np.ndarray
) -> Regression:
    """Add to these terms' coefficients, which may be new, a normal error that the data say nothing of."""
    place = {each: k for k, each in enumerate(dict.fromkeys([*regression.candidates, *terms]))}
    places, added = [place[each] for each in terms], (0, len(place) - len(regression.candidates))
    mean, total, draws = regression.posterior
    mean, total, draws = np.pad(mean, added), np.pad(total, added), np.pad(draws, ((0, 0), added))
    mean[places] += means
    draws[:, places] += means
    total[np.ix_(places, places)] += covariance
    return Regression(list(place), Posterior(mean, total, draws), np.pad(regression.gram, added))


def _columns(search: CandidateSearch, adjustment: Adjustment, candidates: list[Candidate]) -> np.ndarray:
    """The fixed adjustments, the candidates and the optional adjustments, each written only once."""
    first, end = len(adjustment.always), len(adjustment.always) + len(candidates)
    values = np.empty((end + len(adjustment.if_needed), adjustment.always.shape[1]))
    values[:first], values[end:] = adjustment.always, adjustment.if_needed
    search.values(candidates, out=values[first:end])
    return values


def integrate_out_first(gram: np.ndarray, scores: np.ndarray, n_first: int) -> tuple[np.ndarray, np.ndarray]:
    """The normal equations of the other columns, once the first are integrated out."""
    root = inverse_root(gram[:n_first, :n_first])
    cross = gram[n_first:, :n_first] @ root
    return gram[n_first:, n_first:] - cross @ cross.T, scores[n_first:] - cross @ (scores[:n_first] @ root)


def _sample(
    search: CandidateSearch,
    inputs: RegressionInputs,
    optional: list[Candidate],
    gram: np.ndarray,
    scores: np.ndarray,
) -> tuple[Posterior, np.ndarray]:
    """The posterior of the `optional` terms and then the optional adjustments, and the unit of each."""
    n_modifying, n_adjustments = sum(each.has_arm for each in optional), len(inputs.adjustment.if_needed)
    sd_of = {
        product: search.modifiers.values(product).std() for product in {each.product for each in optional}
    }
    sds = np.append([sd_of[each.product] for each in optional], np.full(n_adjustments, _SD_OF_SHARE))
    units = inputs.spread / np.maximum(sds, _TINY)
    chances = [*(inputs.priors[each] for each in optional), *inputs.adjustment.relative_odds / n_adjustments]
    pools = [
        (_MODIFYING, range(n_modifying)),
        (_PROGNOSTIC, range(n_modifying, len(optional))),
        (_OPTIONAL_ADJUSTMENT, range(len(optional), len(units))),
    ]
    posterior = sample_posterior(
        gram * np.outer(units, units) / inputs.overdispersion,
        scores * units / inputs.overdispersion,
        np.array(chances, float),
        pools,
        start=[optional.index(each) for each in inputs.start],
    )
    return posterior, units


def _joint_posterior(
    free: Posterior, units: np.ndarray, gram: np.ndarray, scores: np.ndarray, n_first: int
) -> Posterior:
    """The joint posterior of the first coefficients, which were integrated out, and the `free` ones.

    Given the free ones, the first are normal, with a mean that is linear in them.
    """
    root = inverse_root(gram[:n_first, :n_first])
    covariance = root @ root.T
    linear_map = np.concatenate([-covariance @ gram[:n_first, n_first:] * units, np.diag(units)])
    shift = np.pad(covariance @ scores[:n_first], (0, len(units)))
    draws = shift + free.draws @ linear_map.T
    draws[:, :n_first] += np.random.default_rng(0).standard_normal((len(draws), n_first)) @ root.T
    return Posterior(
        mean=shift + linear_map @ free.mean,
        covariance=np.pad(covariance, (0, len(units))) + linear_map @ free.covariance @ linear_map.T,
        draws=draws,
    )
