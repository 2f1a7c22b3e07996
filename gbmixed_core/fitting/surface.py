"""The log-likelihood around the present values, in the form that learners take."""

from functools import cache
from typing import Protocol

import numpy as np

from gbmixed_core.learners import Objective
from gbmixed_core.likelihood import MEAN, Covariance, Design, Values, score


class Surface(Protocol):
    def move_to(self, values: Values) -> float:
        """The log-likelihood of the training rows at these values."""

    def objective(self, component: str, output: int) -> Objective: ...


class FreeSurface:
    """Everything may change from round to round."""

    def __init__(self, design: Design, mask: np.ndarray | None) -> None:
        self._design, self._mask = design, mask

    def move_to(self, values: Values) -> float:
        self._score = score(self._design, values, self._mask)
        self._covariance = cache(lambda: Covariance(self._design, values, self._mask))
        return float(self._score.log_likelihood.sum())

    def objective(self, component: str, output: int) -> Objective:
        gradient, curvature = (
            self._score.gradient[component][output],
            self._score.curvature[component][output],
        )
        if component == MEAN:
            return Objective(gradient, curvature, lambda columns: self._covariance().solve(columns))
        return Objective(gradient, curvature, dispersion=dispersion(gradient, curvature))


class MeanSurface:
    """Only the mean changes, so Σ is factorised once."""

    def __init__(self, design: Design, values: Values, mask: np.ndarray | None) -> None:
        self._y, self._covariance = design.y, Covariance(design, values, mask)
        self._constant = self._covariance.log_likelihood(np.zeros(len(self._y)), np.zeros(len(self._y))).sum()

    def move_to(self, values: Values) -> float:
        residual = self._y - values[MEAN]
        self._alpha = self._covariance.solve(residual)[0]
        return float(self._constant - 0.5 * (self._alpha @ residual[0]))

    def objective(self, component: str = MEAN, output: int = 0) -> Objective:
        return Objective(self._alpha, self._covariance.diagonal, self._covariance.solve)


def dispersion(gradient: np.ndarray, curvature: np.ndarray) -> float:
    """Heavy tails make a gradient vary more than its curvature implies, and chance gains with it."""
    return float(max(gradient @ gradient, 1e-30) / max(curvature.sum(), 1e-30))


def least_squares(gradient: np.ndarray, used: np.ndarray) -> Objective:
    """The paper's objective, which ignores the curvature: fit the gradient itself."""
    curvature = used.astype(float)
    return Objective(gradient, curvature, dispersion=dispersion(gradient, curvature))
