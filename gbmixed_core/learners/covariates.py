"""The covariates of one component, and the forms of them that learners share between folds."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from threading import RLock
from typing import Any, TypeVar

import numpy as np

from .bins import Bins
from .protocol import Objective

Form = TypeVar("Form")


@dataclass(frozen=True, eq=False)
class Covariates:
    x: np.ndarray  # (all columns, units)
    columns: np.ndarray  # those that may be used
    n_levels: np.ndarray  # for each of all columns; 0 for numbers
    trends: Sequence[int] = ()  # columns that move with time, which a forecast takes beyond their range
    _forms: dict[Hashable, Any] = field(default_factory=dict, init=False)
    _lock: RLock = field(default_factory=RLock, init=False)

    def cached(self, make: Callable[..., Form], *arguments: Hashable) -> Form:
        """`make(self, *arguments)`, made once."""
        with self._lock:
            if (make, arguments) not in self._forms:
                self._forms[make, arguments] = make(self, *arguments)
            return self._forms[make, arguments]

    def binned(self, max_bins: int, threads: int = 1) -> Bins:
        return Bins.of(self.x, self.columns, self.n_levels, max_bins, threads)

    def reach(self, column: int) -> tuple[float, float]:
        """How far a line in this column is followed: a skewed column gets less room than a trend."""
        values = self.x[column, :: 1 + self.x.shape[1] // 5000]
        low, high = np.fmin.reduce(self.x[column]), np.fmax.reduce(self.x[column])
        ordered = np.sort(values[~np.isnan(values)])
        spread = ordered[3 * len(ordered) // 4] - ordered[len(ordered) // 4] if len(ordered) else 0
        room = high - low if column in self.trends else min(high - low, 2 * spread)
        return float(low - room), float(high + room)


def information_shares(codes: np.ndarray, objective: Objective) -> np.ndarray:
    """For each binned column v, vᵀHv over vᵀdiag(H)v.

    It is about 1 for a column that varies freely within clusters. It is small for one that is constant in
    them, whose worth the diagonal curvature would understate by this factor.
    """
    shares = np.ones(len(codes))
    if objective.coupled is None:
        return shares
    chunk = max(1, 200_000 // codes.shape[1])
    for start in range(0, len(codes), chunk):
        v = codes[start : start + chunk].astype(float)
        v -= v.mean(axis=1, keepdims=True)
        exact, diagonal = np.einsum("kj,kj->k", v, objective.information(v)), v**2 @ objective.curvature
        np.divide(exact, diagonal, out=shares[start : start + chunk], where=diagonal > 0)
    return shares.clip(1e-6, None)
