"""The system in the levels that is left once the clusters are eliminated."""

from functools import cached_property

import numpy as np
from scipy import sparse

from gbmixed_core.compiled import kernel

from .block_inverse import BlockInverse
from .blocks import Blocks, Runs
from .information import Information

_TOLERANCE = 1e-9  # of conjugate gradients, relative to the right-hand side
_MAX_ITERATIONS = 1_000
_TINY = 1e-300


class LevelSystem:
    """Solves with C = (Λ⁻¹ + A)⁻¹, the posterior covariance of the levels' effects. `sd` is Λ½, (m,).

    The matrix that is inverted is I + Λ½AΛ½, so a variance may be 0. If the blocks were cut, the means are
    still exact. But C then treats the blocks as independent, which makes the likelihood a lower bound.
    """

    def __init__(
        self, information: Information, level: np.ndarray, blocks: Blocks, runs: Runs, sd: np.ndarray
    ) -> None:
        self._information, self._level, self._blocks, self._runs = information, level, blocks, runs
        self.sd = sd
        matrix = information.in_blocks(level, blocks, runs, sd)
        matrix[blocks.diagonal] += 1
        self._inverse = BlockInverse(blocks, matrix)
        self.log_determinant = self._inverse.log_determinant

    @property
    def scaled_covariance(self) -> np.ndarray:
        """The posterior covariance of b / sd, as a flat block-diagonal matrix."""
        return self._inverse.entries

    @property
    def shares_unknown(self) -> np.ndarray:
        """(m,): each level's posterior variance over its prior one."""
        return self.scaled_covariance[self._blocks.diagonal]

    def solve(self, scores: np.ndarray) -> np.ndarray:
        """Ch for each row h of a (K, m) array."""
        scaled = self.sd * scores
        if self._blocks.is_exact:
            return self.sd * self._inverse.times(scaled)
        return self.sd * self._conjugate_gradients(scaled)

    def by_cluster(self, loadings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For N, (p, q): CN over each cluster's memberships, (p, q), and each cluster's NᵀCN, (c, q, q)."""
        sd, runs = self.sd[self._level], self._runs
        product = np.column_stack(
            [
                sd * _times_runs(self.scaled_covariance, *runs[1:], (sd * each)[runs.members])
                for each in loadings.T
            ]
        )
        forms = np.add.reduceat(loadings[:, :, None] * product[:, None, :], self._information.starts[:-1])
        return product, forms

    @cached_property
    def _sparse(self) -> tuple[sparse.csr_array, ...]:
        S, H_transposed, M_transposed = self._information.as_sparse(self._level, len(self.sd))
        return S, H_transposed.T, M_transposed

    def _times(self, columns: np.ndarray) -> np.ndarray:
        S, H, M_transposed = self._sparse
        effects = np.ascontiguousarray((self.sd * columns).T)
        return columns + self.sd * (S @ effects - H @ (M_transposed @ effects)).T

    def _conjugate_gradients(self, targets: np.ndarray) -> np.ndarray:
        """Solve (I + Λ½AΛ½)v = t for each row t of `targets`, with the blocks as the preconditioner."""
        solution, residual = np.zeros(targets.shape), targets.copy()
        direction = self._inverse.times(residual)
        size = np.vecdot(residual, direction)
        small_enough = _TOLERANCE**2 * size
        for _ in range(_MAX_ITERATIONS):
            if not (size > small_enough).any():
                break
            product = self._times(direction)
            step = (size / np.maximum(np.vecdot(direction, product), _TINY))[:, None]
            solution += step * direction
            residual -= step * product
            preconditioned = self._inverse.times(residual)
            earlier_size, size = size, np.vecdot(residual, preconditioned)
            direction = preconditioned + (size / np.maximum(earlier_size, _TINY))[:, None] * direction
        return solution


@kernel
def _times_runs(
    matrix: np.ndarray,
    places: np.ndarray,
    by_level: np.ndarray,
    row_starts: np.ndarray,
    firsts: np.ndarray,
    ends: np.ndarray,
    by_run: np.ndarray,
) -> np.ndarray:
    """(p,): the product of each of the `Runs` with its part of the matrix."""
    product = np.empty(len(by_level))
    for k, member in enumerate(by_level):
        row, total = row_starts[k], 0.0
        for partner in range(firsts[k], ends[k]):
            total += matrix[row + places[partner]] * by_run[partner]
        product[member] = total
    return product
