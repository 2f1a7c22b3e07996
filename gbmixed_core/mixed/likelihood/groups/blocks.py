"""Blocks of levels, within which the levels' system is inverted.

Levels that no chain of clusters links are independent. So one nested factor has a block for each level, and
clinicians within sites have one for each site. Where crossed factors link too many levels to invert at once,
those are cut into small blocks, each of the levels that are tied most closely.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from gbmixed_core.compiled import kernel
from gbmixed_core.tables.ragged import starts_of

SMALL_BLOCK = 32  # levels. Blocks of this size cost memory in proportion to the number of levels
_LARGEST_CUT = 256
_WEAKER_LINK = 0.5  # to share a cluster ties two levels less than to share a row
_WEAKEST_SHARE = 0.42  # of a level's rows. A weaker tie costs more in a block than it saves in iterations
_DIGITS = 9


class Memberships(NamedTuple):
    """Each cluster's memberships, end to end: the level of each, and how many rows it has."""

    starts: np.ndarray  # (c + 1,)
    level: np.ndarray  # (p,)
    n_rows: np.ndarray  # (p,)


class Links(NamedTuple):
    """Pairs of memberships, and the rows that tie them."""

    first: np.ndarray
    second: np.ndarray
    n_rows: np.ndarray


class Blocks(NamedTuple):
    """A partition of the m levels into blocks, and the layout of a matrix that is block-diagonal in them.

    Such a matrix is one flat array. Its entry for two levels a and b of one block is at row_starts[a] +
    places[b].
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
        """Put linked levels in one block, and cut the blocks if they would be too large to invert.

        They may take about as much memory as one block of `most_exact` levels, and a small one for each
        level. `shared_rows` gives the pairs of memberships that have rows in common, and is called only for a
        cut.
        """
        level, n_rows = members.level, members.n_rows
        largest = _largest_memberships(members.starts, n_rows)
        component = labels = _merged(level, level[largest], n_levels, n_levels)
        sizes, mean_size = np.bincount(component), most_exact**2 // max(n_levels, 1) + SMALL_BLOCK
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
    def has_large_block(self) -> bool:
        return len(self.levels) > 0 and bool(self.starts[-1] - self.starts[-2] > SMALL_BLOCK)

    @property
    def diagonal(self) -> np.ndarray:
        """(m,): where each level's own entry is."""
        return self.row_starts + self.places


class Runs(NamedTuple):
    """The memberships in runs, where a run is those of one cluster in one block.

    A dense block is read one level's row at a time, which keeps that row in the cache. So all but the first
    two fields are sorted by level.
    """

    members: np.ndarray  # (p,): run after run
    places: np.ndarray  # (p,): of their levels in the block
    by_level: np.ndarray  # (p,): the memberships
    row_starts: np.ndarray  # of their levels
    firsts: np.ndarray  # of their runs in `members`
    ends: np.ndarray

    @classmethod
    def of(cls, member_starts: np.ndarray, level: np.ndarray, blocks: Blocks) -> Self:
        cluster = np.repeat(np.arange(len(member_starts) - 1), np.diff(member_starts))
        pair = cluster * len(blocks.starts) + blocks.block[level]
        members = np.argsort(pair, kind="stable")
        is_first = np.diff(pair[members], prepend=-1) != 0
        starts, run = np.append(np.flatnonzero(is_first), len(level)), np.empty(len(level), np.int64)
        run[members] = np.cumsum(is_first) - 1
        by_level = np.argsort(level) if blocks.has_large_block else np.arange(len(level))
        places, row_starts = blocks.places[level[members]], blocks.row_starts[level[by_level]]
        indices = members, places, by_level, row_starts, starts[run[by_level]], starts[run[by_level] + 1]
        return cls(*(each.view(np.uint64) for each in indices))  # unsigned: no wrap-around checks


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
