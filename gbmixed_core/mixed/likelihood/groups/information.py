"""What each cluster adds to A = WᵀΣ₀⁻¹W, kept as a sparse matrix less one of rank q."""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from gbmixed_core.compiled import kernel
from gbmixed_core.tables.ragged import starts_of

from .blocks import Blocks, Links, Runs
from .grouping import Grouping, RowPattern

_TINY = 1e-300


class Information(NamedTuple):
    """Each cluster's Fisher information on the effects of its own levels.

    Over a cluster's memberships, A = S − HMᵀ, with S = WᵀK⁻¹W, H = WᵀK⁻¹Z and M = HV.

    M also says how the cluster's effects follow the levels': given b, their mean is û − Mᵀb.
    """

    starts: np.ndarray  # (c + 1,): of each cluster's memberships
    H: np.ndarray  # (p, q)
    M: np.ndarray  # (p, q)
    pair_starts: np.ndarray  # (p + 1,): S, by rows
    partners: np.ndarray
    pair_values: np.ndarray

    @classmethod
    def of(
        cls, grouping: Grouping, pattern: RowPattern, solved: np.ndarray, z: np.ndarray, V: np.ndarray
    ) -> Self:
        """`solved` has the entries of K⁻¹W."""
        starts = grouping.member_starts
        return cls(starts, *_accumulate(starts, *grouping.rows_by_member, *pattern, solved, z, V))

    @property
    def member_cluster(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    @property
    def pair_owners(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.H)), np.diff(self.pair_starts))

    @property
    def diagonal(self) -> np.ndarray:
        """(p,): the diagonal of each cluster's A."""
        return np.maximum(self._diagonal_of_S - np.einsum("pa,pa->p", self.H, self.M), 0.0)

    @property
    def _diagonal_of_S(self) -> np.ndarray:
        is_own = self.pair_owners == self.partners
        return np.bincount(self.partners[is_own], self.pair_values[is_own], len(self.H))

    def weighted(self, by_member: np.ndarray) -> Self:
        """With each cluster's A multiplied by its weight. Its own effects follow the levels' as before."""
        pair_values = self.pair_values * by_member[self.pair_owners]
        return self._replace(H=self.H * by_member[:, None], pair_values=pair_values)

    def links(self, n_rows: np.ndarray) -> Links:
        """The ties between memberships. S shows about how many rows each shares with each other one."""
        owners = self.pair_owners
        shares = self.pair_values / np.maximum(self._diagonal_of_S, _TINY)[owners]
        return Links(owners, self.partners, n_rows[owners] * shares.clip(0, 1))

    def times(self, by_member: np.ndarray) -> np.ndarray:
        """(p,): each cluster's own A times its part of this vector."""
        product = np.bincount(self.pair_owners, self.pair_values * by_member[self.partners], len(self.H))
        cluster = self.member_cluster
        for H, M in zip(self.H.T, self.M.T, strict=True):
            product = product - H * np.bincount(cluster, M * by_member)[cluster]
        return product

    def in_blocks(self, level: np.ndarray, blocks: Blocks, runs: Runs, sd: np.ndarray) -> np.ndarray:
        """Λ½AΛ½ as a flat block-diagonal matrix, where A is summed over the clusters and `sd` is Λ½."""
        matrix = np.zeros(blocks.n_entries)
        by_member = blocks.block[level], blocks.row_starts[level], blocks.places[level], sd[level]
        _add_pairs(matrix, *by_member, self.pair_starts, self.partners, self.pair_values)
        for H, M in zip(self.H.T, self.M.T, strict=True):
            _subtract_outer_products(matrix, *runs[1:], sd[level] * H, (sd[level] * M)[runs.members])
        return matrix

    def as_sparse(self, level: np.ndarray, n_levels: int) -> tuple[sparse.csr_array, ...]:
        """The sum over the clusters: S, (m, m), and Hᵀ and Mᵀ, each (qc, m)."""
        pairs = level[self.pair_owners], level[self.partners]
        S = sparse.csr_array((self.pair_values, pairs), shape=(n_levels, n_levels))
        q = self.H.shape[1]
        pattern = np.tile(level, q), starts_of(np.tile(np.diff(self.starts), q))
        shape = q * (len(self.starts) - 1), n_levels
        return S, *(sparse.csr_array((each.T.ravel(), *pattern), shape=shape) for each in (self.H, self.M))


@kernel
def _accumulate(
    starts: np.ndarray,
    rows: np.ndarray,
    row_starts: np.ndarray,
    entry_starts: np.ndarray,
    entry_members: np.ndarray,
    solved: np.ndarray,
    z: np.ndarray,
    V: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """H, M and S. A row of S is the sum of the rows of K⁻¹W that have its membership."""
    p, q = starts[-1], len(z)
    H, M = np.zeros((p, q)), np.zeros((p, q))
    for j in range(len(entry_starts) - 1):
        for entry in range(entry_starts[j], entry_starts[j + 1]):
            for a in range(q):
                H[entry_members[entry], a] += solved[entry] * z[a, j]

    most_pairs = 0
    for i in range(len(V)):
        for member in range(starts[i], starts[i + 1]):
            for a in range(q):
                for b in range(q):
                    M[member, a] += H[member, b] * V[i, b, a]
            j = rows[row_starts[member]]
            n_entries = (row_starts[member + 1] - row_starts[member]) * (
                entry_starts[j + 1] - entry_starts[j]
            )
            most_pairs += min(n_entries, starts[i + 1] - starts[i])

    pair_starts, partners, values = (
        np.zeros(p + 1, np.int64),
        np.empty(most_pairs, np.int64),
        np.zeros(most_pairs),
    )
    pair_with, n_pairs = np.full(p, -1), 0
    for member in range(p):
        for j in rows[row_starts[member] : row_starts[member + 1]]:
            for entry in range(entry_starts[j], entry_starts[j + 1]):
                partner = entry_members[entry]
                if pair_with[partner] < pair_starts[member]:
                    pair_with[partner], partners[n_pairs] = n_pairs, partner
                    n_pairs += 1
                values[pair_with[partner]] += solved[entry]
        pair_starts[member + 1] = n_pairs
    return H, M, pair_starts, partners[:n_pairs], values[:n_pairs]


@kernel
def _add_pairs(
    matrix: np.ndarray,
    block: np.ndarray,
    row_starts: np.ndarray,
    places: np.ndarray,
    sd: np.ndarray,
    pair_starts: np.ndarray,
    partners: np.ndarray,
    values: np.ndarray,
) -> None:
    for member in range(len(block)):
        for pair in range(pair_starts[member], pair_starts[member + 1]):
            partner = partners[pair]
            if block[member] == block[partner]:
                matrix[row_starts[member] + places[partner]] += sd[member] * values[pair] * sd[partner]


@kernel
def _subtract_outer_products(
    matrix: np.ndarray,
    places: np.ndarray,
    by_level: np.ndarray,
    row_starts: np.ndarray,
    firsts: np.ndarray,
    ends: np.ndarray,
    left: np.ndarray,
    right_by_run: np.ndarray,
) -> None:
    """Subtract from `matrix` the outer product of the two vectors over each of the `Runs`."""
    for k, member in enumerate(by_level):
        row, factor = row_starts[k], left[member]
        for partner in range(firsts[k], ends[k]):
            matrix[row + places[partner]] -= factor * right_by_run[partner]
