"""Bayesian model averaging over candidate terms, by Gibbs sampling on their normal equations.

A model is a few of the candidates, each with a normal prior whose SD is one of `_SCALES`. The coefficients
are integrated out, so a step costs a small Cholesky factor, whatever the number of rows.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gbmixed_core.compiled import kernel

_SCALES = np.array([0.04, 0.1, 0.25, 0.6, 1.5, 4.0])  # in SDs of a row, for one SD of the term
_SCALE_CHANCES = np.array([0.1, 0.2, 0.3, 0.25, 0.1, 0.05])
_WARM_UP_SWEEPS, _KEPT_SWEEPS = 30, 300
_EMPTY = -1
# No few terms have the true effect's shape, so the posterior alone is too sure of how the effect varies.
COVARIANCE_INFLATION = 2.0


class Pool(NamedTuple):
    """The prior on how many terms of one kind, a pool, are in the model. It has at most `n_places`."""

    n_places: int
    first_odds: float  # the prior odds of one term from the pool against none
    further_odds: float  # of k + 1 terms against k


class Posterior(NamedTuple):
    """The posterior of m candidates' coefficients. Those that are left out of a model are 0."""

    mean: np.ndarray  # (m,)
    covariance: np.ndarray  # (m, m), inflated to allow for the model's being wrong
    draws: np.ndarray  # (sweeps, m)

    @property
    def inclusion(self) -> np.ndarray:
        """(m,): the chance that each candidate is in the model."""
        return np.mean(self.draws != 0, axis=0)


def sample_posterior(
    gram: np.ndarray,
    scores: np.ndarray,
    priors: np.ndarray,
    pools: Sequence[tuple[Pool, range]],
    start: Sequence[int] = (),
) -> Posterior:
    """Average over models of the candidates, for the log-likelihood sᵀβ − ½ βᵀGβ of `scores` and `gram`.

    Each pool is a range of the candidates, and `priors` are their chances within it. The chain begins with
    the candidates in `start`. Its seed is fixed, so the same data give the same effect whatever the user's
    seed.
    """
    rng = np.random.default_rng(0)
    pool_of_place = np.repeat(np.arange(len(pools)), [pool.n_places for pool, _ in pools])
    chosen = np.full(len(pool_of_place), _EMPTY)
    for number, (pool, members) in enumerate(pools):
        own = [candidate for candidate in start if candidate in members][: pool.n_places]
        chosen[np.flatnonzero(pool_of_place == number)[: len(own)]] = own

    uniforms = rng.random((_WARM_UP_SWEEPS + _KEPT_SWEEPS, len(chosen), 2))
    limits = np.array([(members.start, members.stop, pool.n_places) for pool, members in pools])
    odds = np.array([(pool.first_odds, pool.further_odds) for pool, _ in pools])
    models, variances = _gibbs(
        gram, scores, priors, limits, odds, pool_of_place, chosen, _SCALES**2, _SCALE_CHANCES, uniforms
    )
    return _average(gram, scores, models[_WARM_UP_SWEEPS:], variances[_WARM_UP_SWEEPS:], rng)


def _average(
    gram: np.ndarray, scores: np.ndarray, models: np.ndarray, variances: np.ndarray, rng: np.random.Generator
) -> Posterior:
    """The posterior over the sampled models, with one draw of the coefficients from each.

    Given a model, the coefficients are normal. Its exact moments are averaged, and not those of draws.
    """
    n_sweeps, m = len(models), len(scores)
    width = max(int(np.sum(models != _EMPTY, axis=1).max()), 1)
    filled_first = np.argsort(models == _EMPTY, axis=1, kind="stable")[:, :width]
    models, variances = (np.take_along_axis(each, filled_first, axis=1) for each in (models, variances))

    # An empty place stands for one more candidate, of which the data say nothing.
    models = np.where(models == _EMPTY, m, models)
    rows, columns = models[:, :, None], models[:, None, :]
    precisions = np.pad(gram, (0, 1))[rows, columns] + np.eye(width) / variances[:, None]
    roots = np.linalg.inv(np.linalg.cholesky(precisions)).mT
    covariances = roots @ roots.mT
    means = covariances @ np.append(scores, 0)[rows]
    drawn = means + roots @ rng.standard_normal(means.shape)

    mean = np.bincount(models.ravel(), means.ravel(), m + 1) / n_sweeps
    products = covariances + means * means.mT
    second_moment = np.bincount((rows * (m + 1) + columns).ravel(), products.ravel(), (m + 1) ** 2) / n_sweeps
    covariance = second_moment.reshape(m + 1, m + 1) - np.outer(mean, mean)
    draws = np.zeros((n_sweeps, m + 1))
    np.add.at(draws, (np.arange(n_sweeps)[:, None], models), drawn[:, :, 0])
    return Posterior(mean[:m], COVARIANCE_INFLATION * covariance[:m, :m], draws[:, :m])


