"""What stays fixed during a fit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import joblib
import numpy as np

from gbmixed_core.data import Clusters
from gbmixed_core.learners import Covariates
from gbmixed_core.likelihood import MEAN, RANDOM_EFFECT, RESIDUAL, Design
from gbmixed_core.model import Functions, Model, Scaling

from .folds import Fold, cluster_folds, draw_rows, later_rows
from .params import Params

# Told the share that is done and the stage. It may raise to stop the fit.
Progress = Callable[[float, str], None]

# A few dozen coefficients are known well enough from this many rows. Trees see every row.
_ROWS_FOR_FEW_COEFFICIENTS = 60_000


@dataclass(frozen=True)
class Data:
    """The rows, their folds and their covariates: all that does not depend on the covariance structure."""

    clusters: Clusters
    folds: list[Fold]  # a fold for forecasts, if there is one, comes last
    seed: int

    @classmethod
    def of(cls, clusters: Clusters, params: Params) -> Self:
        seed = params.random_state or 0
        folds = cluster_folds(clusters, seed)
        if not params.fisher:
            folds = folds[:1]
        elif (later := later_rows(clusters)).any():
            folds.append(Fold(later, forecast=True))
        return cls(clusters, folds, seed)

    @property
    def cluster_folds(self) -> list[Fold]:
        return [fold for fold in self.folds if not fold.forecast]

    def weight(self, fold: Fold) -> float:
        """The forecast counts for as much as all the folds of clusters together."""
        return sum(each.held.sum() for each in self.cluster_folds) / fold.held.sum() if fold.forecast else 1.0

    def covariates(self, component: str) -> Covariates:
        return self._by_row if component in (MEAN, RESIDUAL) else self._by_cluster

    @cached_property
    def _by_row(self) -> Covariates:
        schema = self.clusters.schema
        return Covariates(self.clusters.x, schema.features, schema.n_levels, self.trends)

    @cached_property
    def _by_cluster(self) -> Covariates:
        schema = self.clusters.schema
        return Covariates(self.clusters.aggregates(), schema.cluster_features, schema.n_levels)

    @cached_property
    def trends(self) -> tuple[int, ...]:
        """Features that move one way with time, such as the time itself, age or years of service."""
        schema, x = self.clusters.schema, self.clusters.x
        if schema.time is None:
            return ()
        later = np.diff(x[schema.time]) > 0
        later[self.clusters.starts[1:-1] - 1] = False
        numbers = [column for column in schema.features.tolist() if not schema.n_levels[column]]
        moves = {column: np.nansum(np.sign(np.diff(x[column])[later])) for column in numbers}
        return tuple(column for column in numbers if abs(moves[column]) > 0.9 * later.sum())

    @cached_property
    def sample(self) -> Self:
        keep = draw_rows(self.clusters, _ROWS_FOR_FEW_COEFFICIENTS, self.seed)
        if keep.all():
            return self
        folds = [Fold(fold.held[keep], fold.forecast) for fold in self.folds]
        return type(self)(self.clusters.select(keep), folds, self.seed)


@dataclass(frozen=True)
class Problem:
    data: Data
    params: Params
    scaling: Scaling
    serial: bool
    progress: Progress

    @classmethod
    def of(cls, data: Data, params: Params, slopes: Sequence[str], serial: bool, progress: Progress) -> Self:
        return cls(data, params, Scaling.of(data.clusters, slopes, params.fisher), serial, progress)

    @cached_property
    def design(self) -> Design:
        return self.scaling.design(self.data.clusters, self.params.log_diagonal)

    @cached_property
    def sample(self) -> Self:
        return self if self.data.sample is self.data else replace(self, data=self.data.sample)

    @cached_property
    def threads(self) -> int:
        jobs = self.params.n_jobs or -1
        return jobs if jobs > 0 else max(1, joblib.cpu_count(only_physical_cores=False) + 1 + jobs)

    @property
    def has_effects(self) -> bool:
        return self.params.learner(RANDOM_EFFECT) != "none"

    def units(self, component: str) -> int:
        return len(self.design.y) if component in (MEAN, RESIDUAL) else self.design.n_clusters

    def held_units(self, component: str, fold: Fold) -> np.ndarray:
        return fold.held if component in (MEAN, RESIDUAL) else fold.held[self.design.starts[:-1]]

    @property
    def core_columns(self) -> tuple[int, ...]:
        """Columns whose linear effect is never penalised.

        Trees can overlook a weak treatment, and cannot continue a trend.
        """
        learner, treatment = self.params.learner(MEAN), self.data.clusters.schema.treatment
        trends = self.data.trends if learner == "auto" else ()
        return () if learner == "constant" else (*trends, *([] if treatment is None else [treatment]))

    def model(self, functions: Functions) -> Model:
        return Model(self.data.clusters.schema, self.scaling, self.params.log_diagonal, functions)
