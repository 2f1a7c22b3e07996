"""Frees the pilot's covariance to change from visit to visit, as MMRM's unstructured one does.

The pilot's Σ is taken to hold not for the residuals r, but for Ur:

    (Ur)_j = a(t_j) r_j + b(t_j) r_previous + c(t_j) r_first

where a, b and c are broken lines in time, with priors about 1, 0 and 0. So each visit gets a variance of its
own, and its own regressions on the visit before and on the baseline. U is triangular, as in
Pourahmadi (1999), and the likelihood is concave in its coefficients.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gbmixed_core.mixed.learners import Objective
from gbmixed_core.mixed.learners.gram import gram_matrix, stable_inverse
from gbmixed_core.tables import Clusters

_PRIOR_SD = 0.5
_NEWTON_STEPS = 8
_MOST_FALL = 0.5  # of a, in one step
_COST_OF_LAGS = 2  # in degrees of freedom at each visit


@dataclass(frozen=True)
class Antedependence:
    starts: np.ndarray  # of the clusters
    weights: np.ndarray  # (3, n): a, b and c at each row

    @classmethod
    def fit(
        cls, clusters: Clusters, hats: np.ndarray, objective: Objective, y: np.ndarray, columns: np.ndarray
    ) -> Self:
        """By restricted maximum likelihood, about the mean that has these `columns`."""
        solved, inverse = objective.hessian_times(columns), stable_inverse(gram_matrix(columns, objective))
        residuals = y - (inverse @ (columns @ objective.gradient)) @ columns
        leverages = np.einsum("kj,kj->j", inverse @ columns, solved)
        leverages += _COST_OF_LAGS * (1 / np.maximum(hats.sum(axis=1), 1)) @ hats
        degrees_of_freedom = (1 - leverages).clip(0, 1)

        unfitted = cls(clusters.starts, np.array([np.ones(len(residuals)), *[_has_lags(clusters)] * 2]))
        lagged = unfitted.weights * unfitted._lags(residuals)
        gram = gram_matrix((lagged[:, None] * hats).reshape(-1, len(residuals)), objective)
        coefficients = _maximise(gram, hats, degrees_of_freedom)
        return replace(unfitted, weights=unfitted.weights * (coefficients.reshape(3, -1) @ hats))

    def applied_to(self, objective: Objective, y: np.ndarray) -> Objective:
        """The objective whose curvature is UᵀHU."""

        def hessian_product(columns: np.ndarray) -> np.ndarray:
            own, previous, first = self._lags(columns)
            transformed = self.weights[0] * own + self.weights[1] * previous + self.weights[2] * first
            return self._transposed(objective.hessian_times(transformed))

        gradient = hessian_product(y[None])[0]
        return Objective(gradient, self.weights[0] ** 2 * objective.curvature, hessian_product)

    def _lags(self, values: np.ndarray) -> list[np.ndarray]:
        firsts = np.repeat(values[..., self.starts[:-1]], np.diff(self.starts), axis=-1)
        return [values, np.roll(values, 1, axis=-1), firsts]

    def _transposed(self, columns: np.ndarray) -> np.ndarray:
        own, of_previous, of_first = self.weights
        result = own * columns
        result[:, :-1] += of_previous[1:] * columns[:, 1:]
        result[:, self.starts[:-1]] += np.add.reduceat(of_first * columns, self.starts[:-1], axis=1)
        return result


def _has_lags(clusters: Clusters) -> np.ndarray:
    """(n,): all but first rows. Tied rows are sorted by their response, so a cluster with a tie has none."""
    is_later = np.ones(len(clusters.y), bool)
    is_later[clusters.starts[:-1]] = False
    is_tied = is_later & (np.diff(clusters.schema.times(clusters.x), prepend=np.nan) == 0)
    return is_later & clusters.to_rows(clusters.sums(is_tied) == 0)


def _maximise(gram: np.ndarray, hats: np.ndarray, degrees_of_freedom: np.ndarray) -> np.ndarray:
    """The θ that maximises −½ θᵀGθ + Σ_j df_j log a_j and its prior. Those of a come first."""
    of_a = slice(len(hats))
    prior_mean = 1.0 * (np.arange(len(gram)) < len(hats))
    theta = prior_mean
    for _ in range(_NEWTON_STEPS):
        by_row = hats / (theta[of_a] @ hats)
        gradient = -gram @ theta - (theta - prior_mean) / _PRIOR_SD**2
        gradient[of_a] += by_row @ degrees_of_freedom
        curvature = gram + np.eye(len(gram)) / _PRIOR_SD**2
        curvature[of_a, of_a] += (by_row * degrees_of_freedom) @ by_row.T
        step = np.linalg.solve(curvature, gradient)
        theta = theta + step / max(1.0, np.max(-step[of_a] / theta[of_a]) / _MOST_FALL)
    return theta
