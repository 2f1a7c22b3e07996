"""What the likelihood is given: the fixed design, and the unconstrained values that a fit changes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from .groups.grouping import Grouping

# The components of a model, with the shape of each one's values for n rows in c clusters.
MEAN = "mean"  # (1, n): f
RANDOM_EFFECT = "random_effect"  # (q(q + 1)/2, c): the lower triangle of L, by rows
RESIDUAL = "residual"  # (1, n): log R
SERIAL = "serial"  # (2, c): the logs of the serial term's SD and range; absent without the term
GROUPS = "groups"  # (grouping columns, c): the logs of their SDs; absent without any
CUTPOINTS = "cutpoints"  # (levels − 2, c): the logs of the gaps between those of an ordinal outcome

Values = dict[str, np.ndarray]

_SHORT_GAP_QUANTILE = 0.25


@dataclass(frozen=True)
class Design:
    """The arrays of the mixed model that no fit changes: y, Z, the times and the clusters' boundaries.

    Where the response is not Gaussian, y is only a rough estimate of each row's linear predictor.
    """

    starts: np.ndarray  # (c + 1,): cluster i is rows starts[i]:starts[i + 1], in time order
    y: np.ndarray  # (n,)
    z: np.ndarray  # (q, n); the first row is the intercept's ones
    time: np.ndarray | None
    weights: np.ndarray | None = None  # (n,): R² is divided by them, and a row of weight 0 is absent
    offset: np.ndarray | None = None  # (n,): a known part of the linear predictor, which y is already without
    grouping: Grouping | None = None

    def with_offset(self, offset: np.ndarray) -> Self:
        """The design with a further known part of the linear predictor, (n,), which is subtracted from y."""
        return replace(
            self, y=self.y - offset, offset=offset if self.offset is None else self.offset + offset
        )

    def without(self, is_absent: np.ndarray) -> Self:
        """The design in which the rows in this mask have no weight."""
        if not is_absent.any():
            return self
        return replace(self, weights=~is_absent * (1.0 if self.weights is None else self.weights))

    def present(self, mask: np.ndarray | None) -> np.ndarray | None:
        """A mask of the rows in `mask` that have any weight. None stands for all."""
        if self.weights is None or self.weights.all():
            return mask
        return self.weights > 0 if mask is None else mask & (self.weights > 0)

    @cached_property
    def log_sd_shifts(self) -> np.ndarray:
        """(n,): what each row's weight adds to its log R. An absent row keeps its R."""
        assert self.weights is not None
        return -np.log(np.where(self.weights > 0, self.weights, 1.0)) / 2

    def weighted_sd(self, R: np.ndarray) -> np.ndarray:
        """(n,): each row's own residual SD, where R is that at a weight of 1."""
        return R if self.weights is None else R * np.exp(self.log_sd_shifts)

    @property
    def n_rows(self) -> int:
        return len(self.y)

    @property
    def n_clusters(self) -> int:
        return len(self.starts) - 1

    @property
    def first_rows(self) -> np.ndarray:
        """(c,): where each cluster starts."""
        return self.starts[:-1]

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.diff(self.starts)

    @cached_property
    def cluster(self) -> np.ndarray:
        """(n,): each row's cluster."""
        return np.repeat(np.arange(self.n_clusters), self.sizes)

    @cached_property
    def components(self) -> np.ndarray:
        """(c,): numbered from 0. Only clusters that groups link, however indirectly, share a number."""
        return np.arange(self.n_clusters) if self.grouping is None else self.grouping.cluster_components

    @cached_property
    def gaps(self) -> np.ndarray:
        """(n,): the time since the cluster's previous row; infinite at its first."""
        assert self.time is not None
        gaps = np.diff(self.time, prepend=0.0)
        gaps[self.first_rows] = np.inf
        return gaps

    @property
    def follows_a_gap(self) -> np.ndarray:
        """(n,): whether a row is later than its cluster's previous one."""
        return (self.gaps > 0) & np.isfinite(self.gaps)

    @cached_property
    def short_gap(self) -> float:
        """A short time between two visits of a cluster; 1 if no cluster has two times."""
        gaps = self.gaps[self.follows_a_gap]
        return float(np.quantile(gaps, _SHORT_GAP_QUANTILE)) if len(gaps) else 1.0

    @cached_property
    def mean_follow_up(self) -> float:
        """The mean time from a cluster's first visit to its last; 1 if no cluster has two times."""
        assert self.time is not None
        spans = self.time[self.starts[1:] - 1] - self.time[self.first_rows]
        return float(spans[spans > 0].mean()) if spans.any() else 1.0

    def cluster_sums(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.cluster, values, self.n_clusters)

    def cluster_means(self, values: np.ndarray) -> np.ndarray:
        return self.cluster_sums(values) / self.sizes
