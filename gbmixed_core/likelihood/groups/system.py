"""The system in the levels that is left once the clusters are eliminated."""

from functools import cached_property

import numpy as np
from scipy import sparse

from gbmixed_core.compiled import kernel

from .blocks import Blocks, Runs
from .information import Information

_TOLERANCE = 1e-9  # of conjugate gradients, relative to the right-hand side
_MAX_ITERATIONS = 1_000
_TINY = 1e-300


class LevelSystem:
    """The levels' effects have the posterior covariance C = (Λ⁻¹ + A)⁻¹. `sd` is the root of Λ's diagonal.

    The matrix that is inverted is I + Λ½AΛ½, so a variance may be 0. If the blocks were cut, the means are
    still exact. But C then treats the blocks as independent, which makes the likelihood a lower bound.
    """

    def __init__(
        self, information: Information, level: np.ndarray, blocks: Blocks, runs: Runs, sd: np.ndarray
    ) -> None:
        self._information, self._level, self._blocks, self._runs, self.sd = (
            information,
            level,
            blocks,
            runs,
            sd,
        )
        matrix = information.in_blocks(level, blocks, runs, sd)
        matrix[blocks.diagonal] += 1
        self.log_determinant = blocks.invert(matrix)
        self.scaled_covariance = matrix  # that of b / sd, by blocks

    @property
    def shares_unknown(self) -> np.ndarray:
        """(m,): each level's posterior variance over its prior one."""
        return self.scaled_covariance[self._blocks.diagonal]

    def solve(self, scores: np.ndarray) -> np.ndarray:
        """Ch for each row h of a (K, m) array."""
        scaled = self.sd * scores
        if self._blocks.is_exact:
            return self.sd * self._blocks.times(self.scaled_covariance, scaled)
        return self.sd * self._conjugate_gradients(scaled)

    def by_cluster(self, loadings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For N, (p, q): CN over each cluster's memberships, (p, q), and each cluster's NᵀCN, (c, q, q)."""
        blocks, level, sd = self._blocks, self._level, self.sd[self._level, None]
        places = blocks.row_starts[level], blocks.places[level]
        n_clusters = len(self._information.starts) - 1
        product, forms = _by_cluster(self.scaled_covariance, *places, *self._runs, sd * loadings, n_clusters)
        return sd * product, forms

    @cached_property
    def _sparse(self) -> tuple[sparse.csr_array, ...]:
        S, H_transposed, M_transposed = self._information.as_sparse(self._level, len(self.sd))
        return S, H_transposed.T, M_transposed

    def _times(self, columns: np.ndarray) -> np.ndarray:
        S, H, M_transposed = self._sparse
        effects = np.ascontiguousarray((self.sd * columns).T)
        return columns + self.sd * (S @ effects - H @ (M_transposed @ effects)).T

    def _conjugate_gradients(self, targets: np.ndarray) -> np.ndarray:
        """For all the rows at once, with the blocks as the preconditioner."""
        solution, residual = np.zeros(targets.shape), targets.copy()
        direction = self._blocks.times(self.scaled_covariance, residual)
        size = np.vecdot(residual, direction)
        small_enough = _TOLERANCE**2 * size
        for _ in range(_MAX_ITERATIONS):
            if not (size > small_enough).any():
                break
            product = self._times(direction)
            step = (size / np.maximum(np.vecdot(direction, product), _TINY))[:, None]
            solution += step * direction
            residual -= step * product
            preconditioned = self._blocks.times(self.scaled_covariance, residual)
            earlier_size, size = size, np.vecdot(residual, preconditioned)
            direction = preconditioned + (size / np.maximum(earlier_size, _TINY))[:, None] * direction
        return solution


@kernel
def _by_cluster(
    covariance: np.ndarray,
    row_starts: np.ndarray,
    places: np.ndarray,
    run_members: np.ndarray,
    run_starts: np.ndarray,
    run_cluster: np.ndarray,
    loadings: np.ndarray,
    n_clusters: int,
) -> tuple[np.ndarray, np.ndarray]:
    q = loadings.shape[1]
    product, forms = np.empty(loadings.shape), np.zeros((n_clusters, q, q))
    for run in range(len(run_cluster)):
        members = run_members[run_starts[run] : run_starts[run + 1]]
        for member in members:
            for a in range(q):
                total = 0.0
                for partner in members:
                    total += covariance[row_starts[member] + places[partner]] * loadings[partner, a]
                product[member, a] = total
                for b in range(q):
                    forms[run_cluster[run], b, a] += loadings[member, b] * total
    return product, forms
