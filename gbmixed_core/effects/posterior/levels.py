"""An effect that differs a little in each level of a category, as between the sites of a trial.

No single level stands out, so a search for a few terms finds none. Here every level has a term under each
arm, and one without an arm, and they share a normal prior, as a random effect does.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit, softmax

from gbmixed_core.mixed.learners.gram import gram_matrix, inverse_root
from gbmixed_core.mixed.learners.mars.dictionary import Entry

from .candidates import NO_ARM, Candidate, CandidateSearch
from .regression import Regression, RegressionInputs, integrate_out_first, regress, with_independent_terms
from .robustness import ScoreUnits, score_ratio
from .sampler import Posterior

_MIN_LEVELS, _MOST_TERMS = 4, 450  # beyond that many terms, the rarest levels get no estimate of their own
_MOST_UNSEEN_TERMS = 1_000  # of all categories. Their covariance is stored whole
_MANY_LEVELS = 20  # fewer get only a part of the allowance, since the search for single terms covers them
_PRIOR_ODDS = 0.5  # that the effect differs in this way along any category at all
_SDS = np.geomspace(0.05, 1.6, 11)  # equally likely, in units of a row's spread
_NO_SD = 1e-4
_NEGLIGIBLE_CHANCE = 0.05


class _LevelTerms(NamedTuple):
    sds: dict[Candidate, float]  # of their priors, if the effect does differ between the levels
    # Of a term with an arm, under a flat prior on its SD. That of `_SDS` suits estimates, but leans to 0.
    variance_allowed: float
    log_bayes_factor: float  # that the effect does differ


def with_level_effects(
    units: ScoreUnits, search: CandidateSearch, inputs: RegressionInputs, without: Regression
) -> Regression:
    """A mixture of the regression `without` such terms, and one with those of the likely categories.

    Small levels hardly tell a modest spread from none, so its chance stays near the prior's. The mixture
    keeps their noise out of the estimates, and the covariance then allows for the spread that it left out.
    """
    categories = search.modifiers.categories(_MIN_LEVELS, _MOST_UNSEEN_TERMS)
    if not categories:
        return without
    n_fitted = _MOST_TERMS // (len(search.arms) + 1)
    weighed = [_weigh(units, search, inputs, _commonest(levels, n_fitted)) for levels in categories]
    log_odds = np.array([each.log_bayes_factor for each in weighed]) + np.log(_PRIOR_ODDS / len(weighed))
    chances, regression = expit(log_odds), without
    if chances.max() >= _NEGLIGIBLE_CHANCE:
        likely = itertools.compress(weighed, log_odds >= min(log_odds.max(), 0.0))
        always = {**inputs.always, **{term: sd for each in likely for term, sd in each.sds.items()}}
        regression = _mixture(regress(search, inputs._replace(always=always)), without, chances.max())

    # The categories share one allowance by their numbers of levels, or each would widen every interval.
    n_levels = sum(map(len, categories))
    for levels, each, chance in zip(categories, weighed, chances, strict=True):
        listed = _commonest(levels, _MOST_UNSEEN_TERMS * len(levels) // (n_levels * (len(search.arms) - 1)))
        share = (1 - chance) * len(levels) / max(n_levels, _MANY_LEVELS)
        shares = np.array([share if Candidate(NO_ARM, (level,)) in each.sds else 1.0 for level in listed])
        regression = _with_unseen_spread(search, regression, listed, shares * each.variance_allowed)
    return regression


def _commonest(levels: list[Entry], n: int) -> list[Entry]:
    """The first n of a category's levels, and its gap, which is the last."""
    return [*levels[:-1][:n], levels[-1]]


def _with_unseen_spread(
    search: CandidateSearch, regression: Regression, levels: list[Entry], variances: np.ndarray
) -> Regression:
    """Add an independent error of mean 0 in each level and arm, with these variances by level.

    The errors are centred on the rows, which leaves the average effect as certain as it was. Only contrasts
    matter, so each arm takes its error less the first arm's.
    """
    terms = [Candidate(arm, (level,)) for arm in search.arms[1:] for level in levels]
    centring = np.eye(len(levels)) - [search.modifiers.values((level,)).mean() for level in levels]
    covariance = np.kron(np.eye(len(search.arms) - 1) + 1, centring * variances @ centring.T)
    return with_independent_terms(regression, terms, 0.0, covariance)


