"""A continuous outcome: the linear predictor plus normal noise of SD R, perhaps between bounds."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gbmixed_core.mixed.likelihood import (
    CovarianceOptions,
    CovarianceStructure,
    Design,
    Likelihood,
    MarginalLikelihood,
    PropagatedLikelihood,
)
from gbmixed_core.tables import EXACT, Clusters, mean_and_sd

from .censoring import CensoredObservations
from .normal import ClippedNormal, Normal
from .protocol import FitRules, LinearPredictor, RowScores


@dataclass(frozen=True)
class Gaussian:
    """The `Family` of continuous responses. The bounds are on the modelled scale."""

    low: float = -math.inf
    high: float = math.inf

    rules = FitRules()
    adds_noise = True
    learns_error_shape = True
    mean_is_orthogonal = True

    @property
    def is_linear(self) -> bool:
        return self.low == -math.inf and self.high == math.inf

    def rough_predictor(self, y: np.ndarray, trials: np.ndarray | None) -> np.ndarray:
        return y

    def rough_sd(self, y: np.ndarray, R: np.ndarray) -> np.ndarray:
        return R

    def centre_and_scale(self, clusters: Clusters) -> tuple[float, float]:
        return mean_and_sd(clusters.y)

    def offset(self, known: np.ndarray) -> None:
        return None

    def sparsity(self, y: np.ndarray) -> float:
        return 1.0

    def covariance_options(self, options: CovarianceOptions, y: np.ndarray) -> CovarianceOptions:
        return options

    def likelihood(self, design: Design, structure: CovarianceStructure, clusters: Clusters) -> Likelihood:
        if not (censoring := clusters.target.censoring).any():
            return MarginalLikelihood(design, structure)
        observations = CensoredObservations(design, censoring)
        return PropagatedLikelihood(design, structure, observations, inexact_rows=censoring != EXACT)

    def cutpoints(self, constants: dict[str, np.ndarray]) -> None:
        return None

    def reported_parameters(self, constants: dict[str, np.ndarray], R: np.ndarray) -> dict[str, Any]:
        return {}

    def noise_sd(self, R: np.ndarray) -> np.ndarray:
        return R

    def residual_variance(self, clusters: Clusters, R: np.ndarray) -> np.ndarray:
        return R**2

    def loss(self, scores: RowScores) -> np.ndarray:
        return scores.crps

    def predictive(self, latent: LinearPredictor) -> Normal | ClippedNormal:
        normal = Normal(latent.mean, np.hypot(latent.sd, latent.residual_sd))
        return normal if self.is_linear else ClippedNormal(normal, self.low, self.high)

    def widened(self, latent: LinearPredictor, added_sd: np.ndarray) -> LinearPredictor:
        return latent._replace(sd=np.hypot(latent.sd, added_sd))

    def numbers(self, y: np.ndarray) -> np.ndarray:
        return y

    def placeholder(self, predictor: np.ndarray) -> np.ndarray:
        return predictor

    def expected_response(self, predictor: np.ndarray, latent: LinearPredictor) -> np.ndarray:
        return ClippedNormal(Normal(predictor, latent.residual_sd[:, None]), self.low, self.high).mean

    def drawn_response(
        self, predictor: np.ndarray, latent: LinearPredictor, deviates: np.ndarray
    ) -> np.ndarray:
        return (predictor + latent.residual_sd[:, None] * deviates[0]).clip(self.low, self.high)
