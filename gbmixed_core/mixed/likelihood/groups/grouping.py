"""Which levels each row and each cluster has: the part of the design that W is."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from gbmixed_core.compiled import kernel
from gbmixed_core.tables.ragged import ranges, starts_of

from .blocks import Blocks, Links, Memberships, Runs

# The most linked levels that are inverted at once, which costs their cube. A fit that boosts does that in
# every round. A search for the variances alone can afford more, and so can an answer.
USUAL_EXACT_LEVELS, MOST_EXACT_LEVELS = 500, 2_000


class LevelPriors(NamedTuple):
    """Independent normal priors for some levels, in place of N(0, σ²): what other clusters say of them."""

    keys: np.ndarray  # sorted
    mean: np.ndarray
    sd: np.ndarray

    @classmethod
    def none(cls) -> Self:
        return cls(*np.zeros((3, 0)))

    def at(self, keys: np.ndarray, usual_sd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the SD of each of these levels."""
        if not len(self.keys):
            return np.zeros(len(keys)), usual_sd
        place, is_found = find_keys(self.keys, keys)
        return np.where(is_found, self.mean[place], 0.0), np.where(is_found, self.sd[place], usual_sd)


def find_keys(known: np.ndarray, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each key's place among the `known` ones, which are sorted and not none; and whether it is there."""
    place = np.minimum(np.searchsorted(known, keys), len(known) - 1)
    return place, known[place] == keys


class RowPattern(NamedTuple):
    """Where a sparse (n, p) matrix has entries: row j at members[starts[j]:starts[j + 1]]."""

    starts: np.ndarray
    members: np.ndarray


@dataclass(frozen=True)
class Grouping:
    """The sparse indicator matrix W: the levels, each cluster's memberships, and each row's among them."""

    keys: np.ndarray  # (m,): sorted, unless some clusters are `discounted`
    factor: np.ndarray  # (m,): each level's grouping column
    row_starts: np.ndarray  # (c + 1,): as in the design
    member_starts: np.ndarray  # (c + 1,): cluster i has memberships member_starts[i]:member_starts[i + 1]
    level: np.ndarray  # (p,)
    row_members: np.ndarray  # (n, k)
    most_exact: int = USUAL_EXACT_LEVELS
    priors: LevelPriors | None = None
    message_weights: np.ndarray | None = None  # (c,): the power to which each cluster's message is raised

    @classmethod
    def of(cls, row_starts: np.ndarray, keys: np.ndarray, priors: LevelPriors | None = None) -> Self:
        """The grouping of rows that have these keys, (k, n). No two columns may have a key in common."""
        distinct, first, row_levels = np.unique(keys.T.ravel(), return_index=True, return_inverse=True)
        cluster = np.repeat(np.arange(len(row_starts) - 1), len(keys) * np.diff(row_starts))
        pairs, row_members = np.unique(cluster * len(distinct) + row_levels, return_inverse=True)
        member_cluster, level = np.divmod(pairs, len(distinct))
        member_starts = starts_of(np.bincount(member_cluster))
        by_row = row_members.reshape(-1, len(keys))
        return cls(distinct, first % len(keys), row_starts, member_starts, level, by_row, priors=priors)

    def kept_apart(self) -> Self:
        """The grouping as if no two clusters shared a level, and nothing else were known of any."""
        own_levels = np.arange(len(self.level))
        keys, factor = own_levels.astype(float), self.factor[self.level]
        return replace(
            self, keys=keys, factor=factor, level=own_levels, priors=None, most_exact=USUAL_EXACT_LEVELS
        )

    def discounted(self, weights: np.ndarray) -> Self:
        """The grouping in which each cluster's message has this weight, (c,).

        A cluster with less than the full weight gets its own copies of its levels, so that it cannot pull the
        others' Gaussian approximations either. The copies have the same keys, which its message then names.
        """
        is_apart = np.repeat(weights < 1, np.diff(self.member_starts))
        if not is_apart.any():
            return self
        numbers = np.where(is_apart, self.n_levels + np.arange(len(self.level)), self.level)
        _, first_member, level = np.unique(numbers, return_index=True, return_inverse=True)
        copied = self.level[first_member]
        return replace(
            self, keys=self.keys[copied], factor=self.factor[copied], level=level, message_weights=weights
        )

    @property
    def n_levels(self) -> int:
        return len(self.keys)

    @cached_property
    def row_levels(self) -> np.ndarray:
        """(n, k): each row's level in each column, as a place in `keys`."""
        return self.level[self.row_members]

    @cached_property
    def n_rows(self) -> np.ndarray:
        """(p,): the number of rows in each membership."""
        return np.bincount(self.row_members.ravel())

    @cached_property
    def blocks(self) -> Blocks:
        members = Memberships(self.member_starts, self.level, self.n_rows)
        return Blocks.of(members, self.n_levels, self.most_exact, self._shared_rows)

    def _shared_rows(self) -> Links:
        firsts, seconds = np.nonzero(~np.eye(self.row_members.shape[1], dtype=bool))
        first, second = self.row_members[:, firsts].ravel(), self.row_members[:, seconds].ravel()
        return Links(first, second, np.ones(len(first)))

    @cached_property
    def runs(self) -> Runs:
        return Runs.of(self.member_starts, self.level, self.blocks)

    @cached_property
    def cluster_components(self) -> np.ndarray:
        """(c,): numbered from 0. Clusters in different components are independent."""
        return np.unique(self.blocks.component[self.level[self.member_starts[:-1]]], return_inverse=True)[1]

    @cached_property
    def rows_by_member(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows of each membership end to end, and where each one's start."""
        order = np.argsort(self.row_members.ravel(), kind="stable")
        return order // self.row_members.shape[1], starts_of(self.n_rows)

    @cached_property
    def own_pattern(self) -> RowPattern:
        """The sparsity pattern of W, in which a row has its own levels."""
        n, k = self.row_members.shape
        return RowPattern(k * np.arange(n + 1), self.row_members.ravel())

    @cached_property
    def levels_in_cluster(self) -> np.ndarray:
        """(n,): how many levels each row's cluster has."""
        return np.repeat(np.diff(self.member_starts), np.diff(self.row_starts))

    @cached_property
    def full_pattern(self) -> RowPattern:
        """The pattern of K⁻¹W with the serial term, in which a row has every level of its cluster."""
        firsts = np.repeat(self.member_starts[:-1], np.diff(self.row_starts))
        return RowPattern(starts_of(self.levels_in_cluster), ranges(firsts, self.levels_in_cluster))

    @cached_property
    def prior_means(self) -> np.ndarray:
        """(n,): what the `priors` add to each row."""
        mean, _ = (self.priors or LevelPriors.none()).at(self.keys, np.ones(self.n_levels))
        return self.at_rows(mean[None])[0]

    def level_sds(self, sds: np.ndarray) -> np.ndarray:
        """(m,): each level's prior SD, which is its column's unless `priors` give another."""
        return (self.priors or LevelPriors.none()).at(self.keys, sds[self.factor])[1]

    def level_sums(self, columns: np.ndarray) -> np.ndarray:
        """Wᵀv for each row v of a (K, n) array."""
        return _level_sums(self.row_levels, columns, self.n_levels)

    def at_rows(self, effects: np.ndarray) -> np.ndarray:
        """Wb for each row b of a (K, m) array."""
        return _at_rows(self.row_levels, effects)

    def shares_levels(self, rows: np.ndarray) -> bool:
        """Whether any level occurs both in this mask of rows and outside it."""
        inside, outside = self.level_sums(np.array([rows, ~rows], float))
        return bool((inside * outside).any())


@kernel
def _level_sums(row_levels: np.ndarray, columns: np.ndarray, n_levels: int) -> np.ndarray:
    sums = np.zeros((len(columns), n_levels))
    for column in range(len(columns)):
        for j in range(len(row_levels)):
            for k in range(row_levels.shape[1]):
                sums[column, row_levels[j, k]] += columns[column, j]
    return sums


@kernel
def _at_rows(row_levels: np.ndarray, effects: np.ndarray) -> np.ndarray:
    values = np.zeros((len(effects), len(row_levels)))
    for column in range(len(effects)):
        for j in range(len(row_levels)):
            for k in range(row_levels.shape[1]):
                values[column, j] += effects[column, row_levels[j, k]]
    return values