def _weigh(
    units: ScoreUnits, search: CandidateSearch, inputs: RegressionInputs, levels: Sequence[Entry]
) -> _LevelTerms:
    """The Bayes factor that the effect differs between one category's levels, and the terms' prior SDs.

    The marginal likelihood is averaged over a grid of two SDs: that of the terms with an arm, and without.
    """
    terms = [Candidate(arm, (level,)) for arm in (NO_ARM, *search.arms) for level in levels]
    # A level that was found by itself stays out of this, or it would hide the others' spread.
    slot = levels[0][0]
    found = [each for each in inputs.start if each.rivals.slots != (slot,)]
    adjusted = np.concatenate([inputs.adjustment.always, search.values([*inputs.always, *found])])
    values = np.concatenate([adjusted, search.values(terms)])
    gram, scores = integrate_out_first(
        gram_matrix(values, inputs.objective), values @ inputs.objective.gradient, len(adjusted)
    )
    has_arm = np.array([each.has_arm for each in terms])
    n_without_arm = len(values) - has_arm.sum()  # they come first
    overdispersion = score_ratio(units, inputs.objective, values[:n_without_arm], values[n_without_arm:])
    sds = inputs.spread * np.append(_NO_SD, _SDS)
    log_likelihoods = np.empty((len(sds), len(sds)))
    for with_arm, without_arm in itertools.product(range(len(sds)), repeat=2):
        prior_sds = np.where(has_arm, sds[with_arm], sds[without_arm])
        log_likelihoods[with_arm, without_arm] = _log_marginal_likelihood(
            gram / overdispersion, scores / overdispersion, prior_sds
        )

    if_alike, if_different = log_likelihoods[0], log_likelihoods[1:]
    weights = softmax(if_different)
    sd_with_arm, sd_without = np.sqrt([weights.sum(axis=1) @ sds[1:] ** 2, weights.sum(axis=0) @ sds**2])
    return _LevelTerms(
        {each: sd_with_arm if each.has_arm else sd_without for each in terms},
        float(np.average(sds[1:] ** 2, weights=weights.sum(axis=1) * sds[1:])),
        _log_mean_exp(if_different) - _log_mean_exp(if_alike),
    )


def _log_marginal_likelihood(gram: np.ndarray, scores: np.ndarray, prior_sds: np.ndarray) -> float:
    """log E exp(sᵀβ − ½ βᵀGβ), over independent normal priors on β with these SDs."""
    root = inverse_root(np.eye(len(scores)) + gram * np.outer(prior_sds, prior_sds))  # triangular
    projections = (scores * prior_sds) @ root
    return float(projections @ projections / 2 + np.log(root.diagonal()).sum())


def _log_mean_exp(values: np.ndarray) -> float:
    return float(np.logaddexp.reduce(values, axis=None) - np.log(values.size))


def _mixture(larger: Regression, smaller: Regression, chance: float) -> Regression:
    """The mixture of two posteriors, in which `larger` has this chance. It has every term of `smaller`."""
    embedding = np.eye(len(larger.candidates))[[larger.candidates.index(each) for each in smaller.candidates]]
    first, second = larger.posterior, smaller.posterior
    gap = first.mean - second.mean @ embedding
    covariance = chance * first.covariance + (1 - chance) * embedding.T @ second.covariance @ embedding
    n_from_first = round(chance * len(first.draws))
    return larger._replace(
        posterior=Posterior(
            mean=first.mean - (1 - chance) * gap,
            covariance=covariance + chance * (1 - chance) * np.outer(gap, gap),
            draws=np.concatenate([first.draws[:n_from_first], second.draws[n_from_first:] @ embedding]),
        )
    )
