"""A few thousand rows, by cluster and time, on which most checks run whatever the table's size."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from gbmixed_core.tables.moments import numbered, spreads
from gbmixed_core.tables.rows import Rows
from gbmixed_core.tables.schema import Schema
from gbmixed_core.tables.values import Values, are_whole, factorize, is_fraction, label, take

_ROWS = 4_000
_ROWS_OF_ONE_CLUSTER = 50  # or more, if the clusters are too few to fill the sample
_CORRECTED = 0.05  # of the clusters may have a second value of a column that is fixed
_FILLED = 0.7  # of its rows, in the clusters that have it
_ONE_WAY = 0.96


class Coding(NamedTuple):
    """A column of names, or of whole numbers that may be codes."""

    name: str
    codes: np.ndarray  # (n,) numbered from 0
    labels: list[str | None]
    is_text: bool
    varies: bool  # within clusters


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
    unused: Mapping[str, Values]  # the table's other columns, whole

    def __getitem__(self, name: str) -> np.ndarray:
        return self.x[self.schema.positions[name]]

    def is_category(self, name: str) -> bool:
        return self.schema.column(name).kind == "category"

    @property
    def time(self) -> np.ndarray | None:
        return None if self.schema.time is None else self.x[self.schema.time]

    @property
    def has_dates(self) -> bool:
        return self.schema.time is not None and self.schema.columns[self.schema.time].kind == "date"

    @cached_property
    def is_first(self) -> np.ndarray:
        """Of its cluster's rows."""
        return np.diff(self.cluster, prepend=-1) != 0

    @cached_property
    def first_rows(self) -> np.ndarray:
        return np.flatnonzero(self.is_first)

    @cached_property
    def visit(self) -> np.ndarray:
        """Each row's place among its cluster's times, or without a time among its rows, from 0."""
        count = np.arange(len(self.y)) if self.time is None else np.cumsum(np.diff(self.time, prepend=0) != 0)
        return count - count[self.first_rows][self.cluster]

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

    def is_clock(self, values: np.ndarray) -> bool:
        """Whether the values go one way within clusters, as an age does."""
        directions = np.sign(np.nan_to_num(np.diff(values)[~self.is_first[1:]]))
        return bool(abs(directions.sum()) >= _ONE_WAY * np.abs(directions).sum())

    @cached_property
    def codings(self) -> dict[str, Coding]:
        """The columns but the time, used or not, that hold names or whole numbers which recur."""
        cells: dict[str, Values] = {name: take(values, self.rows) for name, values in self.unused.items()}
        for column, values in zip(self.schema.columns, self.x, strict=True):
            if column.kind != "date" and are_whole(np.nan_to_num(values)):
                names = np.array([None, *column.levels], object)
                cells[column.name] = names[np.nan_to_num(values + 1).astype(int)] if column.levels else values
        found = {}
        for name, values in cells.items():
            distinct, codes = factorize(values)
            if 1 < len(distinct) <= len(codes) / 2 and not any(map(is_fraction, distinct)):
                is_text = any(isinstance(one, str) and not one.isdigit() for one in distinct)
                varies = bool(np.count_nonzero(spreads(codes, self.first_rows)) > 1)
                found[name] = Coding(name, codes, list(map(label, distinct)), is_text, varies)
        return {name: one for name, one in found.items() if name != self.schema.description.time}

    def take(self, keep: np.ndarray) -> Self:
        """The rows in this mask."""
        parts = self.rows[keep], numbered(self.cluster[keep]), self.x.compress(keep, axis=1), self.y[keep]
        return self if keep.all() else type(self)(self.schema, *parts, self.unused)

    def split_by(self, columns: Sequence[Coding]) -> Self:
        """With a cluster for each of the old ones' combinations of these columns."""
        part = numbered(self.cluster, *(column.codes for column in columns))
        order = np.argsort(part, kind="stable")
        return replace(self, rows=self.rows[order], cluster=part[order], x=self.x[:, order], y=self.y[order])

    def without_codes(self, in_target: Sequence[float], by_feature: Mapping[str, Sequence[float]]) -> Self:
        """The sample without its codes for a missing value, which would hide how real values are related."""
        x = self.x.copy()
        for name, codes in by_feature.items():
            x[self.schema.positions[name], np.isin(self[name], codes)] = np.nan
        keep = ~np.isin(self.y, in_target)
        return replace(self, x=x).take(keep) if keep.any() else self

    # A table may have hundreds of columns, so these take them all at once.

    @cached_property
    def _varies_within_clusters(self) -> np.ndarray:
        spread, sizes = spreads(self.x, self.first_rows), np.bincount(self.cluster)
        n_known = np.add.reduceat(1 * ~np.isnan(self.x), self.first_rows, 1)
        is_tick = n_known.sum(axis=1) < _FILLED * ((n_known > 0) @ sizes)  # or a value of some visits alone
        return is_tick | (np.count_nonzero(spread > 0, axis=1) > _CORRECTED * np.count_nonzero(sizes > 1))

    @cached_property
    def _n_distinct(self) -> np.ndarray:
        return (np.diff(np.sort(self.x)) > 0).sum(axis=1) + 1


class Sampler:
    """Takes evenly spaced clusters in the order of their ids, so that the order of rows does not matter."""

    def __init__(self, schema: Schema, rows: Rows, y: np.ndarray, unused: Mapping[str, Values]) -> None:
        self._schema, self._rows, self._y, self._unused = schema, rows, y, unused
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
        return Sample(self._schema, rows, cluster, self._rows.x[:, rows], self._y[rows], self._unused)
