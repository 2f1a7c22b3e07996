"""The system in the levels that is left once the clusters are eliminated."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from gbmixed_core.compiled import kernel

from .blocks import SMALL_BLOCK, Blocks, Runs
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


class BlockInverse:
    """Solves with a block-diagonal matrix, and gives its determinant and inverse. It overwrites `matrix`.

    Solves and the determinant need only a Cholesky factor, at a third of the cost of an inverse. So the
    largest block is left as a factor until the entries are asked for.
    """

    def __init__(self, blocks: Blocks, matrix: np.ndarray) -> None:
        self._blocks, self._matrix, self.log_determinant = blocks, matrix, 0.0
        self._largest = matrix[:0].reshape(0, 0)
        self._is_inverted, first = False, 0
        for size, count in zip(*np.unique(np.diff(blocks.starts), return_counts=True), strict=True):
            stack = matrix[first : first + count * size**2].reshape(count, size, size)
            first += stack.size
            if size <= SMALL_BLOCK:
                self.log_determinant += _invert_small(stack)
                continue
            for block in stack:
                _invert_from_factor(self._largest)
                self.log_determinant += _factorise(block)
                self._largest = block

    @cached_property
    def entries(self) -> np.ndarray:
        """The inverse as one flat array, laid out as `Blocks` says."""
        _invert_from_factor(self._largest)
        self._is_inverted = True
        return self._matrix

    def times(self, columns: np.ndarray) -> np.ndarray:
        """The product with each row of a (K, m) array."""
        blocks, size = self._blocks, len(self._largest)
        product = _times(blocks.starts[:-1] if size else blocks.starts, blocks.levels, self._matrix, columns)
        if size:
            levels = blocks.levels[-size:]
            if self._is_inverted:
                product[:, levels] = columns[:, levels] @ self._largest
            else:
                product[:, levels] = lapack.dpotrs(self._largest.T, columns[:, levels].T, lower=True)[0].T
        return product


# LAPACK works in place on a block's transpose, whose layout is Fortran's.


def _factorise(block: np.ndarray) -> float:
    """Replace a block by its Cholesky factor, and return the log of its determinant."""
    factor, failed = lapack.dpotrf(block.T, lower=True, clean=False, overwrite_a=True)
    if failed:  # at absurd variances, which no search then returns to
        block[:] = np.nan
    return float(2 * np.log(factor.diagonal()).sum())


def _invert_from_factor(block: np.ndarray) -> None:
    if len(block):
        lapack.dpotri(block.T, lower=True, overwrite_c=True)
        _mirror_upper_triangle(block)


@kernel
def _invert_small(stack: np.ndarray) -> float:
    """Gauss–Jordan elimination of each matrix, which needs no pivoting since it is positive definite."""
    log_determinant, size = 0.0, stack.shape[1]
    for matrix in stack:
        for k in range(size):
            pivot = max(matrix[k, k], 1.0)  # as it is, but for rounding, in I plus a covariance matrix
            log_determinant += np.log(pivot)
            matrix[k, k] = 1.0
            for b in range(size):
                matrix[k, b] /= pivot
            for a in range(size):
                if a != k:
                    factor, matrix[a, k] = matrix[a, k], 0.0
                    for b in range(size):
                        matrix[a, b] -= factor * matrix[k, b]
    return log_determinant


@kernel
def _mirror_upper_triangle(matrix: np.ndarray) -> None:
    for a in range(len(matrix)):
        for b in range(a):
            matrix[a, b] = matrix[b, a]


@kernel
def _times(starts: np.ndarray, levels: np.ndarray, matrix: np.ndarray, columns: np.ndarray) -> np.ndarray:
    product = np.empty(columns.shape)
    for k in range(len(columns)):
        entry = 0
        for block in range(len(starts) - 1):
            for a in range(starts[block], starts[block + 1]):
                total = 0.0
                for b in range(starts[block], starts[block + 1]):
                    total += matrix[entry] * columns[k, levels[b]]
                    entry += 1
                product[k, levels[a]] = total
    return product
