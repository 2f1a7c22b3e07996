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
from gbmixed_core.tables import Target

from .cumulative_logit import LevelObservations, chance_between, cutpoints_of, mean_squared_chance, middle_of
from .discrete import SMALLEST_CHANCE, Discrete, nearest_residual
from .protocol import WEAK_PRIOR_SD, LinearPredictor, RowScores

_ROUGH_RANGE = 2.4  # of the lowest and highest level from 0, as in the first step of a logistic regression
_LOGISTIC_SD = np.pi / np.sqrt(3)
_PSEUDOCOUNT = 0.5  # of each level, so that one that no row has still gets a finite cutpoint
# For `widened`: the number of Newton steps, the finite difference that gives a slope, and that slope's floor.
_NEWTON_STEPS, _DIFFERENCE, _LEAST_SLOPE = 3, 0.01, 0.01


@dataclass(frozen=True)
class Ordinal(Discrete):
    """The `Family` of ordered levels, with proportional odds.

    `values` are the levels on the scale of the estimates, lowest level first.
    """

    values: tuple[float, ...]

    def rough_predictor(self, y: np.ndarray) -> np.ndarray:
        return _ROUGH_RANGE * (2 * y / (len(self.values) - 1) - 1)

    def rough_sd(self, y: np.ndarray, R: np.ndarray) -> np.ndarray:
        return np.full(len(y), _LOGISTIC_SD)

    def centre_and_scale(self, y: np.ndarray, log_exposure: np.ndarray | float) -> tuple[float, float]:
        cutpoints = self._marginal_cutpoints(y)
        return -float(cutpoints[middle_of(len(cutpoints))]), 1.0

    def covariance_options(self, options: CovarianceOptions, y: np.ndarray) -> CovarianceOptions:
        gaps = tuple(np.diff(self._marginal_cutpoints(y)).tolist())
        cutpoints = Cutpoints(gaps) if gaps else None
        return replace(options, residual=NoResidual, cutpoints=cutpoints, prior_sd=WEAK_PRIOR_SD)

    def _marginal_cutpoints(self, y: np.ndarray) -> np.ndarray:
        counts = np.bincount(y.astype(np.intp), minlength=len(self.values)) + _PSEUDOCOUNT
        return logit(np.cumsum(counts)[:-1] / counts.sum())

    def likelihood(self, design: Design, structure: CovarianceStructure, target: Target) -> Likelihood:
        return PropagatedLikelihood(
            design, structure, LevelObservations(design, target.values.astype(np.intp))
        )

    def cutpoints(self, constants: dict[str, np.ndarray]) -> np.ndarray:
        return cutpoints_of(constants)

    def reported_parameters(self, constants: dict[str, np.ndarray], R: np.ndarray) -> dict[str, Any]:
        return {"cutpoints": self.cutpoints(constants).tolist()}

    def residual_variance(self, y: np.ndarray, R: np.ndarray) -> np.ndarray:
        return np.array([_LOGISTIC_SD**2])

    def predictive(self, latent: LinearPredictor) -> "LevelChances":
        return LevelChances(latent, np.array(self.values))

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
        values, chances = np.array(self.values), self.predictive(latent).probabilities
        above_lowest, below_highest = np.abs(values - values[[0, -1], None]) @ chances + SMALLEST_CHANCE
        return np.log(above_lowest) - np.log(below_highest)

    def numbers(self, y: np.ndarray) -> np.ndarray:
        return np.interp(y, np.arange(len(self.values)), self.values)

    def expected_response(self, predictor: np.ndarray, latent: LinearPredictor) -> np.ndarray:
        assert latent.cutpoints is not None
        expected = np.full(predictor.shape, self.values[0])
        for step, cutpoint in zip(np.diff(self.values), latent.cutpoints, strict=True):
            expected += step * expit(predictor - cutpoint)
        return expected

    def drawn_response(
        self, predictor: np.ndarray, latent: LinearPredictor, deviates: np.ndarray
    ) -> np.ndarray:
        assert latent.cutpoints is not None
        logistic_noise = log_ndtr(deviates[0]) - log_ndtr(-deviates[0])
        return np.array(self.values)[np.searchsorted(latent.cutpoints, predictor + logistic_noise)]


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
        mean, sd, _, cutpoints = self.latent
        assert cutpoints is not None
        edges = [-np.inf, *cutpoints.tolist(), np.inf]
        chances = np.array([chance_between(*pair, mean, sd) for pair in pairwise(edges)])
        return chances / chances.sum(axis=0)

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
        )


class BinaryChance(LevelChances):
    """The predictive distribution of a binary outcome, whose interval and SD are of the chance σ(η).

    An interval for the outcome itself would run from 0 to 1, and say nothing.
    """

    @property
    def sd(self) -> np.ndarray:
        of_rarer_level = mean_squared_chance(-np.abs(self.latent.mean), self.latent.sd)
        return np.sqrt(np.maximum(of_rarer_level - self.probabilities.min(axis=0) ** 2, 0.0))

    def interval(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        half_width = float(ndtri((1 + level) / 2)) * self.latent.sd
        return expit(self.latent.mean - half_width), expit(self.latent.mean + half_width)

    def scores(self, target: Target, level: float) -> RowScores:
        return super().scores(target, level)._replace(covered=np.full(len(target.values), np.nan))
