"""What the engine asks of a family of outcomes, and of the distribution that it predicts."""

from typing import NamedTuple, Protocol

import numpy as np

from gbmixed_core.likelihood import CovarianceStructure, Design, MarginalLikelihood


class Latent(NamedTuple):
    """What the mixed model says of each row before the family has its say. Each is (n,).

    The linear predictor, f plus all that the row shares with its cluster, is normal with this mean and SD.
    """

    mean: np.ndarray
    sd: np.ndarray
    residual_sd: np.ndarray  # R


class PredictiveDistribution(Protocol):
    """One distribution for each of n rows. Intervals, validation and live coverage use nothing else."""

    @property
    def mean(self) -> np.ndarray: ...

    @property
    def sd(self) -> np.ndarray: ...

    def interval(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        """The quantiles at (1 − level)/2 and (1 + level)/2."""

    def probability_above(self, threshold: float) -> np.ndarray:
        """1 − F(threshold), where F is the distribution function."""

    def crps(self, y: np.ndarray) -> np.ndarray:
        """The continuous ranked probability score. Lower is better."""

    def quantile_residuals(self, y: np.ndarray) -> np.ndarray:
        """Φ⁻¹(F(y)), which is standard normal if the distribution is right, whatever its shape."""

    def at_quantile_residuals(self, residuals: np.ndarray) -> np.ndarray:
        """The inverse of `quantile_residuals`: a quantile function that keeps its digits far in the tails."""


class Family(Protocol):
    """Links the response, after any transform, to the Gaussian mixed model that the engine solves."""

    def centre_and_scale(self, y: np.ndarray) -> tuple[float, float]:
        """The fit works on (y − centre) / scale."""

    def likelihood(self, design: Design, structure: CovarianceStructure) -> MarginalLikelihood:
        """What a fit maximises, and what a cluster's state follows from."""

    def predictive(self, latent: Latent) -> PredictiveDistribution:
        """Of each row's response."""

    def expected_effect(
        self, control: Latent, treated: Latent, mean: np.ndarray, variance: np.ndarray
    ) -> PredictiveDistribution:
        """Of the response's expectation under one arm less that under the other.

        `mean` and `variance` are those of the difference between the two linear predictors.
        """

    def realised_effect(
        self,
        control: Latent,
        treated: Latent,
        mean: np.ndarray,
        variance: np.ndarray,
        correlation: np.ndarray,
    ) -> PredictiveDistribution:
        """Likewise of the response itself, whose noise has this `correlation` between the arms."""
