"""The likelihood of some rows under one covariance structure, with the random effects integrated out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .covariance import Covariance
from .design import MEAN, RESIDUAL, Design, Values
from .posterior import Posteriors
from .score import Score, general_score, random_intercept_score
from .structure import CovarianceStructure


@dataclass(frozen=True)
class MarginalLikelihood:
    """Rows outside a `mask` are absent, exactly as if they had been dropped. Constants are included."""

    design: Design
    structure: CovarianceStructure

    def residuals(self, means: np.ndarray) -> np.ndarray:
        """y − f, for one mean or for each row of a (k, n) array of them."""
        return self.design.y - means

    def covariance(self, values: Values, mask: np.ndarray | None = None) -> Covariance:
        return Covariance(self.design, self.structure, values, mask)

    def by_cluster(self, values: Values, mask: np.ndarray | None = None) -> np.ndarray:
        """(c,): each cluster's log-likelihood."""
        if self.structure.is_random_intercept:
            return self.score(values, mask).log_likelihood
        covariance, residuals = self.covariance(values, mask), self.residuals(values[MEAN])
        return covariance.log_likelihood(residuals[0], covariance.solve(residuals)[0])

    def total(self, values: Values, mask: np.ndarray | None = None) -> float:
        return float(self.by_cluster(values, mask).sum())

    def score(self, values: Values, mask: np.ndarray | None = None) -> Score:
        if self.structure.is_random_intercept:
            return random_intercept_score(self.design, self.structure, values, mask)
        return general_score(self.covariance(values, mask), self.residuals(values[MEAN]))

    def with_fixed_covariance(
        self, values: Values, mask: np.ndarray | None = None
    ) -> "FixedCovarianceLikelihood":
        return FixedCovarianceLikelihood(self.design.y, self.covariance(values, mask))

    def posteriors(self, values: Values) -> Posteriors:
        return self.posteriors_and_surprises(values)[0]

    def posteriors_and_surprises(self, values: Values) -> tuple[Posteriors, np.ndarray]:
        """A row's surprise is its leave-one-out residual in SDs: α_j / √(Σ⁻¹)_jj."""
        covariance, residuals = self.covariance(values), self.residuals(values[MEAN])
        alpha, effects = covariance.solve_with_effects(residuals)
        visits = None
        if covariance.kalman is not None:
            visits = covariance.kalman.posterior(np.concatenate([residuals, self.design.z]))
        G = covariance.L @ covariance.L.mT
        precision = np.where(covariance.diagonal > 0, covariance.diagonal, np.inf)  # rounding may give 0
        return Posteriors.of(self.design, effects, covariance.V, G, visits), alpha[0] / np.sqrt(precision)

    def leave_one_out(self, values: Values) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """A mask of the rows that have others in their cluster; the mean and SD of y − ε given those; and R.

        Given the other rows, y_j has mean y_j − α_j / (Σ⁻¹)_jj and variance 1 / (Σ⁻¹)_jj.
        """
        design, covariance = self.design, self.covariance(values)
        rows = (design.sizes[design.cluster] > 1) & (covariance.diagonal > 0)
        alpha = covariance.solve(self.residuals(values[MEAN]))[0, rows]
        variance = 1 / covariance.diagonal[rows]
        R = self.structure.residual.sd(values[RESIDUAL])[rows]
        return rows, design.y[rows] - alpha * variance, np.sqrt(np.maximum(variance - R**2, 0)), R


@dataclass(frozen=True)
class FixedCovarianceLikelihood:
    """The likelihood as a function of the mean alone, for which Σ is factorised only once."""

    y: np.ndarray
    covariance: Covariance

    @cached_property
    def _constant(self) -> float:
        no_residuals = np.zeros(len(self.y))
        return self.covariance.log_likelihood(no_residuals, no_residuals).sum()

    def gradient(self, mean: np.ndarray) -> np.ndarray:
        """(n,): α = Σ⁻¹(y − f), for a (1, n) mean."""
        return self.covariance.solve(self.y - mean)[0]

    def total_and_gradient(self, mean: np.ndarray) -> tuple[float, np.ndarray]:
        residuals = self.y - mean
        alpha = self.covariance.solve(residuals)[0]
        return float(self._constant - 0.5 * (alpha @ residuals[0])), alpha
