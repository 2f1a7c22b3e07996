"""A few thousand rows, by cluster and time, on which most checks run whatever the table's size."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gbmixed_core.tables.rows import Rows
from gbmixed_core.tables.schema import Schema

_ROWS = 4_000
_ROWS_OF_ONE_CLUSTER = 50  # or more, if the clusters are too few to fill the sample


@dataclass(frozen=True)
class Sample:
    """The rows that are reviewed, whose columns are looked up by name.

    Rows are sorted by cluster, and within one by time or else as they were given.
    """

    schema: Schema
    rows: np.ndarray  # their positions in the table
    cluster: np.ndarray  # numbered from 0
    x: np.ndarray  # (columns, n)
    y: np.ndarray  # in the user's units

    def __getitem__(self, name: str) -> np.ndarray:
        return self.x[self.schema.positions[name]]

    def is_category(self, name: str) -> bool:
        return self.schema.column(name).kind == "category"

    @property
    def time(self) -> np.ndarray | None:
        return None if self.schema.time is None else self.x[self.schema.time]

    @cached_property
    def is_first(self) -> np.ndarray:
        """Of its cluster's rows."""
        return np.diff(self.cluster, prepend=-1) != 0

    @cached_property
    def first_rows(self) -> np.ndarray:
        return np.flatnonzero(self.is_first)

    @property
    def last_rows(self) -> np.ndarray:
        return np.append(self.first_rows[1:], len(self.y)) - 1

    def varies_within_clusters(self, name: str) -> bool:
        return bool(self._varies_within_clusters[self.schema.positions[name]])

    def n_distinct(self, name: str) -> int:
        """The number of a column's distinct values that are not missing."""
        return int(self._n_distinct[self.schema.positions[name]])

    def columns(self, names: Sequence[str]) -> np.ndarray:
        return self.x[[self.schema.positions[name] for name in names]]

    def without_codes(
        self, in_target: Sequence[float], by_feature: Mapping[str, Sequence[float]]
    ) -> "Sample":
        """The sample without its codes for a missing value, which would hide how real values are related."""
        x = self.x.copy()
        for name, codes in by_feature.items():
            x[self.schema.positions[name], np.isin(self[name], codes)] = np.nan
        keep = ~np.isin(self.y, in_target)
        if not keep.any():
            return self
        return Sample(self.schema, self.rows[keep], numbered(self.cluster[keep]), x[:, keep], self.y[keep])

    # A table may have hundreds of columns, so these take them all at once.

    @cached_property
    def _varies_within_clusters(self) -> np.ndarray:
        varies = ((np.abs(np.diff(self.x)) > 0) & ~self.is_first[1:]).any(axis=1)
        for position in np.flatnonzero(~varies & np.isnan(self.x).any(axis=1)):  # a gap may hide a change
            varies[position] = (spreads(self.x[position], self.first_rows) > 0).any()
        return varies

    @cached_property
    def _n_distinct(self) -> np.ndarray:
        return (np.diff(np.sort(self.x)) > 0).sum(axis=1) + 1


class Sampler:
    """Takes evenly spaced clusters in the order of their ids, so that the order of rows does not matter."""

    def __init__(self, schema: Schema, rows: Rows, y: np.ndarray) -> None:
        self._schema, self._rows, self._y = schema, rows, y
        self._by_id = np.array(sorted(range(len(rows.names)), key=lambda code: rows.names[code] or ""))
        self._order = np.lexsort((rows.codes,) if schema.time is None else (rows.x[schema.time], rows.codes))
        self._sizes = np.bincount(rows.codes)

    def spread_evenly(self) -> Sample:
        return self._of(self._by_id)

    def with_repeated_times(self) -> Sample | None:
        """A sample of the clusters that have two rows at one time; None if none has."""
        if self._schema.time is None:
            return None
        cluster, time = self._rows.codes[self._order], self._rows.x[self._schema.time, self._order]
        repeats = (np.diff(cluster) == 0) & (np.diff(time) == 0)
        chosen = self._by_id[np.isin(self._by_id, cluster[1:][repeats])]
        return self._of(chosen) if len(chosen) else None

    def _of(self, clusters: np.ndarray) -> Sample:
        most = max(_ROWS_OF_ONE_CLUSTER, _ROWS // len(clusters))
        n_rows = np.minimum(self._sizes[clusters], most).sum()
        clusters = clusters[:: math.ceil(n_rows / _ROWS)]
        starts = (self._sizes.cumsum() - self._sizes)[clusters]
        sizes = np.minimum(self._sizes[clusters], most)
        cluster = np.repeat(np.arange(len(clusters)), sizes)
        place_in_cluster = np.arange(len(cluster)) - (sizes.cumsum() - sizes)[cluster]
        # Of a long series, the first rows and the last, since the arm may change on the way.
        skipped = (self._sizes[clusters] - sizes)[cluster] * (place_in_cluster >= most // 2)
        rows = self._order[starts[cluster] + place_in_cluster + skipped]
        return Sample(self._schema, rows, cluster, self._rows.x.take(rows, axis=1), self._y[rows])


def numbered(*keys: np.ndarray) -> np.ndarray:
    """A number from 0 for each distinct combination of the keys. Missing is a value like any other."""
    combined = np.unique(keys[0], return_inverse=True)[1]
    for key in keys[1:]:
        values, codes = np.unique(key, return_inverse=True)
        combined = np.unique(combined * len(values) + codes, return_inverse=True)[1]
    return combined


def spreads(values: np.ndarray, first_rows: np.ndarray) -> np.ndarray:
    """The range within each run of rows, or NaN for one that has no value."""
    return np.fmax.reduceat(values, first_rows) - np.fmin.reduceat(values, first_rows)


def are_whole(values: np.ndarray) -> bool:
    return bool((values == np.rint(values)).all())
