"""K = diag(R²) + the Ornstein–Uhlenbeck covariance, inverted in linear time by a Kalman filter and smoother.

The process is s_j = φ_j s_{j-1} + η_j with φ_j = exp(−Δt_j / range) and Var η_j = σ²(1 − φ_j²). A cluster's
first row has φ = 0, so one pass over all rows serves every cluster. Tied visits have φ = 1.
The smoother's ρ and N are the r and N of Durbin and Koopman.
"""

from typing import NamedTuple

import numpy as np

from gbmixed_core.compiled import kernel

from .design import Design

_MAX_DECAY = 500.0  # of Δt / range; from here φ is taken as 0


class Smoothed(NamedTuple):
    """Columns v, each (k, n), passed through the filter and smoother."""

    solved: np.ndarray  # K⁻¹v
    filtered: np.ndarray  # E(s_j | v up to row j)
    rho: np.ndarray


class KalmanSmoother:
    """Applies K⁻¹ to columns, and gives log det K and the serial term's gradient and posterior.

    `parameters` are the logs of the serial term's SD and range, (2, c), and `w` is 1/R² at each row.
    """

    def __init__(self, design: Design, parameters: np.ndarray, w: np.ndarray) -> None:
        self.design = design
        self.w = w
        log_sd, log_range = parameters
        self.variance = np.exp(2 * log_sd)[design.cluster]
        self.decay = np.minimum(design.gaps * np.exp(-log_range)[design.cluster], _MAX_DECAY)
        self.phi = np.where(self.decay < _MAX_DECAY, np.exp(-self.decay), 0.0)
        self.innovation = -self.variance * np.expm1(-2 * self.decay)
        variances = _variances(self.phi, self.innovation, w)
        self.predicted, self.one_minus_gain, self.N, self.inverse_diagonal = variances

    @property
    def log_determinant(self) -> np.ndarray:
        """(n,): what each row adds to log det K beyond log R²."""
        return -np.log(self.one_minus_gain)

    def smooth(self, columns: np.ndarray) -> Smoothed:
        return Smoothed(*_smooth(self.phi, self.predicted, self.one_minus_gain, self.w, columns))

    def smooth_indicators(self, member_starts: np.ndarray, row_members: np.ndarray) -> np.ndarray:
        """The indicator of each of a cluster's levels, smoothed over that cluster alone.

        Returns K⁻¹v, the filtered state of the row above, and ρ, each with a row's levels side by side.
        """
        gains = self.phi, self.predicted, self.one_minus_gain, self.w
        return _smooth_indicators(self.design.starts, member_starts, row_members, *gains)

    def moments(self, residual: np.ndarray, z: Smoothed, covariance: np.ndarray) -> tuple[np.ndarray, ...]:
        """The two (n,) expectations that `gradient` needs. `residual` is r − Zû and `covariance` is V."""
        r = self.smooth(residual[None])
        return _moments(self.design.starts, r.rho[0], r.filtered[0], z.rho, z.filtered, covariance)

    def gradient(self, rho_rho: np.ndarray, rho_state: np.ndarray) -> np.ndarray:
        """(2, c): the log-likelihood's gradient for the logs of the SD and the range, from the `moments`.

        By Fisher's identity it is the score given the random effects, averaged over their posterior.
        """
        excess = rho_rho - self.N
        filtered_before = np.roll(self.predicted * self.one_minus_gain, 1)
        for_phi = rho_state + self.phi * (filtered_before - self.variance) * excess
        for_log_sd = self.design.cluster_sums(self.innovation * excess)
        for_log_range = self.design.cluster_sums(for_phi * self.phi * self.decay)
        return np.array([for_log_sd, for_log_range])

    def posterior(self, columns: np.ndarray) -> np.ndarray:
        """(n, 3 + k): the time, Var(s_j), Cov(s_j, s_{j+1}) and E(s_j), given u and each column as data."""
        assert self.design.time is not None
        smoothed = self.smooth(columns)
        means = self.phi * np.roll(smoothed.filtered, 1, axis=1) + self.predicted * smoothed.rho
        unexplained = 1 - self.predicted * self.N
        with_next = self.predicted * self.one_minus_gain * np.roll(self.phi * unexplained, -1)
        return np.column_stack([self.design.time, self.predicted * unexplained, with_next, *means])


