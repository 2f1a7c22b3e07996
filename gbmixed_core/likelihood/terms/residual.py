"""diag(R²): noise that is independent between rows."""

from dataclasses import dataclass

import numpy as np

from gbmixed_core.likelihood.design import RESIDUAL, Design, Values
from gbmixed_core.likelihood.log_sd import sd_from_log

from .term import LOG_SD_BOUNDS, CovarianceTerm, Moments


@dataclass(frozen=True)
class Residual(CovarianceTerm):
    """Its one parameter is log R."""

    start_share: float = 1.0  # of the variance within clusters
    prior_power: float = 0.0  # the prior is proportional to this power of R

    name = RESIDUAL
    by_row = True
    has_covariates = True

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
    def prior_slopes(self) -> list[float]:
        return [self.prior_power]


def typical_residual_sd(values: Values) -> float:
    """The geometric mean of R, against which other terms measure what is small."""
    return np.exp(values[RESIDUAL].mean())
