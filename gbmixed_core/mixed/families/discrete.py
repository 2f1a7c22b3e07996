"""What the families of levels and of counts share."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.special import ndtri

from .protocol import WEAK_PRIOR_SD, FitRules, LinearPredictor, RowScores

SMALLEST_CHANCE = 1e-300
LOGISTIC_SD = np.pi / np.sqrt(3)
FLATTENING = 0.346  # the mean of σ(η + sZ) is nearly σ(η / √(1 + this · s²))


class Discrete(ABC):
    """The part of a `Family` that is the same for every response that is drawn through a link."""

    rules = FitRules(
        effect_prior_sd=WEAK_PRIOR_SD,
        # A few hundred levels or counts can hardly rank the candidates, and their average then does better
        # than the apparent best.
        stacking_prior_precision=40.0,
        doubts_slopes=True,  # they say little about the covariance, and a forecast carries a slope on
        # Clusters without an event all gain alike, so the standard error is tiny however small the gain is.
        least_forecast_gain=1.0,
        trends_level_off=True,  # a chance or a rate does so as often as it goes on
        recentres_average=True,  # an average of log odds, or of log rates, makes rare events too rare
        # Held-out rows judge too roughly, and a few large counts would decide an MSE. The blend, which has a
        # linear part, does better on average.
        trusts_baseline=False,
        max_rows_scored=20_000,
    )
    is_linear = False
    adds_noise = False
    learns_error_shape = False
    mean_is_orthogonal = False

    @abstractmethod
    def log_chances(self, latent: LinearPredictor, y: np.ndarray) -> np.ndarray:
        """(n,): the log of each response's chance, were there no repeats and no excess zeros."""

    def cutpoints(self, constants: dict[str, np.ndarray]) -> np.ndarray | None:
        return None

    def offset(self, known: np.ndarray) -> np.ndarray:
        return known  # a level or a count cannot be centred

    def sparsity(self, y: np.ndarray) -> float:
        _, counts = np.unique(y, return_counts=True)
        n_events = max(counts.sum() - counts.max(), 1)
        return max(float(counts.sum() / n_events) / 2, 1.0)

    def noise_sd(self, R: np.ndarray) -> np.ndarray:
        return np.zeros(len(R))

    def loss(self, scores: RowScores) -> np.ndarray:
        return scores.log_loss

    def numbers(self, y: np.ndarray) -> np.ndarray:
        return y

    def placeholder(self, predictor: np.ndarray) -> np.ndarray:
        return np.zeros(len(predictor))


def nearest_residual(at_most: np.ndarray, at_least: np.ndarray) -> np.ndarray:
    """The quantile residual of `RowScores`, from P(Y ≤ y) and P(Y ≥ y). One of them is at least a half."""
    return ndtri(at_most.clip(SMALLEST_CHANCE, 0.5)) - ndtri(at_least.clip(SMALLEST_CHANCE, 0.5))


def with_point_masses(latent: LinearPredictor, y: np.ndarray, log_chances: np.ndarray) -> np.ndarray:
    """(n,): `Discrete.log_chances`, with those of a repeat and of an excess zero mixed in."""
    if latent.repeat_chance is None and latent.zero_chance is None:
        return log_chances
    chances = latent.with_repeats(latent.with_zeros(np.exp(log_chances), y == 0), y == latent.latest)
    return np.log(np.maximum(chances, SMALLEST_CHANCE))
