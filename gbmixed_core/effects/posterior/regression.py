"""One Bayesian regression on the adjustments, the arms and candidate terms, and what a model keeps of it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gbmixed_core.mixed.fitted import EffectPosterior
from gbmixed_core.mixed.learners import Function, Objective
from gbmixed_core.mixed.learners.function import GAIN, SELECTIONS
from gbmixed_core.mixed.learners.gram import gram_matrix, inverse_root
from gbmixed_core.mixed.learners.terms import LEVEL, Factor, Term, Terms
from gbmixed_core.mixed.problem import FittedEffect, Problem

from .adjustment import Adjustment
from .candidates import Candidate, CandidateSearch, first_visit_of
from .modifiers import Modifiers
from .sampler import Pool, Posterior, sample_posterior

_MODIFYING = Pool(n_places=20, first_odds=4.0, further_odds=1.0)
_PROGNOSTIC = Pool(n_places=6, first_odds=0.4, further_odds=0.5)
_OPTIONAL_ADJUSTMENT = Pool(n_places=2, first_odds=0.1, further_odds=0.5)
_SD_OF_SHARE = 0.5  # an optional adjustment is a cluster's share of an arm, from 0 to 1
_TINY = 1e-12

_NEGLIGIBLE_EIGENVALUE = 1e-6  # of the correlation matrix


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
    chances = [inputs.priors[each] for each in optional] + [1 / n_adjustments for _ in range(n_adjustments)]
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


def fitted_effect(
    problem: Problem,
    modifiers: Modifiers,
    regression: Regression,
    may_vary: bool,
    propensity: list[Function],
    n_extreme: int,
) -> FittedEffect:
    """Keep the regression's terms that have an arm, as a function to add to f and as an `EffectPosterior`."""
    posterior = regression.posterior
    has_arm = np.array([candidate.has_arm for candidate in regression.candidates])
    kept = np.flatnonzero(has_arm & (posterior.covariance.diagonal() > 0))
    codes = np.array([regression.candidates[k].arm for k in kept])
    arms = np.array([code if code >= 0 else first_visit_of(code) for code in codes])
    terms = [modifiers.term(regression.candidates[k].product) for k in kept]
    for k in np.flatnonzero(codes < 0):
        terms[k] = Term((problem.data.assignment.first_visit,))
    mean, square = posterior.mean[kept], np.ix_(kept, kept)

    in_f = [Term((_arm_factor(problem, arm), *term.factors)) for arm, term in zip(arms, terms, strict=True)]
    gains = mean * (regression.gram[square] @ mean)
    # A category's levels are selected all together, which counts as once.
    is_level = np.array([modifiers.is_pooled_level(regression.candidates[k].product) for k in kept])
    is_level &= mean != 0
    selections = posterior.inclusion[kept] / np.where(is_level, is_level.sum(), 1)
    usage = _usage(problem, in_f, selections, gains)
    coefficients: dict[Term, float] = {}
    for k in np.flatnonzero(mean):  # a level's term may stand twice, or only for its uncertainty
        coefficients[in_f[k]] = coefficients.get(in_f[k], 0.0) + float(mean[k])
    return FittedEffect(
        Function(0.0, Terms.of(coefficients), usage=usage),
        EffectPosterior(
            terms=Terms.listed(terms),
            arms=arms,
            covariance_root=covariance_root(posterior.covariance[square]),
            draws=posterior.draws[:, kept] if may_vary else np.zeros((0, len(kept))),
            n_clusters=problem.data.assignment.n_units,
            assigned_by=problem.data.assignment.units.group,
        ),
        propensity,
        n_extreme,
    )


def covariance_root(covariance: np.ndarray) -> np.ndarray:
    """A matrix that, times its transpose, is the covariance."""
    sds = np.sqrt(covariance.diagonal())
    eigenvalues, eigenvectors = np.linalg.eigh(covariance / np.outer(sds, sds))
    used = eigenvalues > _NEGLIGIBLE_EIGENVALUE
    return sds[:, None] * eigenvectors[:, used] * np.sqrt(eigenvalues[used])


def _arm_factor(problem: Problem, arm: int) -> Factor:
    """The arm's indicator, less 1 for the reference arm, so that the effect adds nothing to f there."""
    schema, arm_given = problem.schema, problem.data.clusters.x[problem.schema.treatment]
    assert schema.treatment is not None
    anchor = float(arm == schema.reference_arm)
    return Factor(schema.treatment, LEVEL, arm, arm, anchor, mean=float(np.mean(arm_given == arm)) - anchor)


def _usage(problem: Problem, terms: list[Term], selections: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """As `Function.usage`. The time since a cluster's start counts as the time."""
    schema = problem.schema
    usage = np.zeros((2, len(schema.columns)))
    for term, selected, gain in zip(terms, selections, gains, strict=True):
        for factor in term.factors:
            column = schema.time if factor.column == schema.start_column else factor.column
            usage[SELECTIONS, column] += selected
            usage[GAIN, column] += gain / len(term.factors)
    return usage.clip(0)
