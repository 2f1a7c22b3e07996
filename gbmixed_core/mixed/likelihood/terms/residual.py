"""diag(R²): noise that is independent between rows."""

from dataclasses import dataclass

import numpy as np

from gbmixed_core.mixed.likelihood.design import RESIDUAL, Design, Values
from gbmixed_core.mixed.likelihood.log_sd import sd_from_log

from .term import LOG_SD_BOUNDS, CovarianceTerm, Moments, Prior

_MOST_START_OVERDISPERSION = 1.0


@dataclass(frozen=True)
class Residual(CovarianceTerm):
    """The residual term. Its one parameter is log R, at each row."""

    start_share: float = 1.0  # of the variance within clusters
    prior_power: float = 0.0  # the prior is proportional to this power of R

    name = RESIDUAL
    by_row = True
    has_covariates = True
    shapes_observations = True
    is_noise = True  # whether R is the SD of normal noise on y

    @property
    def n_parameters(self) -> int:
        return 1

    def sd(self, parameters: np.ndarray) -> np.ndarray:
        """(n,): R at each row."""
        return sd_from_log(parameters[0])

    def start(self, moments: Moments) -> np.ndarray:
        return np.array([np.log(self.start_share * moments.within) / 2])

    def papers_start(self, design: Design, sd_of_y: float, sd_of_cluster_means: float) -> np.ndarray:
        return np.array([np.log(sd_of_y)])

    def bounds(self, design: Design) -> list[tuple[float, float]]:
        return [LOG_SD_BOUNDS]

    @property
    def priors(self) -> list[Prior]:
        return [Prior(power=self.prior_power)]


@dataclass(frozen=True)
class Overdispersion(Residual):
    """R as the overdispersion of a count, whose variance is μ + R²μ². It enters Σ only through the sites."""

    is_noise = False

    def start(self, moments: Moments) -> np.ndarray:
        return np.array([np.log(min(self.start_share * moments.within, _MOST_START_OVERDISPERSION)) / 2])


@dataclass(frozen=True)
class NoResidual(Residual):
    """The residual term of a binary or ordinal outcome: R is fixed at 1, the scale of the logistic link."""

    is_noise = False

    @property
    def is_estimated(self) -> bool:
        return False

    def start(self, moments: Moments) -> np.ndarray:
        return np.zeros(1)

    def papers_start(self, design: Design, sd_of_y: float, sd_of_cluster_means: float) -> np.ndarray:
        return np.zeros(1)


@dataclass(frozen=True)
class NoOverdispersion(NoResidual):
    """The residual term of a plain binomial model: R is fixed next to 0."""

    def start(self, moments: Moments) -> np.ndarray:
        return np.full(1, LOG_SD_BOUNDS[0])


def typical_residual_sd(values: Values) -> float:
    """The geometric mean of R, against which other terms measure what is small."""
    return np.exp(values[RESIDUAL].mean())