@kernel
def _variances(phi: np.ndarray, innovation: np.ndarray, w: np.ndarray) -> tuple[np.ndarray, ...]:
    """The predicted variance Var(s_j | earlier rows), one minus the gain, N, and the diagonal of K⁻¹."""
    n = len(phi)
    predicted, one_minus_gain, N, diagonal = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    filtered = 0.0
    for j in range(n):
        predicted[j] = phi[j] * phi[j] * filtered + innovation[j]
        one_minus_gain[j] = 1 / (1 + w[j] * predicted[j])
        filtered = predicted[j] * one_minus_gain[j]
    later = 0.0
    for j in range(n - 1, -1, -1):
        precision = w[j] * one_minus_gain[j]
        diagonal[j] = precision + (predicted[j] * precision) ** 2 * later
        N[j] = precision + one_minus_gain[j] ** 2 * later
        later = phi[j] * phi[j] * N[j]
    return predicted, one_minus_gain, N, diagonal


@kernel
def _smooth(
    phi: np.ndarray, predicted: np.ndarray, one_minus_gain: np.ndarray, w: np.ndarray, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The fields of `Smoothed`: the filter runs forwards, and then the smoother backwards."""
    solved, filtered, rho = np.empty(columns.shape), np.empty(columns.shape), np.empty(columns.shape)
    for k in range(len(columns)):
        state = 0.0
        for j in range(len(phi)):
            state *= phi[j]
            solved[k, j] = w[j] * one_minus_gain[j] * (columns[k, j] - state)
            state += predicted[j] * solved[k, j]
            filtered[k, j] = state
        later = 0.0
        for j in range(len(phi) - 1, -1, -1):
            rho[k, j] = solved[k, j] + one_minus_gain[j] * later
            solved[k, j] -= predicted[j] * w[j] * one_minus_gain[j] * later
            later = phi[j] * rho[k, j]
    return solved, filtered, rho


@kernel
def _smooth_indicators(
    starts: np.ndarray,
    member_starts: np.ndarray,
    row_members: np.ndarray,
    phi: np.ndarray,
    predicted: np.ndarray,
    one_minus_gain: np.ndarray,
    w: np.ndarray,
) -> np.ndarray:
    """(3, entries): the work of `KalmanSmoother.smooth_indicators`, one cluster at a time."""
    out, entry = np.empty((3, np.sum(np.diff(starts) * np.diff(member_starts)))), 0
    for i in range(len(starts) - 1):
        rows, n_rows = slice(starts[i], starts[i + 1]), starts[i + 1] - starts[i]
        indicators = np.zeros((member_starts[i + 1] - member_starts[i], n_rows))
        for j in range(n_rows):
            for member in row_members[starts[i] + j]:
                indicators[member - member_starts[i], j] = 1.0
        solved, filtered, rho = _smooth(phi[rows], predicted[rows], one_minus_gain[rows], w[rows], indicators)
        for j in range(n_rows):
            for k in range(len(indicators)):
                out[0, entry] = solved[k, j]
                out[1, entry] = filtered[k, max(j - 1, 0)]
                out[2, entry] = rho[k, j]
                entry += 1
    return out


@kernel
def _moments(
    starts: np.ndarray,
    rho: np.ndarray,
    state: np.ndarray,
    z_rho: np.ndarray,
    z_state: np.ndarray,
    V: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """E(ρ_j²), and E(ρ_j times the filtered state of row j − 1), over u ~ N(û, V)."""
    rho_rho, rho_state = np.empty(len(rho)), np.empty(len(rho))
    for i in range(len(starts) - 1):
        for j in range(starts[i], starts[i + 1]):
            before = max(j - 1, starts[i])
            rho_rho[j], rho_state[j] = rho[j] * rho[j], rho[j] * state[before]
            for a in range(len(z_rho)):
                for b in range(len(z_rho)):
                    rho_rho[j] += z_rho[a, j] * V[i, a, b] * z_rho[b, j]
                    rho_state[j] += z_rho[a, j] * V[i, a, b] * z_state[b, before]
    return rho_rho, rho_state
