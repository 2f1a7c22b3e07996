"""A continuous outcome: the linear predictor plus normal noise of SD R."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from gbmixed_core.data import mean_and_sd
from gbmixed_core.likelihood import CovarianceStructure, Design, MarginalLikelihood

from .protocol import Latent

_TINY_SD = 1e-200  # stands in for 0, which an effect's SD can be


class Normal(NamedTuple):
    """A `PredictiveDistribution`."""

    mean: np.ndarray
    sd: np.ndarray

    def interval(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        half_width = -float(ndtri((1 - level) / 2)) * self.sd
        return self.mean - half_width, self.mean + half_width

    def probability_above(self, threshold: float) -> np.ndarray:
        return ndtr((self.mean - threshold) / np.maximum(self.sd, _TINY_SD))

    def crps(self, y: np.ndarray) -> np.ndarray:
        """E|Y − y| − ½ E|Y − Y′|, for independent draws Y and Y′."""
        z = self.quantile_residuals(y)
        distance_to_y = z * (2 * ndtr(z) - 1) + np.sqrt(2 / np.pi) * np.exp(-(z**2) / 2)
        return self.sd * (distance_to_y - 1 / np.sqrt(np.pi))

    def quantile_residuals(self, y: np.ndarray) -> np.ndarray:
        return (y - self.mean) / self.sd

    def at_quantile_residuals(self, residuals: np.ndarray) -> np.ndarray:
        return self.mean + residuals * self.sd


@dataclass(frozen=True)
class Gaussian:
    """A `Family`."""

    def centre_and_scale(self, y: np.ndarray) -> tuple[float, float]:
        return mean_and_sd(y)

    def likelihood(self, design: Design, structure: CovarianceStructure) -> MarginalLikelihood:
        return MarginalLikelihood(design, structure)

    def predictive(self, latent: Latent) -> Normal:
        return Normal(latent.mean, np.hypot(latent.sd, latent.residual_sd))

    def expected_effect(
        self, control: Latent, treated: Latent, mean: np.ndarray, variance: np.ndarray
    ) -> Normal:
        return Normal(mean, np.sqrt(variance))

    def realised_effect(
        self,
        control: Latent,
        treated: Latent,
        mean: np.ndarray,
        variance: np.ndarray,
        correlation: np.ndarray,
    ) -> Normal:
        """The noise adds R₁² + R₀² − 2ρR₁R₀, written here so that rounding cannot make it negative."""
        R0, R1 = control.residual_sd, treated.residual_sd
        return Normal(mean, np.sqrt(variance + (R1 - R0) ** 2 + 2 * (1 - correlation) * R0 * R1))
