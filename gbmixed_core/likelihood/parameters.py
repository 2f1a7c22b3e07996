"""What the likelihood is given: the fixed design, and the unconstrained values that a fit changes."""

from dataclasses import dataclass
from functools import cache, cached_property
from math import isqrt

import numpy as np

from gbmixed_core.compiled import kernel

MEAN = "mean"  # (1, n): f
RANDOM_EFFECT = "random_effect"  # (q(q + 1)/2, c): the lower triangle of L, by rows
RESIDUAL = "residual"  # (1, n): log R
SERIAL = "serial"  # (2, c): the logs of the serial term's SD and range; absent without the term

Values = dict[str, np.ndarray]

# Keeps R positive and its square, and that square's inverse, well inside double precision.
_LEAST_LOG, _MOST_LOG = -16.0, 40.0


@dataclass(frozen=True)
class Design:
    starts: np.ndarray  # (c + 1,): cluster i is rows starts[i]:starts[i + 1], in time order
    y: np.ndarray  # (n,)
    z: np.ndarray  # (q, n); the first row is the intercept's ones
    time: np.ndarray | None
    log_diagonal: bool  # the log-Cholesky form: the values hold the logs of L's diagonal

    @property
    def n_clusters(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.diff(self.starts)

    @cached_property
    def cluster(self) -> np.ndarray:
        """(n,): each row's cluster."""
        return np.repeat(np.arange(self.n_clusters), self.sizes)

    @cached_property
    def gaps(self) -> np.ndarray:
        """(n,): the time since the cluster's previous row; infinite at its first."""
        assert self.time is not None
        gaps = np.diff(self.time, prepend=0.0)
        gaps[self.starts[:-1]] = np.inf
        return gaps

    def cluster_sums(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.cluster, values, self.n_clusters)


@cache
def triangle(q: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The row and column of each entry of the lower triangle, and which entries are on the diagonal."""
    rows, columns = np.tril_indices(q)
    return rows, columns, np.flatnonzero(rows == columns)


def cholesky_entries(parameters: np.ndarray, log_diagonal: bool) -> np.ndarray:
    """The lower triangle of each cluster's L, shaped like `parameters`."""
    if not log_diagonal:
        return parameters
    entries = parameters.copy()
    for k in triangle(isqrt(2 * len(parameters)))[2]:
        entries[k] = residual_sd(parameters[k])
    return entries


def cholesky_factors(parameters: np.ndarray, log_diagonal: bool) -> np.ndarray:
    """L for each cluster, shaped (c, q, q)."""
    q = isqrt(2 * len(parameters))
    rows, columns, _ = triangle(q)
    factors = np.zeros((parameters.shape[1], q, q))
    factors[:, rows, columns] = cholesky_entries(parameters, log_diagonal).T
    return factors


def cholesky_parameters(factor: np.ndarray, log_diagonal: bool) -> np.ndarray:
    """The inverse of `cholesky_factors` for one L, whose diagonal may have any sign, or be zero."""
    rows, columns, diagonal = triangle(len(factor))
    parameters = (factor * np.where(np.diag(factor) < 0, -1, 1))[rows, columns]
    if log_diagonal:
        parameters[diagonal] = np.log(np.maximum(parameters[diagonal], np.exp(_LEAST_LOG)))
    return parameters


def residual_sd(log_sd: np.ndarray) -> np.ndarray:
    return _exponentials(log_sd.ravel()).reshape(log_sd.shape)


def residual_weights(log_sd: np.ndarray, mask: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """w = 1/R², and log 2πR². Both are 0 outside `mask`, which removes a row exactly."""
    return _weights(log_sd, np.ones(len(log_sd), bool) if mask is None else mask)


@kernel
def _exponentials(logs: np.ndarray) -> np.ndarray:
    """Here and below, a run of equal values costs one exponential, so a constant variance costs nothing."""
    out, last, value = np.empty(len(logs)), np.nan, np.nan
    for j in range(len(logs)):
        if logs[j] != last:
            last, value = logs[j], np.exp(np.minimum(np.maximum(logs[j], _LEAST_LOG), _MOST_LOG))
        out[j] = value
    return out


@kernel
def _weights(log_sd: np.ndarray, mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    w, log_noise = np.empty(len(log_sd)), np.empty(len(log_sd))
    last = weight = log_variance = np.nan
    for j in range(len(log_sd)):
        if mask[j] and log_sd[j] != last:
            last, log_variance = log_sd[j], 2 * np.minimum(np.maximum(log_sd[j], _LEAST_LOG), _MOST_LOG)
            weight = np.exp(-log_variance)
        w[j], log_noise[j] = (weight, log_variance + np.log(2 * np.pi)) if mask[j] else (0.0, 0.0)
    return w, log_noise
