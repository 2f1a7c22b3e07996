"""The inverse of a positive definite matrix that is block-diagonal."""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from gbmixed_core.compiled import kernel

from .blocks import SMALL_BLOCK, Blocks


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
