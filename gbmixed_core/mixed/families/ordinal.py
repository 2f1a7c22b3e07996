"""A graded outcome, by the cumulative logit; and a binary one, which has two grades."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import expit, log_ndtr, logit, ndtri

from gbmixed_core.mixed.likelihood import (
    CovarianceOptions,
    CovarianceStructure,
    Cutpoints,
    Design,
    Likelihood,
    NoResidual,
    PropagatedLikelihood,
)
from gbmixed_core.tables import Clusters, Target

from .cumulative_logit import LevelObservations, chance_between, cutpoints_of, mean_squared_chance, middle_of
from .discrete import FLATTENING, LOGISTIC_SD, SMALLEST_CHANCE, Discrete, nearest_residual
from .protocol import WEAK_PRIOR_SD, LinearPredictor, RowScores

_ROUGH_RANGE = 2.4  # of the lowest and highest level from 0, as in the first step of a logistic regression
_PSEUDOCOUNT = 0.5  # of each level, so that one that no row has still gets a finite cutpoint
_LEAST_GAP = 1e-4  # between two cutpoints
# For `widened`: the number of Newton steps, the finite difference that gives a slope, and that slope's floor.
_NEWTON_STEPS, _DIFFERENCE, _LEAST_SLOPE = 3, 0.01, 0.01


@dataclass(frozen=True)
class Ordinal(Discrete):
    """The `Family` of ordered levels, with proportional odds.

    `values` are the levels on the scale of the estimates, lowest level first.
    """

    values: tuple[float, ...]

    def rough_predictor(self, y: np.ndarray, trials: np.ndarray | None) -> np.ndarray:
        return _ROUGH_RANGE * (2 * y / (len(self.values) - 1) - 1)

    def rough_sd(self, y: np.ndarray, R: np.ndarray) -> np.ndarray:
        return np.full(len(y), LOGISTIC_SD)

    def centre_and_scale(self, clusters: Clusters) -> tuple[float, float]:
        cutpoints = self._marginal_cutpoints(clusters.y)
        return -float(cutpoints[middle_of(len(cutpoints))]), 1.0

    def covariance_options(self, options: CovarianceOptions, y: np.ndarray) -> CovarianceOptions:
        gaps = tuple(np.diff(self._marginal_cutpoints(y)).tolist())
        cutpoints = Cutpoints(gaps) if gaps else None
        return replace(options, residual=NoResidual, cutpoints=cutpoints, prior_sd=WEAK_PRIOR_SD)

    def _marginal_cutpoints(self, y: np.ndarray) -> np.ndarray:
        counts = np.bincount(y.astype(np.intp), minlength=len(self.values)) + _PSEUDOCOUNT
        return logit(np.cumsum(counts)[:-1] / counts.sum())

    def likelihood(self, design: Design, structure: CovarianceStructure, clusters: Clusters) -> Likelihood:
        return PropagatedLikelihood(design, structure, LevelObservations(design, clusters.y.astype(np.intp)))

    def cutpoints(self, constants: dict[str, np.ndarray]) -> np.ndarray:
        return cutpoints_of(constants)

    def reported_parameters(self, constants: dict[str, np.ndarray], R: np.ndarray) -> dict[str, Any]:
        return {"cutpoints": self.cutpoints(constants).tolist()}

    def residual_variance(self, clusters: Clusters, R: np.ndarray) -> np.ndarray:
        return np.array([LOGISTIC_SD**2])

    def predictive(self, latent: LinearPredictor) -> "LevelChances":
        return LevelChances(latent, np.array(self.values))

    def log_chances(self, latent: LinearPredictor, y: np.ndarray) -> np.ndarray:
        edges, ranks, rows = _edges(latent), y.astype(np.intp), np.arange(len(y))
        chances = chance_between(edges[ranks, rows], edges[ranks + 1, rows], latent.mean, latent.sd)
        return np.log(np.maximum(chances, SMALLEST_CHANCE))

    def widened(self, latent: LinearPredictor, added_sd: np.ndarray) -> LinearPredictor:
        """A wider linear predictor, with its mean moved so that the estimate stays the same.

        The mean is found by Newton's method on `_estimate_log_odds`, which is nearly linear in it.
        """
        rows = np.flatnonzero(added_sd)
        wide = latent._replace(mean=latent.mean.copy(), sd=np.hypot(latent.sd, added_sd))
        if not len(rows):
            return wide
        wanted, part = self._estimate_log_odds(latent.take(rows)), wide.take(rows)
        for _ in range(_NEWTON_STEPS):
            here = self._estimate_log_odds(part)
            nearby = self._estimate_log_odds(part._replace(mean=part.mean + _DIFFERENCE))
            slope = np.maximum((nearby - here) / _DIFFERENCE, _LEAST_SLOPE)
            part = part._replace(mean=part.mean + (wanted - here) / slope)
        wide.mean[rows] = part.mean
        return wide

    def _estimate_log_odds(self, latent: LinearPredictor) -> np.ndarray:
        """(n,): the log of the estimate's distance from the lowest level over that from the highest."""
        values = np.array(self.values)
        chances = self.predictive(latent._replace(repeat_chance=None)).probabilities
        above_lowest, below_highest = np.abs(values - values[[0, -1], None]) @ chances + SMALLEST_CHANCE
        return np.log(above_lowest) - np.log(below_highest)

    def numbers(self, y: np.ndarray) -> np.ndarray:
        return np.interp(y, np.arange(len(self.values)), self.values)

    def expected_response(self, predictor: np.ndarray, latent: LinearPredictor) -> np.ndarray:
        assert latent.cutpoints is not None
        expected = np.full(predictor.shape, self.values[0])
        for step, cutpoint in zip(np.diff(self.values), latent.cutpoints.T, strict=True):
            expected += step * expit(predictor - cutpoint[:, None])
        return expected

    def drawn_response(
        self, predictor: np.ndarray, latent: LinearPredictor, deviates: np.ndarray
    ) -> np.ndarray:
        assert latent.cutpoints is not None
        logistic_noise = log_ndtr(deviates[0]) - log_ndtr(-deviates[0])
        ranks = sum(predictor + logistic_noise > cutpoint[:, None] for cutpoint in latent.cutpoints.T)
        return np.array(self.values)[ranks]


