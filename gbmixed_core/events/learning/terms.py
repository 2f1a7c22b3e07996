"""The hazard's parameters, and a first guess of each one's SD, in log hazard per SD of its predictor."""

from collections.abc import Collection, Hashable, Mapping
from itertools import pairwise

import numpy as np

from ..predictors import OF_CLOCK, OF_MARKER, Predictors
from .regression import Terms

_FLAT, _LARGE, _MODERATE, _SMALL, _SLIGHT = 100.0, 0.5, 0.25, 0.15, 0.05
_OF_ONE_CAUSE = 0.7  # the SD by which a cause departs from an effect that all share, over that effect's
_REACH = 3.0  # in usual horizons: a forecast change levels off at so many times its first
# What a marker may tell beyond its level and its forecast. The others of `OF_MARKER` are slight.
_BEYOND_PATH = {"change": _MODERATE, "latest": _SMALL, "mean": _SMALL, "unmeasured": _MODERATE}


class TermList:
    """Builds `Terms`. It starts with each cause's baseline hazard, and the other methods add to that."""

    def __init__(self, predictors: Predictors, cuts: np.ndarray, n_causes: int) -> None:
        self._predictors, self._sources, self._causes = predictors, predictors.sources, np.eye(n_causes)
        self._middles = (cuts[:-1] + cuts[1:]) / 2
        self._horizons = self._middles / predictors.horizon
        self._fading = (1 - self._horizons) / (1 + self._horizons)  # from 1 at once to −1 in the long run
        self._terms: list[tuple[np.ndarray, float, Hashable, Hashable]] = []
        for cause in self._causes:
            self._add({0: 1.0}, _FLAT, None, causes=cause)
        self._add({0: self._fading}, _LARGE, None, by_cause=True)
        for middle in self._middles[1:]:
            self._add({0: self._middles >= middle}, _SLIGHT, "steps in the horizon")
        # A random walk in the time since entry at which a cluster is at risk, and one in that at the
        # landmark.
        hats = list(zip(predictors.hat_places.tolist(), predictors.knots, strict=True))
        for ends in pairwise(predictors.knots):
            ramps = {k: np.interp(knot + self._middles, ends, [0, 1]) for k, knot in hats}
            self._add(ramps, _MODERATE, "steps in time", by_cause=True)
            self._add({k: float(knot >= ends[1]) for k, knot in hats}, _SMALL, "steps in the landmark")

    def _add(
        self,
        shapes: Mapping[int, float | np.ndarray],
        sd: float,
        kind: Hashable,
        by_cause: bool = False,
        causes: np.ndarray | None = None,
    ) -> None:
        """A term with a shape over the pieces for each predictor. Without a `kind`, its SD is fixed."""
        pattern = np.zeros((len(self._middles), len(self._sources)))
        for predictor, shape in shapes.items():
            pattern[:, predictor] = shape
        source = self._sources[next(iter(shapes))]
        shared = self._causes.sum(axis=0) if causes is None else causes
        self._terms.append(
            (shared[:, None, None] * pattern, sd, kind, source if kind and source != -1 else None)
        )
        for cause in self._causes if by_cause and len(self._causes) > 1 else ():
            self._add(shapes, _OF_ONE_CAUSE * sd, kind and ("of one cause", kind), causes=cause)

    def with_clock(self, kinds: Collection[str] = OF_CLOCK) -> "TermList":
        for kind in kinds:
            self._add({1 + OF_CLOCK.index(kind): 1.0}, _SMALL, kind, by_cause=True)
            self._add({1 + OF_CLOCK.index(kind): self._fading}, _SMALL, kind)
        return self

    def with_covariates(self, places: np.ndarray, are_confounders: bool = False) -> "TermList":
        """Confounders are hardly shrunk, since what is taken from them would go to the treatment."""
        sd, kind = (1.0, None) if are_confounders else (_MODERATE, "covariate")
        for k in places.tolist():
            self._add({k: 1.0}, sd, kind, by_cause=True)
            self._add({k: self._fading}, _SLIGHT, "fading of a covariate")
        return self

    def with_bends(self, places: np.ndarray) -> "TermList":
        for k in places.tolist():
            is_of_marker = bool(self._sources[k] < -1)
            self._add({k: 1.0}, _SLIGHT, ("bend", is_of_marker), by_cause=is_of_marker)
        return self

    def with_markers(self) -> "TermList":
        """The hazard follows each marker's forecast path with one coefficient. All else departs from that."""
        reach = self._horizons * (_REACH + 1) / (_REACH + self._horizons)
        for places in zip(*map(self._predictors.places, OF_MARKER), strict=True):
            k = dict(zip(OF_MARKER, places, strict=True))
            self._add({k["level"]: 1.0, k["change"]: reach}, _LARGE, "path", by_cause=True)
            self._add({k["level"]: self._fading}, _SMALL, "fading of a level")
            for kind in OF_MARKER[1:]:
                for shape in (1.0, reach if kind == "change" else self._fading):
                    self._add({k[kind]: shape}, _BEYOND_PATH.get(kind, _SLIGHT), kind)
        return self

    def with_last_values(self) -> "TermList":
        for level, beyond in zip(*map(self._predictors.places, ("level", "latest")), strict=True):
            self._add({level: 1.0, beyond: 1.0}, _LARGE, "last value", by_cause=True)
        return self

    def with_arms(self, places: np.ndarray) -> "TermList":
        """Effects that are hardly shrunk, and may come late or wear off."""
        for k in places.tolist():
            self._add({k: 1.0}, 1.0, None, by_cause=True)
            self._add({k: self._fading}, _LARGE, None)
            for middle in self._middles[1:]:
                self._add({k: self._middles >= middle}, _MODERATE, None)
        return self

    @property
    def terms(self) -> Terms:
        patterns, sds, kinds, sources = zip(*self._terms, strict=True)
        return Terms(np.stack(patterns, axis=-1), np.array(sds), _numbered(kinds), _numbered(sources))


def _numbered(names: Collection[Hashable]) -> np.ndarray:
    numbers = {name: k for k, name in enumerate(dict.fromkeys([None, *names]))}
    return np.array([numbers[name] for name in names])
