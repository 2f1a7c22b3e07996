"""The cutpoints of an ordinal outcome. They are no part of Σ, but a fit finds them as it does a variance."""

from dataclasses import dataclass

import numpy as np

from gbmixed_core.mixed.likelihood.design import CUTPOINTS, Design

from .term import CovarianceTerm, Moments, Prior

LOG_GAP_BOUNDS = (-8.0, 4.0)
# A level that no row has keeps a small chance, whether it lies between two others or at an end.
_GAP_PRIOR = Prior(power=0.25, sd=10.0)


@dataclass(frozen=True)
class Cutpoints(CovarianceTerm):
    """The cutpoints as a term. Its parameters are the logs of the gaps, which keeps them in order."""

    first_gaps: tuple[float, ...]  # from which a fit starts

    name = CUTPOINTS
    by_row = False
    has_covariates = False
    shapes_observations = True

    @property
    def n_parameters(self) -> int:
        return len(self.first_gaps)

    def start(self, moments: Moments) -> np.ndarray:
        return np.log(self.first_gaps)

    def papers_start(self, design: Design, sd_of_y: float, sd_of_cluster_means: float) -> np.ndarray:
        return np.log(self.first_gaps)

    def bounds(self, design: Design) -> list[tuple[float, float]]:
        return [LOG_GAP_BOUNDS] * self.n_parameters

    @property
    def priors(self) -> list[Prior]:
        return [_GAP_PRIOR] * self.n_parameters


def cutpoint_gaps(parameters: np.ndarray) -> np.ndarray:
    return np.exp(parameters[:, 0].clip(*LOG_GAP_BOUNDS))
