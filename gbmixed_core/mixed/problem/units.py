"""The units that count as independent: the clusters or, for some purposes, the levels of a group."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from gbmixed_core.tables import Clusters


@dataclass(frozen=True)
class Units:
    index: np.ndarray  # (n,): each row's, numbered from 0
    group: int | None = None  # its place among the groups, unless the units are the clusters

    @classmethod
    def of(cls, clusters: Clusters, group: int | None = None) -> Self:
        if group is None:
            return cls(clusters.to_rows(np.arange(len(clusters.ids))))
        return cls(np.unique(clusters.level_keys[group], return_inverse=True)[1], group)

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.index)

    def __len__(self) -> int:
        return len(self.sizes)

    def sums(self, by_row: np.ndarray) -> np.ndarray:
        """Over each unit's rows, which are the last axis; or for a mask, the count."""
        in_order = by_row if self.group is None else by_row.take(self._order, axis=-1)
        firsts = np.cumsum(self.sizes) - self.sizes
        return np.add.reduceat(in_order, firsts, axis=-1, dtype=np.int64 if by_row.dtype == bool else None)

    def to_rows(self, by_unit: np.ndarray) -> np.ndarray:
        return by_unit.take(self.index, axis=-1)

    @cached_property
    def _order(self) -> np.ndarray:
        return np.argsort(self.index, kind="stable")
