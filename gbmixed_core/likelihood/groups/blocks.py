"""Blocks of levels, within which the levels' system is inverted.

Levels that no chain of clusters links are independent. So one nested factor has a block for each level, and
clinicians within sites have one for each site. Where crossed factors link too many levels to invert at once,
those are cut into small blocks, each of the levels that are tied most closely.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import lapack

from gbmixed_core.compiled import kernel

from .ragged import starts_of

_SMALL_BLOCK = 32  # levels. Blocks of this size cost memory in proportion to the number of levels
_LARGEST_CUT = 256
_WEAKER_LINK = 0.5  # to share a cluster ties two levels less than to share a row
_WEAKEST_SHARE = 0.42  # of a level's rows. A weaker tie costs more in a block than it saves in iterations
_DIGITS = 9


class Memberships(NamedTuple):
    starts: np.ndarray  # (c + 1,)
    level: np.ndarray  # (p,)
    n_rows: np.ndarray  # (p,)


class Links(NamedTuple):
    """Pairs of memberships, and the rows that tie them."""

    first: np.ndarray
    second: np.ndarray
    n_rows: np.ndarray


class Blocks(NamedTuple):
    """A block-diagonal matrix is one flat array. Its entry for two levels a and b of one block is at
    row_starts[a] + places[b].
    """

    block: np.ndarray  # (m,): each level's. They are numbered from the smallest to the largest
    places: np.ndarray  # (m,): within that block
    row_starts: np.ndarray  # (m,)
    levels: np.ndarray  # (m,): sorted by block
    starts: np.ndarray  # (blocks + 1,): of each block in `levels`
    component: np.ndarray  # (m,): levels have the same if a chain of clusters links them
    is_exact: bool  # whether the blocks are the components

    @classmethod
    def of(
        cls, members: Memberships, n_levels: int, most_exact: int, shared_rows: Callable[[], Links]
    ) -> Self:
        """They take about as much memory as one block of `most_exact` levels, and a small one for each level.

        `shared_rows` gives the pairs of memberships that have rows in common, if any must be cut.
        """
        level, n_rows = members.level, members.n_rows
        largest = _largest_memberships(members.starts, n_rows)
        component = labels = _merged(level, level[largest], n_levels, n_levels)
        sizes, mean_size = np.bincount(component), most_exact**2 // max(n_levels, 1) + _SMALL_BLOCK
        is_exact = bool(sizes @ sizes <= mean_size * n_levels + n_levels)
        if not is_exact:
            in_one_cluster = Links(np.arange(len(level)), largest, _WEAKER_LINK * n_rows)
            links = Links(*map(np.concatenate, zip(shared_rows(), in_one_cluster, strict=True)))
            labels = _merged(*_by_strength(links, members, n_levels), n_levels, min(mean_size, _LARGEST_CUT))

        size_of_level = np.bincount(labels)[labels]
        levels = np.lexsort((labels, size_of_level))
        is_first = np.diff(labels[levels], prepend=-1) != 0
        starts = np.append(np.flatnonzero(is_first), n_levels)
        block, places, row_starts = np.empty((3, n_levels), np.int64)
        block[levels] = np.cumsum(is_first) - 1
        places[levels] = np.arange(n_levels) - starts[block[levels]]
        row_starts[levels] = starts_of(size_of_level[levels])[:-1]
        return cls(block, places, row_starts, levels, starts, component, is_exact)

    @property
    def n_entries(self) -> int:
        return int(np.sum(np.diff(self.starts) ** 2))

    @property
    def diagonal(self) -> np.ndarray:
        """(m,): where each level's own entry is."""
        return self.row_starts + self.places

    def invert(self, matrix: np.ndarray) -> float:
        """In place, for a positive definite matrix. Returns the log of its determinant."""
        log_determinant, first = 0.0, 0
        for size, count in zip(*np.unique(np.diff(self.starts), return_counts=True), strict=True):
            stack = matrix[first : first + count * size**2].reshape(count, size, size)
            first += stack.size
            if size <= _SMALL_BLOCK:
                log_determinant += _invert_small(stack)
            else:
                log_determinant += sum(map(_invert_large, stack))
        return log_determinant

    def times(self, matrix: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The product with each row of a (K, m) array."""
        last = self.levels[self.starts[-2] :] if len(self.levels) else self.levels
        n_small = len(self.starts) - 1 - (len(last) > _SMALL_BLOCK)
        product = _times(self.starts[: n_small + 1], self.levels, matrix, columns)
        if len(last) > _SMALL_BLOCK:  # BLAS is quicker
            product[:, last] = columns[:, last] @ matrix[-(len(last) ** 2) :].reshape(len(last), -1)
        return product


class Runs(NamedTuple):
    """The memberships of one cluster in one block: run r is members[starts[r]:starts[r + 1]]."""

    members: np.ndarray
    starts: np.ndarray
    cluster: np.ndarray  # of each run

    @classmethod
    def of(cls, member_starts: np.ndarray, block: np.ndarray) -> Self:
        """`block` is that of each membership's level."""
        cluster = np.repeat(np.arange(len(member_starts) - 1), np.diff(member_starts))
        pair = cluster * (block.max(initial=0) + 1) + block
        members = np.argsort(pair, kind="stable")
        firsts = np.flatnonzero(np.diff(pair[members], prepend=-1))
        return cls(members, np.append(firsts, len(members)), cluster[firsts])


@kernel
def _largest_memberships(starts: np.ndarray, n_rows: np.ndarray) -> np.ndarray:
    """(p,): for each membership, the one of the same cluster that has the most rows."""
    largest = np.empty(len(n_rows), np.int64)
    for i in range(len(starts) - 1):
        best = starts[i]
        for member in range(starts[i], starts[i + 1]):
            if n_rows[member] > n_rows[best]:
                best = member
        largest[starts[i] : starts[i + 1]] = best
    return largest


def _by_strength(links: Links, members: Memberships, n_levels: int) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of levels, from those whose links make up the largest share of the first one's rows."""
    first, second = members.level[links.first], members.level[links.second]
    is_link = first != second
    pairs, pair = np.unique(first[is_link] * n_levels + second[is_link], return_inverse=True)
    first, second = np.divmod(pairs, n_levels)
    shares = np.bincount(pair, links.n_rows[is_link]) / np.bincount(members.level, members.n_rows)[first]
    order = np.argsort(-shares.round(_DIGITS), kind="stable")  # so that the order of the sums cannot matter
    order = order[shares[order] > _WEAKEST_SHARE]
    return first[order], second[order]


@kernel
def _merged(first: np.ndarray, second: np.ndarray, n_levels: int, largest: int) -> np.ndarray:
    """(m,): a label for each set that union–find makes of these pairs. No set grows beyond `largest`."""
    parent, size = np.arange(n_levels), np.ones(n_levels, np.int64)
    for k in range(len(first)):
        a, b = _root(parent, first[k]), _root(parent, second[k])
        if a != b and size[a] + size[b] <= largest:
            if size[a] > size[b]:
                a, b = b, a
            parent[a] = b
            size[b] += size[a]
    for level in range(n_levels):
        parent[level] = _root(parent, level)
    return parent


@kernel
def _root(parent: np.ndarray, level: int) -> int:
    while parent[level] != level:
        parent[level] = parent[parent[level]]
        level = parent[level]
    return level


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


def _invert_large(matrix: np.ndarray) -> float:
    # LAPACK works in place on the transpose, whose layout is Fortran's.
    factor, failed = lapack.dpotrf(matrix.T, lower=True, clean=False, overwrite_a=True)
    if failed:  # at absurd variances, which no search then returns to
        matrix[:] = np.nan
        return np.nan
    log_determinant = 2 * np.log(factor.diagonal()).sum()
    lapack.dpotri(factor, lower=True, overwrite_c=True)
    _mirror_upper_triangle(matrix)
    return float(log_determinant)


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
