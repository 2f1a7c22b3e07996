"""Risks for clusters that the hazard did not see, and the trees that those bear out."""

import math
from typing import Any, NamedTuple

import numpy as np

from gbmixed_core.mixed.learners import Covariates, Function
from gbmixed_core.tables import CENSORED

from ..hazard import increments
from ..scores import calibration, censoring_weights, risk_scores
from .landmarks import Landmarks
from .regression import Pieces, Posterior, Terms, refitted_mean
from .trees import MIN_EVENTS_FOR_TREES, boosted

_N_FOLDS = 5
_ENOUGH_HELD_OUT = 1_000  # events. The folds that are not needed for so many are not fitted
_GAIN_OF_TREES = 3.0  # in the held-out log-likelihood, beyond what choosing their number gains by chance


class HeldOut(NamedTuple):
    log_rates: np.ndarray  # (causes, pieces, n), and NaN at a landmark that no fold held
    trees: tuple[Function, ...]  # for each cause, averaged over the folds; none if they gained nothing


def cross_validated(
    terms: Terms, pieces: Pieces, whole: Posterior, landmarks: Landmarks, may_boost: bool
) -> HeldOut:
    n_events, fold = round(pieces.events.sum()), landmarks.cluster % _N_FOLDS
    folds = [fold == k for k in range(min(math.ceil(_N_FOLDS * _ENOUGH_HELD_OUT / n_events), _N_FOLDS))]
    n_predictors = len(pieces.z)
    covariates = Covariates(
        pieces.z, np.arange(1, n_predictors), np.zeros(n_predictors, np.int64), landmarks.cluster
    )
    log_rates, by_fold = np.full(pieces.events.shape, np.nan), []
    for is_held in folds:
        linear = terms.patterns @ refitted_mean(terms, pieces.without(is_held), whole) @ pieces.z
        log_rates[..., is_held] = linear[..., is_held]
        if may_boost and n_events >= MIN_EVENTS_FOR_TREES:
            by_cause = zip(pieces.events.sum(axis=1), pieces.expected(linear).sum(axis=1), strict=True)
            by_fold.append([boosted(covariates, events, expected, is_held) for events, expected in by_cause])
    trees = []
    for of_cause, fits in zip(log_rates, zip(*by_fold, strict=True), strict=False):
        is_useful = sum(fit.gain for fit in fits) > _GAIN_OF_TREES + len(fits) / 2
        trees.append(Function.weighted_sum((is_useful / len(fits), fit.trees) for fit in fits))
        for is_held, fit in zip(folds, fits, strict=True) if is_useful else ():
            of_cause[:, is_held] += fit.trees(pieces.z.compress(is_held, axis=1))
    return HeldOut(log_rates, tuple(trees) if any(one.has_trees for one in trees) else ())


def by_horizon(
    landmarks: Landmarks, cuts: np.ndarray, horizons: list[float], model: HeldOut, last_values: HeldOut
) -> list[dict[str, Any]]:
    """The scores of both at each horizon, pooled over the held-out landmarks."""
    is_held, scores = ~np.isnan(model.log_rates[0, 0]), []
    *_, followed_for, status, weights = landmarks.take(is_held)
    for horizon in horizons:
        known = censoring_weights(followed_for, status > CENSORED, horizon, weights)
        happened = (status > CENSORED) & (followed_for <= horizon)
        ours, peers = (
            -np.expm1(-increments(cuts, each.log_rates[..., is_held], np.array([horizon])).sum(axis=(0, 1)))
            for each in (model, last_values)
        )
        scores.append(
            {
                "horizon": horizon,
                "n_landmarks": len(known),
                "predicted": float(np.average(ours, weights=weights)),
                "observed": float(known @ happened / weights.sum()),
                "model": risk_scores(ours, happened, known),
                "last_value": risk_scores(peers, happened, known),
                "calibration": calibration(ours, followed_for, status > CENSORED, horizon, weights),
            }
        )
    return scores