@kernel
def _gibbs(
    gram: np.ndarray,
    scores: np.ndarray,
    priors: np.ndarray,
    limits: np.ndarray,
    odds: np.ndarray,
    pool_of_place: np.ndarray,
    chosen: np.ndarray,
    variances: np.ndarray,
    variance_chances: np.ndarray,
    uniforms: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """After each sweep, the candidate in each place and its prior variance.

    A step empties one place and draws, given the others, what to put there: any candidate, or none.
    """
    n_sweeps, n_places, m = len(uniforms), len(chosen), len(scores)
    models, model_variances = np.empty((n_sweeps, n_places), np.int64), np.empty((n_sweeps, n_places))
    variance = np.full(n_places, variances[len(variances) // 2])
    score, information, projections = np.empty(m), np.empty(m), np.empty((n_places, m))
    weights, scale_weights = np.empty(m + 1), np.empty(len(variances))
    is_current = False  # whether `score` and `information` are those given the filled places
    for sweep in range(n_sweeps):
        for place in range(n_places):
            pool = pool_of_place[place]
            first, end, capacity = limits[pool, 0], limits[pool, 1], limits[pool, 2]
            if chosen[place] != _EMPTY or not is_current:
                chosen[place] = _EMPTY
                _given_model(gram, scores, chosen, variance, projections, score, information)
            n_filled = 0
            for other in range(n_places):
                n_filled += pool_of_place[other] == pool and chosen[other] != _EMPTY
            # Each arrangement of a number of terms in the places has an equal share of that number's prior.
            prior_odds = odds[pool, min(n_filled, 1)] * (n_filled + 1) / (capacity - n_filled)

            v, largest = variance[place], 0.0
            for k in range(first, end):
                weights[k] = 0.5 * score[k] ** 2 * v / (1 + v * information[k])
                largest = max(largest, weights[k])
            for k in range(first, end):
                bayes_factor = np.exp(weights[k] - largest) / np.sqrt(1 + v * information[k])
                weights[k] = prior_odds * priors[k] * bayes_factor
            weights[end] = np.exp(-largest)
            pick = first + _draw(weights[first : end + 1], uniforms[sweep, place, 0])
            is_current = pick == end
            chosen[place] = _EMPTY if pick == end else pick

            s, h = (0.0, 0.0) if pick == end else (score[pick], information[pick])
            largest = 0.5 * s**2 * variances[-1] / (1 + variances[-1] * h)
            for k in range(len(variances)):
                gain = 0.5 * s**2 * variances[k] / (1 + variances[k] * h)
                scale_weights[k] = (
                    variance_chances[k] * np.exp(gain - largest) / np.sqrt(1 + variances[k] * h)
                )
            variance[place] = variances[_draw(scale_weights, uniforms[sweep, place, 1])]
        for place in range(n_places):
            models[sweep, place], model_variances[sweep, place] = chosen[place], variance[place]
    return models, model_variances


@kernel
def _given_model(
    gram: np.ndarray,
    scores: np.ndarray,
    chosen: np.ndarray,
    variance: np.ndarray,
    projections: np.ndarray,
    score: np.ndarray,
    information: np.ndarray,
) -> None:
    """Fill in each candidate's score and information once the chosen ones are integrated out."""
    m, size = len(scores), 0
    for k in range(m):
        score[k], information[k] = scores[k], gram[k, k]
    for place in range(len(chosen)):
        term = chosen[place]
        if term == _EMPTY:
            continue
        row = projections[size]  # the next row of a Cholesky factor, extended to every candidate
        for k in range(m):
            row[k] = gram[term, k]
        for earlier in range(size):
            share = projections[earlier, term]
            for k in range(m):
                row[k] -= share * projections[earlier, k]
        inverse_pivot = 1 / np.sqrt(information[term] + 1 / variance[place])
        explained = score[term] * inverse_pivot
        for k in range(m):
            row[k] *= inverse_pivot
            score[k] -= explained * row[k]
            information[k] = max(information[k] - row[k] ** 2, 0.0)
        size += 1


@kernel
def _draw(weights: np.ndarray, uniform: float) -> int:
    """An index drawn in proportion to the weights, by inverting their cumulative sum at `uniform`."""
    remaining = 0.0
    for weight in weights:
        remaining += uniform * weight
    for k in range(len(weights) - 1):
        remaining -= weights[k]
        if remaining < 0:
            return k
    return len(weights) - 1
