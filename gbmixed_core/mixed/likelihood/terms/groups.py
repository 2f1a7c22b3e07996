"""WΛWᵀ: a random intercept for each level of each further grouping column. `groups/` solves with it."""

from dataclasses import dataclass

import numpy as np

from gbmixed_core.mixed.likelihood.design import GROUPS, Design, Values
from gbmixed_core.mixed.likelihood.log_sd import sd_from_log

from .residual import typical_residual_sd
from .term import LOG_SD_BOUNDS, CovarianceTerm, Moments, Prior, Reparameterisation

_START_SHARE = 0.125  # of the variance about the mean
# Near 0 the gradient of a log SD vanishes whatever the data say. No search starts below this share of R.
_MIN_SD_FOR_SEARCH = 0.05


@dataclass(frozen=True)
class GroupEffects(CovarianceTerm):
    """The groups' random intercepts. Its parameters are the logs of the grouping columns' SDs."""

    n_groups: int
    prior: Prior = Prior()  # noqa: RUF009 (a named tuple cannot change)

    name = GROUPS
    by_row = False
    has_covariates = False
    spans_clusters = True

    @property
    def n_parameters(self) -> int:
        return self.n_groups

    def sds(self, parameters: np.ndarray) -> np.ndarray:
        return sd_from_log(parameters[:, 0].copy())

    def start(self, moments: Moments) -> np.ndarray:
        return np.full(self.n_groups, np.log(_START_SHARE * (moments.within + moments.between)) / 2)

    def papers_start(self, design: Design, sd_of_y: float, sd_of_cluster_means: float) -> np.ndarray:
        return np.full(self.n_groups, np.log(_START_SHARE * sd_of_y**2) / 2)

    def bounds(self, design: Design) -> list[tuple[float, float]]:
        return [LOG_SD_BOUNDS] * self.n_groups

    @property
    def priors(self) -> list[Prior]:
        return [self.prior] * self.n_groups

    def reparameterised(self, values: Values) -> Reparameterisation:
        floor = np.log(_MIN_SD_FOR_SEARCH * typical_residual_sd(values))
        lift = np.maximum(floor - values[self.name][:, 0], 0.0)
        return Reparameterisation(self, values[self.name] + lift[:, None], lambda step: lift + step)
