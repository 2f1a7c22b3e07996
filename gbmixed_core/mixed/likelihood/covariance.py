"""Σ = K + Z G Zᵀ, factorised cluster by cluster. K is diag(R²), plus the serial term if there is one.

With further groups this is only Σ₀, on which `groups/` builds.
"""

from functools import cached_property

import numpy as np

from gbmixed_core.compiled import kernel

from .design import RANDOM_EFFECT, SERIAL, Design, Values
from .kalman import KalmanSmoother
from .log_sd import Noise
from .structure import CovarianceStructure


class Covariance:
    """The marginal covariance Σ at given values, factorised for solves and for its determinant.

    By Woodbury's identity Σ⁻¹ = K⁻¹ − K⁻¹Z V ZᵀK⁻¹. The attributes L, A and V are each (c, q, q). A row that
    is absent from `noise` has zeros in Σ⁻¹, and the rest is the inverse for the other rows alone.
    """

    def __init__(self, design: Design, structure: CovarianceStructure, values: Values, noise: Noise) -> None:
        self.design, self.structure = design, structure
        self.w, self._log_noise = noise
        self.L = structure.random_effect.factors(values[RANDOM_EFFECT])
        self.kalman = KalmanSmoother(design, values[SERIAL], self.w) if structure.serial else None
        self.smoothed_z = self.kalman.smooth(design.z) if self.kalman else None
        self.kz = self.smoothed_z.solved if self.smoothed_z else self.w * design.z  # K⁻¹Z
        self.A, self.V, self._log_det_M = _factorise(design.starts, design.z, self.kz, self.L)

    def solve(self, columns: np.ndarray) -> np.ndarray:
        """Σ⁻¹v for each row v of a (k, n) array."""
        return self.solve_with_effects(columns)[0]

    def solve_with_effects(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Σ⁻¹v as `solve` gives it, and the (c, q) random effects û = V ZᵀK⁻¹v of the last row v."""
        solved = self.kalman.smooth(columns).solved if self.kalman else self.w * columns
        effects = _remove_effects(self.design.starts, self.design.z, self.kz, self.V, solved)
        return solved, effects

    def less_level_effects(self, columns: np.ndarray, factors: np.ndarray | None = None) -> np.ndarray:
        """The columns unchanged, since without groups there are no levels' effects to subtract."""
        return columns

    @cached_property
    def diagonal(self) -> np.ndarray:
        """The diagonal of Σ⁻¹."""
        of_K = self.kalman.inverse_diagonal if self.kalman else self.w
        return _inverse_diagonal(self.design.starts, of_K, self.kz, self.V)

    @cached_property
    def _log_determinant(self) -> np.ndarray:
        by_row = self._log_noise + self.kalman.log_determinant if self.kalman else self._log_noise
        return self.design.cluster_sums(by_row) + self._log_det_M

    def log_likelihood(self, residual: np.ndarray, alpha: np.ndarray) -> np.ndarray:
        """For each cluster, −½ (log det 2πΣ + rᵀα), where α = Σ⁻¹r."""
        return -0.5 * (self._log_determinant + self.design.cluster_sums(residual * alpha))


@kernel
def _factorise(starts: np.ndarray, z: np.ndarray, kz: np.ndarray, L: np.ndarray) -> tuple[np.ndarray, ...]:
    """A = ZᵀK⁻¹Z, V = L M⁻¹ Lᵀ and log det M, where M = I + LᵀAL. G may be singular."""
    c, q = len(starts) - 1, len(z)
    A, V, log_det = np.zeros((c, q, q)), np.zeros((c, q, q)), np.zeros(c)
    AL, C, B = np.empty((q, q)), np.empty((q, q)), np.empty((q, q))
    for i in range(c):
        for a in range(q):
            for b in range(a + 1):
                total = 0.0
                for j in range(starts[i], starts[i + 1]):
                    total += z[a, j] * kz[b, j]
                A[i, a, b] = A[i, b, a] = total
        if q == 1:
            M = 1 + max(A[i, 0, 0], 0.0) * L[i, 0, 0] ** 2
            V[i, 0, 0], log_det[i] = L[i, 0, 0] ** 2 / M, np.log(M)
            continue
        for a in range(q):
            for b in range(q):
                AL[a, b] = 0.0
                for k in range(b, q):
                    AL[a, b] += A[i, a, k] * L[i, k, b]
        for a in range(q):  # M = CCᵀ and B = C⁻¹Lᵀ, row by row
            for b in range(a + 1):
                total = 0.0
                for k in range(a, q):
                    total += L[i, k, a] * AL[k, b]
                for k in range(b):
                    total -= C[a, k] * C[b, k]
                if a == b:
                    C[a, a] = np.sqrt(1 + max(total, 0.0))
                else:
                    C[a, b] = total / C[b, b]
            log_det[i] += 2 * np.log(C[a, a])
            for b in range(q):
                total = L[i, b, a]
                for k in range(a):
                    total -= C[a, k] * B[k, b]
                B[a, b] = total / C[a, a]
        for a in range(q):  # V = BᵀB
            for b in range(q):
                for k in range(q):
                    V[i, a, b] += B[k, a] * B[k, b]
    return A, V, log_det


@kernel
def _remove_effects(
    starts: np.ndarray, z: np.ndarray, kz: np.ndarray, V: np.ndarray, solved: np.ndarray
) -> np.ndarray:
    """Turn K⁻¹v into Σ⁻¹v = K⁻¹v − K⁻¹Z û in place, and return û for the last v."""
    c, q = len(starts) - 1, len(z)
    u, b = np.zeros((c, q)), np.empty(q)
    for k in range(len(solved)):
        v = solved[k]
        for i in range(c):
            first, end = np.uint64(starts[i]), np.uint64(starts[i + 1])  # unsigned: no wrap-around checks
            if q == 1:
                total = 0.0
                for j in range(first, end):
                    total += v[j]
                u[i, 0] = effect = V[i, 0, 0] * total
                for j in range(first, end):
                    v[j] -= kz[0, j] * effect
                continue
            for a in range(q):
                total = 0.0
                for j in range(first, end):
                    total += z[a, j] * v[j]
                b[a] = total
            for a in range(q):
                effect = 0.0
                for other in range(q):
                    effect += V[i, a, other] * b[other]
                u[i, a] = effect
                for j in range(first, end):
                    v[j] -= kz[a, j] * effect
    return u


@kernel
def _inverse_diagonal(starts: np.ndarray, of_K: np.ndarray, kz: np.ndarray, V: np.ndarray) -> np.ndarray:
    """The diagonal of Σ⁻¹ = K⁻¹ − K⁻¹Z V ZᵀK⁻¹, from that of K⁻¹."""
    diagonal = np.empty(len(of_K))
    for i in range(len(starts) - 1):
        for j in range(starts[i], starts[i + 1]):
            total = of_K[j]
            for a in range(len(kz)):
                for b in range(len(kz)):
                    total -= kz[a, j] * V[i, a, b] * kz[b, j]
            diagonal[j] = max(total, 0.0)
    return diagonal
