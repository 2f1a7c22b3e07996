"""The log-likelihood at a round's values, and its quadratic approximation there, which learners fit."""

from functools import cache
from typing import Protocol

import numpy as np

from gbmixed_core.mixed.learners import Objective
from gbmixed_core.mixed.likelihood import MEAN, Likelihood, MarginalLikelihood, Values

_TINY = 1e-30


class Evaluator(Protocol):
    """The log-likelihood of one set of rows, which remembers its derivatives at the latest values."""

    def evaluate(self, values: Values) -> float:
        """The log-likelihood at these values."""

    def objective(self, component: str, parameter: int) -> Objective:
        """The objective for one parameter of a component, at the values that were last evaluated."""

    def mean_objective_on(self, values: Values, rows: np.ndarray) -> Objective:
        """The objective for the mean, as if there were no rows but those in this mask."""


class GeneralEvaluator:
    """The `Evaluator` for when Σ changes: a variance is boosted, or the response is not Gaussian."""

    def __init__(self, likelihood: Likelihood, mask: np.ndarray | None) -> None:
        self._likelihood, self._mask = likelihood.copy(), mask

    def evaluate(self, values: Values) -> float:
        self._score, self._gaussian = self._likelihood.score_and_gaussian(values, self._mask)
        self._likelihood = self._likelihood.for_boosting()  # once it has settled at the start
        # Made only if a learner of the mean asks for more than the diagonal of the curvature.
        self._covariance = cache(lambda: self._gaussian.covariance(values, self._mask))
        return float(self._score.log_likelihood.sum())

    def objective(self, component: str, parameter: int) -> Objective:
        gradient = self._score.gradient[component][parameter]
        curvature = self._score.curvature[component][parameter]
        if component == MEAN:
            return Objective(gradient, curvature, lambda columns: self._covariance().solve(columns))
        return Objective(gradient, curvature, dispersion=_dispersion(gradient, curvature))

    def mean_objective_on(self, values: Values, rows: np.ndarray) -> Objective:
        return _mean_objective(self._gaussian, values, rows)


class MeanEvaluator:
    """The `Evaluator` for when only the mean of a Gaussian response changes, so Σ is factorised once."""

    def __init__(self, likelihood: MarginalLikelihood, values: Values, mask: np.ndarray | None) -> None:
        self._gaussian, self._likelihood = likelihood, likelihood.with_fixed_covariance(values, mask)

    def evaluate(self, values: Values) -> float:
        total, self._gradient = self._likelihood.total_and_gradient(values[MEAN])
        return total

    def objective(self, component: str, parameter: int) -> Objective:
        covariance = self._likelihood.covariance
        return Objective(self._gradient, covariance.diagonal, covariance.solve)

    def mean_objective_on(self, values: Values, rows: np.ndarray) -> Objective:
        return _mean_objective(self._gaussian, values, rows)


def _mean_objective(gaussian: MarginalLikelihood, values: Values, rows: np.ndarray) -> Objective:
    likelihood = gaussian.with_fixed_covariance(values, rows)
    covariance = likelihood.covariance
    return Objective(likelihood.gradient(values[MEAN]), covariance.diagonal, covariance.solve)


def least_squares_objective(gradient: np.ndarray, training_units: np.ndarray) -> Objective:
    """The paper's objective, which ignores the curvature: fit the gradient itself."""
    curvature = training_units.astype(float)
    return Objective(gradient, curvature, dispersion=_dispersion(gradient, curvature))


def _dispersion(gradient: np.ndarray, curvature: np.ndarray) -> float:
    """Σ g² over Σ h: how much more the gradient varies than its curvature implies.

    Heavy tails raise it, and the gains that chance gives rise with it.
    """
    return float(max(gradient @ gradient, _TINY) / max(curvature.sum(), _TINY))
