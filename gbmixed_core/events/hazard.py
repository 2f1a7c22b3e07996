"""A piecewise-exponential hazard for each cause, from the time of asking onwards."""

from typing import NamedTuple

import numpy as np

from gbmixed_core.mixed.learners import Function

LARGEST_LOG = 50.0


class Hazard(NamedTuple):
    """log h_cj(z) = coefficients[c, j] · z + trees[c](z), for cause c in piece j of the horizon.

    The last piece never ends. z is (k, n), as `Predictors` gives it.
    """

    cuts: np.ndarray  # (pieces + 1,): from 0 to the longest horizon in training
    coefficients: np.ndarray  # (causes, pieces, k)
    # (pieces, k, k): of the coefficients' mean over the causes and all pieces up to each, for a usual
    # cluster.
    covariances: np.ndarray
    trees: tuple[Function, ...] = ()

    @property
    def middles(self) -> np.ndarray:
        return (self.cuts[:-1] + self.cuts[1:]) / 2

    def log_rates(self, z: np.ndarray) -> np.ndarray:
        """(causes, pieces, n)."""
        linear = self.coefficients @ z
        return linear + self.of_trees(z)[:, None] if self.trees else linear

    def of_trees(self, z: np.ndarray) -> np.ndarray:
        """(causes, n)."""
        return np.array([trees(z) for trees in self.trees])

    def variances(self, z: np.ndarray) -> np.ndarray:
        """(pieces, n): of the log rates, from the coefficients' errors."""
        return np.array([((covariance @ z) * z).sum(axis=0) for covariance in self.covariances])


def time_in_pieces(cuts: np.ndarray, horizons: np.ndarray) -> np.ndarray:
    """(pieces, n): how much of each horizon falls into each piece."""
    lengths = np.append(np.diff(cuts)[:-1], np.inf)[:, None]
    return np.minimum(np.maximum(horizons - cuts[:-1, None], 0.0), lengths)


def increments(cuts: np.ndarray, log_rates: np.ndarray, horizons: np.ndarray) -> np.ndarray:
    """(causes, pieces, n): the cumulative hazard that each piece adds within each horizon."""
    return np.exp(np.minimum(np.maximum(log_rates, -LARGEST_LOG * 10), LARGEST_LOG)) * time_in_pieces(
        cuts, horizons
    )


def incidences(added: np.ndarray) -> np.ndarray:
    """(causes, n): the chance of each cause, given the `increments`."""
    of_all = added.sum(axis=0)
    is_free = np.exp(-np.vstack([0 * of_all[0], of_all[:-1].cumsum(axis=0)]))  # when each piece begins
    ends_within = -np.expm1(-of_all) / np.maximum(of_all, np.finfo(float).tiny)
    return (added * (is_free * ends_within)).sum(axis=1)
