"""The adjustments of a discrete family that its backtests call for.

Each richer distribution is tried in turn, and kept only if it predicts other clusters better. Its
coefficients are at their posterior mode, which Fisher scoring finds with the empirical information.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gbmixed_core.mixed.families import Discrete, LinearPredictor, with_point_masses
from gbmixed_core.mixed.fitted import MixedModel
from gbmixed_core.mixed.inference.calibration import (
    FIRST_BEND,
    LOG_R,
    LOG_SPREAD,
    REPEAT,
    SHIFT,
    ZERO,
    adjusted,
    adjustments_from,
)

# The priors on the shift's coefficients, in SDs of one row's error for each root mean square of a predictor.
_BREADTHS = (0.03, 0.1, 0.3, 1.0)
_LEAST_GAIN, _LEAST_GAIN_OF_SHAPE = 1.5, 2.5  # in cross-validated log-likelihood
_START_LOG_ODDS = -1.5  # of an excess zero or a repeat, and the mean of its prior
_FEWEST_MASSES = 0.03  # the share of zeros, or of repeats, below which none are tried
_MOST_STEPS, _MOST_HALVINGS, _SETTLED = 25, 6, 0.05
_DIFFERENCE = 0.01  # of an adjustment, by which a score is found; of a shift, in SDs
_TINY = 1e-12

PriorSds = dict[tuple[int, str], float]  # by adjustment and group of predictors. The others are held at 0


class _Fit(NamedTuple):
    coefficients: np.ndarray  # (adjustments, predictors)
    log_likelihood: float  # cross-validated


@dataclass(frozen=True)
class DiscreteBacktests:
    """n forecasts of a level or a count, with what came to pass."""

    family: Discrete
    latent: LinearPredictor
    latest: np.ndarray  # NaN where nothing can repeat
    y: np.ndarray
    weights: np.ndarray
    groups: list[slice]  # for cross-validation
    predictors: np.ndarray  # (predictors, n)
    names: np.ndarray  # (predictors,): the group that each is in
    n_adjustments: int

    def log_chances(self, adjustments: np.ndarray) -> np.ndarray:
        latent = adjusted(self.latent, adjustments, self.latest)
        return with_point_masses(latent, self.y, self.family.log_chances(latent, self.y))

    def scores(self, adjustments: np.ndarray, log_chances: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """(adjustments, n): the derivatives of the log chances for those `wanted`, by finite differences."""
        scores = np.zeros(adjustments.shape)
        for k in wanted:
            moved, step = adjustments.copy(), _DIFFERENCE * (self._shift_units if k == SHIFT else 1.0)
            moved[k] += step
            scores[k] = (self.log_chances(moved) - log_chances) / step
        return scores

    @cached_property
    def _shift_units(self) -> np.ndarray:
        return self.latent.sd.clip(_DIFFERENCE, 1.0)

    @cached_property
    def unadjusted(self) -> _Fit:
        coefficients = np.zeros((self.n_adjustments, len(self.predictors)))
        log_chances = self.log_chances(adjustments_from(coefficients, self.predictors))
        return _Fit(coefficients, float(self.weights @ log_chances))

    @cached_property
    def _shift_sds(self) -> np.ndarray:
        """(predictors,): the coefficient by which each would move the mean by an SD of one row's error."""
        adjustments = adjustments_from(self.unadjusted.coefficients, self.predictors)
        scores = self.scores(adjustments, self.log_chances(adjustments), np.array([SHIFT]))[SHIFT]
        information = np.average(scores**2, weights=self.weights)
        return 1 / np.sqrt(information * np.average(self.predictors**2, 1, self.weights) + _TINY)

    def fit(self, prior_sds: PriorSds, start: _Fit) -> _Fit:
        """The posterior mode. Each group is predicted after one step away from it, without that group."""
        means, sds = self._prior(prior_sds)
        free = np.nonzero(sds * self.predictors.any(axis=1))
        coefficients = np.zeros(sds.shape)
        coefficients[free] = np.where(start.coefficients == 0, means, start.coefficients)[free]
        precisions = sds[free] ** -2

        def evaluated(at: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
            adjustments = adjustments_from(at, self.predictors)
            log_chances = self.log_chances(adjustments)
            log_prior = -precisions @ (at - means)[free] ** 2 / 2
            return float(self.weights @ log_chances + log_prior), adjustments, log_chances

        log_posterior, adjustments, log_chances = evaluated(coefficients)
        for _ in range(_MOST_STEPS):
            scores = (
                self.scores(adjustments, log_chances, np.unique(free[0]))[free[0]] * self.predictors[free[1]]
            )
            information = (scores * self.weights) @ scores.T + np.diag(precisions)
            gradient = scores @ self.weights - precisions * (coefficients - means)[free]
            step = np.zeros(sds.shape)
            step[free] = np.linalg.solve(information, gradient)
            if gradient @ step[free] < _SETTLED:
                break
            trials = (coefficients + step / 2**k for k in range(_MOST_HALVINGS))
            better = next(((at, *new) for at in trials if (new := evaluated(at))[0] > log_posterior), None)
            if better is None:
                break
            coefficients, log_posterior, adjustments, log_chances = better

        for rows in self.groups:
            weighted, without = scores[:, rows] * self.weights[rows], coefficients.copy()
            without[free] -= np.linalg.solve(information - weighted @ scores[:, rows].T, weighted.sum(axis=1))
            adjustments[:, rows] = adjustments_from(without, self.predictors[:, rows])
        return _Fit(coefficients, float(self.weights @ self.log_chances(adjustments)))

    def _prior(self, prior_sds: PriorSds) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the SD of each coefficient."""
        means, sds = np.zeros((2, self.n_adjustments, len(self.predictors)))
        for (adjustment, name), sd in prior_sds.items():
            sds[adjustment, self.names == name] = sd
        sds[SHIFT] *= self._shift_sds
        means[ZERO, self.names == "constant"] = means[REPEAT, self.names == "overall"] = _START_LOG_ODDS
        return means * (sds > 0), sds


def best_adjustments(model: MixedModel, backtests: DiscreteBacktests) -> np.ndarray:
    """(adjustments, predictors): the coefficients, which are all 0 if the mixed model does best."""
    best, breadth, shapes = backtests.unadjusted, 0.0, PriorSds()
    for shape, least_gain in _shapes(model, backtests):
        trial_breadth = _BREADTHS[1] if shape.keys() & {(ZERO, "constant"), (REPEAT, "overall")} else breadth
        trial = backtests.fit(_moves(model, trial_breadth) | shapes | shape, best)
        if trial.log_likelihood > best.log_likelihood + least_gain:
            best, breadth, shapes = trial, trial_breadth, shapes | shape
    for wider in (each for each in _BREADTHS if each > breadth):
        trial = backtests.fit(_moves(model, wider) | shapes, best)
        if trial.log_likelihood > best.log_likelihood + _LEAST_GAIN:
            best = trial
        elif wider >= _BREADTHS[1]:
            break
    return best.coefficients


def _moves(model: MixedModel, breadth: float) -> PriorSds:
    """The priors on the shift and on the spread."""
    of_shift = {(SHIFT, name): breadth for name in ("course", "overall", "location")}
    of_spread = {(LOG_SPREAD, "overall"): 3 * breadth, (LOG_SPREAD, "spread"): 2 * breadth}
    return of_shift | of_spread | ({(LOG_R, "constant"): 3 * breadth} if model.has_residual else {})


def _shapes(model: MixedModel, backtests: DiscreteBacktests) -> Iterator[tuple[PriorSds, float]]:
    """The priors of each richer distribution that may be tried, and what it must gain."""
    y, description = backtests.y, model.schema.description
    if description.family == "count" and np.mean(y == 0) > _FEWEST_MASSES:
        # The zeros had passed for a wide spread, which they may now take back.
        freed = {(SHIFT, "overall"): 2.0, (LOG_SPREAD, "overall"): 1.0, (LOG_R, "constant"): 1.0}
        yield {(ZERO, "constant"): 2.0, (ZERO, "zeros"): 1.0, **freed}, _LEAST_GAIN_OF_SHAPE
    if description.denominator is None and np.mean(y == backtests.latest) > _FEWEST_MASSES:
        by_group = {"overall": 2.0, "repeats": 1.0, "values": 1.5, "final": 10.0}
        least_gain = -np.inf if len(model.forecaster.final_values) else _LEAST_GAIN
        yield {(REPEAT, name): sd for name, sd in by_group.items()}, least_gain
    if backtests.n_adjustments > FIRST_BEND:
        bends = {(bend, "arms"): 1.0 for bend in range(FIRST_BEND + 1, backtests.n_adjustments)}
        yield {(FIRST_BEND, "arms"): 0.3, **bends}, _LEAST_GAIN_OF_SHAPE
