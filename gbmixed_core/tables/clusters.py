"""Rows gathered by cluster in an order that does not depend on how they arrived."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gbmixed_core.compiled import kernel

from .ids import with_unnamed_levels
from .ragged import starts_of
from .rows import Rows
from .schema import Schema
from .target import EXACT, Target


@dataclass(frozen=True)
class Clusters:
    """Coded rows and their responses, sorted by cluster id and then by time.

    Cluster i is rows starts[i]:starts[i + 1].
    """

    schema: Schema
    ids: Sequence[str]
    starts: np.ndarray  # (c + 1,)
    x: np.ndarray  # (columns, n)
    target: Target

    @property
    def y(self) -> np.ndarray:
        return self.target.values

    @property
    def sizes(self) -> np.ndarray:
        return np.diff(self.starts)

    @property
    def codes(self) -> np.ndarray:
        """(n,): the number of each row's cluster."""
        return self.to_rows(np.arange(len(self.ids)))

    def to_rows(self, by_cluster: np.ndarray) -> np.ndarray:
        """(n,): each cluster's value at each of its rows."""
        return np.repeat(by_cluster, self.sizes)

    def sums(self, by_row: np.ndarray) -> np.ndarray:
        """(c,): the sum over each cluster's rows, or for a mask, the count."""
        return np.add.reduceat(by_row, self.starts[:-1], dtype=np.int64 if by_row.dtype == bool else None)

    def aggregates(self) -> np.ndarray:
        """x̃, shaped (columns, c): the mean or mode of each covariate of G, and NaN in the other columns."""
        return _aggregate(self.x, self.starts, self.schema.cluster_features, self.schema.n_levels)

    @cached_property
    def level_keys(self) -> np.ndarray:
        """(groups, n): the key of each row's level in each group, with a key for every missing level too.

        A missing level is one of the cluster's own if the group holds clusters, as sites do. Otherwise it is
        one of the row's own.
        """
        keys = self.x[self.schema.group_positions]
        for k, name in enumerate(self.schema.groups):
            if len(gaps := np.flatnonzero(np.isnan(keys[k]))):
                cluster = np.searchsorted(self.starts, gaps, side="right") - 1
                is_one_level = self.schema.column(name).holds_clusters
                visit = np.zeros_like(gaps) if is_one_level else gaps - self.starts[cluster]
                owners = [f"{j} {self.ids[i]}" for i, j in zip(cluster.tolist(), visit.tolist(), strict=True)]
                keys[k] = with_unnamed_levels(keys[k], owners, name)
        return keys

    def duplicate_visits(self) -> np.ndarray:
        """A mask of the rows that repeat the cluster, the groups, the time and the target of the row above.

        It is empty if tied visits more often disagree, for then they are separate, rounded measurements.
        Levels, counts and limits often agree by chance, so they are never taken for duplicates.
        """
        tied = np.zeros(len(self.y), bool)
        if self.schema.time is not None and self.schema.description.family == "gaussian":
            tied[1:] = (np.diff(self.x[self.schema.time]) == 0) & (self.target.censoring[1:] == EXACT)
            tied[1:] &= ~(np.abs(np.diff(self.x[self.schema.group_positions])) > 0).any(axis=0)
            tied[self.starts[:-1]] = False
        agrees = tied & (np.diff(self.y, prepend=0.0) == 0)
        mostly_agree = 2 * agrees.sum() > tied.sum()
        return agrees if mostly_agree else np.zeros(len(self.y), bool)

    def rows(self) -> Rows:
        return Rows(self.ids, self.codes, self.x, is_filled=True)

    def select(self, keep: np.ndarray) -> "Clusters":
        """The rows where `keep` is true, without the clusters that this empties."""
        if keep.all():
            return self
        sizes = self.sums(keep)
        ids = [self.ids[i] for i in np.flatnonzero(sizes).tolist()]
        x = self.x.compress(keep, axis=1)
        return Clusters(self.schema, ids, starts_of(sizes[sizes > 0]), x, self.target.take(keep))


def group_rows(schema: Schema, rows: Rows, target: Target) -> Clusters:
    """Sort rows into `Clusters`. Ties in time go by the response and then by x, so the order is unique."""
    names = rows.clusters
    by_id = sorted(range(len(names)), key=names.__getitem__)
    rank_of_name = np.argsort(np.array(by_id, dtype=np.intp))
    cluster = rank_of_name[rows.codes]
    starts = starts_of(np.bincount(cluster, minlength=len(names)))
    keys = np.array([*target] if schema.time is None else [rows.x[schema.time], *target])
    order = _sort_within(np.argsort(cluster, kind="stable"), starts, keys, rows.x)
    x = rows.x.take(order, axis=1)
    return Clusters(schema, [names[i] for i in by_id], starts, x, target.take(order))


@kernel
def _precedes(a: int, b: int, keys: np.ndarray, x: np.ndarray) -> bool:
    """Whether row a sorts before row b. A missing value sorts last."""
    for k in range(len(keys)):
        if keys[k, a] != keys[k, b]:
            return keys[k, a] < keys[k, b]
    for k in range(len(x)):
        if x[k, a] != x[k, b] and not (np.isnan(x[k, a]) and np.isnan(x[k, b])):
            return x[k, a] < x[k, b] or np.isnan(x[k, b])
    return False


@kernel
def _sort_within(order: np.ndarray, starts: np.ndarray, keys: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Merge-sort each cluster's rows by `keys`, then by `x`. np.lexsort would sort by every column."""
    spare = order.copy()
    for i in range(len(starts) - 1):
        first, end = starts[i], starts[i + 1]
        width = 1
        while width < end - first:
            for low in range(first, end, 2 * width):
                middle, high = min(low + width, end), min(low + 2 * width, end)
                a, b = low, middle
                for j in range(low, high):
                    if a == middle or (b < high and _precedes(order[b], order[a], keys, x)):
                        spare[j], b = order[b], b + 1
                    else:
                        spare[j], a = order[a], a + 1
            for j in range(first, end):
                order[j] = spare[j]
            width *= 2
    return order


@kernel
def _aggregate(x: np.ndarray, starts: np.ndarray, columns: np.ndarray, n_levels: np.ndarray) -> np.ndarray:
    """(columns, c): each cluster's mean or mode of these columns, and NaN in the others.

    Missing values are passed over, and a tie for the mode goes to the first level.
    """
    out = np.full((len(x), len(starts) - 1), np.nan)
    for k in columns:
        counts = np.zeros(n_levels[k], np.int64)
        for i in range(len(starts) - 1):
            first, shift, seen, mode = np.nan, 0.0, 0, -1
            for j in range(starts[i], starts[i + 1]):
                if np.isnan(x[k, j]):
                    continue
                first = x[k, j] if seen == 0 else first
                shift += x[k, j] - first  # so that the mean of equal values is that value exactly
                seen += 1
                if n_levels[k]:
                    level = int(x[k, j])
                    counts[level] += 1
                    if mode < 0 or counts[level] > counts[mode]:
                        mode = level
                    elif counts[level] == counts[mode]:
                        mode = min(level, mode)
            if seen:
                out[k, i] = mode if n_levels[k] else first + shift / seen
            if seen and n_levels[k]:  # reset only the counts that this cluster touched
                for j in range(starts[i], starts[i + 1]):
                    if not np.isnan(x[k, j]):
                        counts[int(x[k, j])] = 0
    return out
