"""The covariates of one component, and the forms of them that learners share between folds."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from gbmixed_core.caching import SharedCache
from gbmixed_core.tables import FEWEST_CLUSTERS, rounded_range

from .bins import Bins
from .protocol import Objective
from .terms import Term

Form = TypeVar("Form")

_MARGIN_IN_INTERQUARTILE_RANGES = 2
_UNITS_FOR_QUARTILES = 5_000
_CELLS_PER_CHUNK = 200_000
_MIN_SHARE = 1e-6


@dataclass(frozen=True, eq=False)
class Covariates:
    """The columns that a learner may use, with a cache of their derived forms, such as bins and bases.

    A unit is a row, or for the covariates of G, a cluster.
    """

    x: np.ndarray  # (all columns, units)
    columns: np.ndarray  # those that may be used
    n_levels: np.ndarray  # for each of all columns; 0 for numbers
    clusters: np.ndarray  # (units,): the number of each one's cluster
    trends: Sequence[int] = ()  # columns that move with time, which a forecast takes beyond their range
    steps: Sequence[tuple[int, Term]] = ()  # that a linear fit adds, each with the column that it counts as
    _forms: SharedCache = field(default_factory=SharedCache, init=False)
    _column_forms: SharedCache = field(default_factory=SharedCache, init=False)

    def cached(self, make: Callable[..., Form], *arguments: Hashable, **options: Any) -> Form:
        """`make(self, *arguments, **options)`, made once. The options must not change the result."""
        return self._forms.get((make, arguments), partial(make, self, *arguments, **options))

    def cached_by_column(self, make: Callable[..., Form], column: int, *arguments: Hashable) -> Form:
        """Likewise for a form of one column, which does not depend on the others."""
        return self._column_forms.get((make, column, arguments), partial(make, self, column, *arguments))

    def without(self, column: int | None) -> "Covariates":
        """These covariates less one column. The two share the cached forms of the other columns."""
        fewer = replace(self, columns=self.columns[self.columns != column])
        object.__setattr__(fewer, "_column_forms", self._column_forms)
        return fewer

    @cached_property
    def largest_cluster(self) -> int:
        return int(np.bincount(self.clusters).max())

    def learns_from_gaps(self, column: int) -> bool:
        """Whether the column has enough gaps to show what a missing value means.

        Otherwise a missing value is averaged over, or it would get the own error of the few units with a gap.
        """
        with_gap = self.clusters[np.isnan(self.x[column])]
        if len(with_gap) < FEWEST_CLUSTERS:
            return False
        return len(np.unique(with_gap)) >= min(FEWEST_CLUSTERS, len(np.unique(self.clusters)) / 2)

    def binned(self, max_bins: int, threads: int = 1) -> Bins:
        return Bins.of(self.x, self.columns, self.n_levels, max_bins, threads)

    def extrapolation_range(self, column: int) -> tuple[float, float]:
        """How far a line in this column is followed: a skewed column gets a smaller margin than a trend."""
        values = self.x[column]
        low, high = rounded_range(np.fmin.reduce(values), np.fmax.reduce(values), values, self.clusters)
        margin = high - low
        if column not in self.trends:
            margin = min(margin, _MARGIN_IN_INTERQUARTILE_RANGES * self._interquartile_range(column))
        return float(low - margin), float(high + margin)

    def _interquartile_range(self, column: int) -> float:
        values = self.x[column, :: 1 + self.x.shape[1] // _UNITS_FOR_QUARTILES]
        ordered = np.sort(values[~np.isnan(values)])
        return ordered[3 * len(ordered) // 4] - ordered[len(ordered) // 4] if len(ordered) else 0.0


def information_shares(codes: np.ndarray, objective: Objective) -> np.ndarray:
    """For each binned column v, vᵀHv over vᵀdiag(H)v.

    It is about 1 for a column that varies freely within clusters. It is small for one that is constant in
    them, whose worth the diagonal curvature would understate by this factor.
    """
    shares = np.ones(len(codes))
    if objective.hessian_product is None:
        return shares
    chunk = max(1, _CELLS_PER_CHUNK // codes.shape[1])
    for start in range(0, len(codes), chunk):
        v = codes[start : start + chunk].astype(float)
        v -= v.mean(axis=1, keepdims=True)
        exact = np.einsum("kj,kj->k", v, objective.hessian_times(v))
        diagonal = v**2 @ objective.curvature
        np.divide(exact, diagonal, out=shares[start : start + chunk], where=diagonal > 0)
    return shares.clip(_MIN_SHARE, None)