@dataclass(frozen=True)
class Binary(Ordinal):
    """The `Family` of a yes or no: an ordinal outcome with two levels, and one cutpoint at 0."""

    values: tuple[float, ...] = (0.0, 1.0)

    def predictive(self, latent: LinearPredictor) -> "BinaryChance":
        return BinaryChance(latent, np.array(self.values))


@dataclass(frozen=True)
class LevelChances:
    """The `PredictiveDistribution` over ordered levels, for a normal linear predictor."""

    latent: LinearPredictor
    values: np.ndarray

    @cached_property
    def probabilities(self) -> np.ndarray:
        """(levels, n): each level's chance. Each is integrated by itself, so a small one keeps its digits."""
        latent, ranks = self.latent, np.arange(len(self.values))[:, None]
        chances = np.array(
            [chance_between(*pair, latent.mean, latent.sd) for pair in pairwise(_edges(latent))]
        )
        return latent.with_repeats(chances / chances.sum(axis=0), ranks == latent.latest)

    @cached_property
    def _at_most(self) -> np.ndarray:
        return np.minimum(np.cumsum(self.probabilities, axis=0), 1.0)

    @cached_property
    def _at_least(self) -> np.ndarray:
        return np.minimum(np.cumsum(self.probabilities[::-1], axis=0)[::-1], 1.0)

    @property
    def mean(self) -> np.ndarray:
        return (self.values @ self.probabilities).clip(self.values.min(), self.values.max())

    @property
    def sd(self) -> np.ndarray:
        return np.sqrt(np.sum((self.values[:, None] - self.mean) ** 2 * self.probabilities, axis=0))

    def interval(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        tail = (1 - level) / 2
        first = self.values[np.sum(self._at_most <= tail, axis=0)]
        last = self.values[np.sum(self._at_least > tail, axis=0) - 1]
        return np.minimum(first, last), np.maximum(first, last)  # the levels' numbers may fall

    def probability_above(self, threshold: float) -> np.ndarray:
        next_rank = int(threshold) + 1
        return self._at_least[next_rank] if next_rank < len(self.values) else np.zeros(len(self.latent.mean))

    def scores(self, target: Target, level: float) -> RowScores:
        ranks = target.values.astype(np.intp)
        own = ranks, np.arange(len(ranks))
        has_reached = np.arange(len(self.values))[:, None] >= ranks
        residuals = nearest_residual(self._at_most[own], self._at_least[own])
        return RowScores(
            squared_error=(self.values[ranks] - self.mean) ** 2,
            crps=np.sum((self._at_most - has_reached) ** 2, axis=0),
            log_loss=-np.log(np.maximum(self.probabilities[own], SMALLEST_CHANCE)),
            covered=np.abs(residuals) < ndtri((1 + level) / 2),
            quantile_residual=residuals,
            share_below=self._at_most[own] - self.probabilities[own] / 2,
        )


class BinaryChance(LevelChances):
    """The predictive distribution of a binary outcome, whose interval and SD are of the chance σ(η).

    An interval for the outcome itself would run from 0 to 1, and say nothing.
    """

    @property
    def sd(self) -> np.ndarray:
        of_rarer_level = mean_squared_chance(-np.abs(self.latent.mean), self.latent.sd)
        rarer = chance_between(0.0, np.inf, -np.abs(self.latent.mean), self.latent.sd)
        return self.latent.with_repeats(np.sqrt(np.maximum(of_rarer_level - rarer**2, 0.0)), 0.0)

    def interval(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        half_width = float(ndtri((1 + level) / 2)) * self.latent.sd
        ends = expit(self.latent.mean + np.array([-half_width, half_width]))
        lower, upper = self.latent.with_repeats(ends, self.latent.latest == 1)
        return lower, upper

    def scores(self, target: Target, level: float) -> RowScores:
        return super().scores(target, level)._replace(covered=np.full(len(target.values), np.nan))


def cutpoint_variances(ranks: np.ndarray, n_levels: int) -> np.ndarray:
    """Of each cutpoint's estimate, roughly: that of a log odds, beyond the least, which is the mean's."""
    below = np.cumsum(np.bincount(ranks.astype(np.intp), minlength=n_levels) + _PSEUDOCOUNT)
    variances = 1 / below[:-1] + 1 / (below[-1] - below[:-1])
    return variances - variances.min()


def with_cutpoints(latent: LinearPredictor, cutpoints: np.ndarray, variances: np.ndarray) -> LinearPredictor:
    """With each row's cutpoints. Averaging a chance over an uncertain one draws it towards the row's mean."""
    by_row = cutpoints[None].repeat(len(latent.mean), axis=0)
    if variances.any():
        mean, spread = latent.mean[:, None], 1 / FLATTENING + latent.sd[:, None] ** 2
        by_row = in_order(mean + (by_row - mean) / np.sqrt(1 + variances / spread))
    return latent._replace(cutpoints=by_row)


def in_order(cutpoints: np.ndarray) -> np.ndarray:
    """(n, levels − 1): each raised, if need be, to a little above the one before."""
    least = _LEAST_GAP * np.arange(cutpoints.shape[1])
    return np.maximum.accumulate(cutpoints - least, axis=1) + least


def _edges(latent: LinearPredictor) -> np.ndarray:
    """(levels + 1, n): each row's cutpoints, between −∞ and ∞."""
    assert latent.cutpoints is not None
    infinite = np.full((1, len(latent.mean)), np.inf)
    return np.concatenate([-infinite, latent.cutpoints.T, infinite])
