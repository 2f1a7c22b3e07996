"""ZGZᵀ: each cluster's random intercept and slopes, with G = LLᵀ."""

from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from gbmixed_core.mixed.likelihood.design import RANDOM_EFFECT, Design, Values
from gbmixed_core.mixed.likelihood.log_sd import MIN_LOG_SD, sd_from_log

from .residual import typical_residual_sd
from .term import CovarianceTerm, Moments, Prior, Reparameterisation

# Where L's diagonal is 0, the gradient and the curvature vanish whatever the data say. These floors, as
# shares of R, keep a fit from starting there, or from taking steps that are too short to leave.
_MIN_DIAGONAL_FOR_SEARCH = 0.05
_MIN_DIAGONAL_FOR_BOOSTING = 0.1
_MIN_STEP_LIMIT = 0.3
_LEAST_VARIANCE = 1e-10  # which lets a singular G be factorised


class _Triangle(NamedTuple):
    rows: np.ndarray  # of L, for each parameter
    columns: np.ndarray
    diagonal: np.ndarray  # the parameters that are on the diagonal


@cache
def _lower_triangle(q: int) -> _Triangle:
    rows, columns = np.tril_indices(q)
    return _Triangle(rows, columns, np.flatnonzero(rows == columns))


@dataclass(frozen=True)
class RandomEffects(CovarianceTerm):
    """The random effects' covariance G. Its parameters are the paper's vech(L), taken row by row."""

    n_effects: int  # q
    log_diagonal: bool  # the log-Cholesky form: the parameters hold the logs of L's diagonal
    is_zero: bool = False  # G is held at 0, which needs the plain form
    prior_sd: float = np.inf  # of a normal prior on each entry of L

    name = RANDOM_EFFECT
    by_row = False
    has_covariates = True

    @property
    def n_parameters(self) -> int:
        return self.n_effects * (self.n_effects + 1) // 2

    @property
    def is_estimated(self) -> bool:
        return not self.is_zero

    @property
    def diagonal_parameters(self) -> np.ndarray:
        return _lower_triangle(self.n_effects).diagonal

    def factor_entries(self, parameters: np.ndarray) -> np.ndarray:
        """The lower triangle of each cluster's L, shaped like `parameters`."""
        if not self.log_diagonal:
            return parameters
        entries = parameters.copy()
        for k in self.diagonal_parameters:
            entries[k] = sd_from_log(parameters[k])
        return entries

    def factors(self, parameters: np.ndarray) -> np.ndarray:
        """(c, q, q): each cluster's L."""
        triangle = _lower_triangle(self.n_effects)
        L = np.zeros((parameters.shape[1], self.n_effects, self.n_effects))
        L[:, triangle.rows, triangle.columns] = self.factor_entries(parameters).T
        return L

    def level_of(self, L: np.ndarray) -> np.ndarray:
        """The inverse of `factors` for one L, whose diagonal may have any sign, or be zero."""
        triangle = _lower_triangle(self.n_effects)
        column_signs = np.where(np.diag(L) < 0, -1, 1)
        level = (L * column_signs)[triangle.rows, triangle.columns]
        if self.log_diagonal:
            level[triangle.diagonal] = np.log(np.maximum(level[triangle.diagonal], np.exp(MIN_LOG_SD)))
        return level

    def covariance(self, parameters: np.ndarray, transform: np.ndarray | None = None) -> np.ndarray:
        """(c, q, q): each cluster's G. With a matrix T, the covariance TGTᵀ of the effects Tu."""
        L = self.factors(parameters)
        if transform is not None:
            L = transform @ L
        return L @ L.mT

    def widened(self, parameters: np.ndarray, added: np.ndarray) -> np.ndarray:
        """The parameters with (c,) variances added to those of the intercepts."""
        parameters, clusters = parameters.copy(), np.flatnonzero(added)
        G = self.covariance(parameters[:, clusters]) + _LEAST_VARIANCE * np.eye(self.n_effects)
        G[:, 0, 0] += added[clusters]
        triangle = _lower_triangle(self.n_effects)
        entries = np.linalg.cholesky(G)[:, triangle.rows, triangle.columns].T
        if self.log_diagonal:
            entries[triangle.diagonal] = np.log(entries[triangle.diagonal])
        parameters[:, clusters] = entries
        return parameters

    def mean_variance(self, parameters: np.ndarray, z: np.ndarray) -> float:
        """The mean over clusters of zᵀGz, for one vector z."""
        triangle = _lower_triangle(self.n_effects)
        by_entry = np.zeros((self.n_effects, self.n_parameters))  # Lᵀz is linear in the entries of L
        by_entry[triangle.columns, np.arange(self.n_parameters)] = z[triangle.rows]
        loadings = by_entry @ self.factor_entries(parameters)
        return float(np.vdot(loadings, loadings) / parameters.shape[1])

    def start(self, moments: Moments) -> np.ndarray:
        variances = np.full(self.n_effects, moments.within / self.n_effects)
        variances[0] = moments.between
        return self._uncorrelated(np.sqrt(variances))

    def papers_start(self, design: Design, sd_of_y: float, sd_of_cluster_means: float) -> np.ndarray:
        return self._uncorrelated(np.full(self.n_effects, sd_of_cluster_means))

    def bounds(self, design: Design) -> list[tuple[float, float]]:
        return [(-np.inf, np.inf)] * self.n_parameters

    @property
    def priors(self) -> list[Prior]:
        logs = self.diagonal_parameters.tolist() if self.log_diagonal else []
        return [Prior(sd=self.prior_sd, is_log=k in logs) for k in range(self.n_parameters)]

    def reparameterised(self, values: Values) -> Reparameterisation:
        """A constant G is sought as a plain Cholesky factor, in which a singular G is an ordinary point."""
        parameters = values[self.name]
        if np.ptp(parameters, axis=1).any():
            return super().reparameterised(values)
        plain = replace(self, log_diagonal=False)
        L = self.factors(parameters[:, :1])[0]
        floor = _MIN_DIAGONAL_FOR_SEARCH * typical_residual_sd(values)
        np.fill_diagonal(L, np.maximum(np.abs(np.diag(L)), floor))
        start = plain.level_of(L)

        def to_shift(step: np.ndarray) -> np.ndarray:
            found = plain.factors((start + step)[:, None])[0]
            return self.level_of(found) - parameters[:, 0]

        return Reparameterisation(plain, start[:, None] + np.zeros_like(parameters), to_shift)

    def step_limits(self, values: Values) -> np.ndarray:
        """A logarithm may move by 1, and any other entry by about the SD of the effect in its row."""
        mean_L = self.factors(values[self.name].mean(axis=1, keepdims=True))[0]
        effect_sds = np.maximum(np.linalg.norm(mean_L, axis=1), _MIN_STEP_LIMIT * typical_residual_sd(values))
        limits = effect_sds[_lower_triangle(self.n_effects).rows]
        if self.log_diagonal:
            limits[self.diagonal_parameters] = 1.0
        return limits

    def boosting_start(self, values: Values) -> np.ndarray:
        L = self.factors(values[self.name][:, :1])[0]
        floor = _MIN_DIAGONAL_FOR_BOOSTING * typical_residual_sd(values)
        np.fill_diagonal(L, np.maximum(np.diag(L), floor))
        return self.level_of(L)

    def _uncorrelated(self, sds: np.ndarray) -> np.ndarray:
        return np.zeros(self.n_parameters) if self.is_zero else self.level_of(np.diag(sds))
