"""The rows of a fit with their folds and covariates: all that does not depend on the covariance structure."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from gbmixed_core.caching import Result, SharedCache
from gbmixed_core.mixed.families import Family
from gbmixed_core.mixed.learners import Covariates
from gbmixed_core.mixed.likelihood import MOST_EXACT_LEVELS, USUAL_EXACT_LEVELS, CovarianceOptions, Grouping
from gbmixed_core.tables import Clusters

from .assignment import Assignment
from .folds import Fold, cluster_folds, draw_rows, later_rows
from .params import Params

# A few dozen coefficients are known well enough from this many rows. Trees see every row.
_SUBSAMPLE_ROWS = 60_000
# Of the steps from one visit to the next: the share in which a trend rises, less that in which it falls.
_TREND_CONSISTENCY = 0.9


@dataclass(frozen=True)
class FitData:
    """The training rows with their family and folds, and a cache of what is computed from those alone."""

    clusters: Clusters
    family: Family
    folds: list[Fold]  # a fold for forecasts, if there is one, comes last
    seed: int
    solves_exactly: bool = False  # whether groups are worth an exact solve up to the most levels
    _results: SharedCache = field(default_factory=SharedCache, init=False, compare=False)

    @classmethod
    def of(cls, clusters: Clusters, family: Family, params: Params) -> Self:
        folds = cluster_folds(clusters, params.seed)
        if not params.fisher:  # the paper holds out one set of clusters
            folds = folds[:1]
        elif (later := later_rows(clusters)).any():
            folds.append(Fold(later, is_forecast=True))
        return cls(clusters, family, folds, params.seed, solves_exactly=params.variant == "lmm")

    def cached(self, make: Callable[..., Result], *arguments: Hashable) -> Result:
        """`make(self, *arguments)`, made once."""
        return self._results.get((make, arguments), partial(make, self, *arguments))

    @property
    def cluster_folds(self) -> list[Fold]:
        return [fold for fold in self.folds if not fold.is_forecast]

    @property
    def forecast_fold(self) -> Fold | None:
        return self.folds[-1] if self.folds[-1].is_forecast else None

    @cached_property
    def out_of_fold_rows(self) -> np.ndarray | None:
        """A mask of the rows that some fold of clusters holds out; None if that is all of them."""
        held = np.logical_or.reduce([fold.held for fold in self.cluster_folds])
        return None if held.all() else held

    def covariance_options(self, params: Params) -> CovarianceOptions:
        options = replace(params.covariance_options, n_groups=len(self.clusters.schema.groups))
        if self.grouping is not None:
            by_row = self.grouping.levels_in_cluster
            options = replace(
                options, levels_in_cluster=float(by_row.mean()), most_levels_in_cluster=int(by_row.max())
            )
        return self.family.covariance_options(options, self.clusters.y)

    @cached_property
    def grouping(self) -> Grouping | None:
        if not self.clusters.schema.groups:
            return None
        grouping = Grouping.of(self.clusters.starts, self.clusters.level_keys)
        return replace(grouping, most_exact=MOST_EXACT_LEVELS) if self.solves_exactly else grouping

    @property
    def has_large_solves(self) -> bool:
        """Whether the likelihood may invert a matrix of hundreds of levels, or more, each time."""
        return (
            self.solves_exactly and self.grouping is not None and self.grouping.n_levels > USUAL_EXACT_LEVELS
        )

    def is_independent(self, fold: Fold) -> bool:
        """Whether its held rows owe nothing to the others. If not, they are scored given the others."""
        return not fold.is_forecast and (self.grouping is None or not self.grouping.shares_levels(fold.held))

    def linked_to(self, rows: np.ndarray) -> np.ndarray:
        """For a mask of whole clusters, one that also has every cluster that groups link to them."""
        if self.grouping is None:
            return rows
        component = self.clusters.to_rows(self.grouping.cluster_components)
        return np.bincount(component, rows)[component] > 0

    def weight(self, fold: Fold) -> float:
        """The fold for forecasts counts for as much as all the folds of clusters together."""
        if not fold.is_forecast:
            return 1.0
        return sum(each.held.sum() for each in self.cluster_folds) / fold.held.sum()

    @cached_property
    def sparsity(self) -> float:
        return self.family.sparsity(self.clusters.y)

    @cached_property
    def row_covariates(self) -> Covariates:
        schema = self.clusters.schema
        return Covariates(self.clusters.x, schema.features, schema.n_levels, self.clusters.codes, self.trends)

    @cached_property
    def covariates_but_treatment(self) -> Covariates:
        return self.row_covariates.without(self.clusters.schema.treatment)

    @cached_property
    def assignment(self) -> Assignment:
        return Assignment(self.clusters)

    @cached_property
    def cluster_covariates(self) -> Covariates:
        schema = self.clusters.schema
        each_alone = np.arange(len(self.clusters.ids))
        return Covariates(self.clusters.aggregates(), schema.cluster_features, schema.n_levels, each_alone)

    @cached_property
    def time_varies(self) -> bool:
        """Whether any cluster has visits at two times."""
        if self.clusters.schema.time is None:
            return False
        time, starts = self.clusters.x[self.clusters.schema.time], self.clusters.starts
        return bool((time[starts[1:] - 1] > time[starts[:-1]]).any())

    @cached_property
    def trends(self) -> tuple[int, ...]:
        """Features that move one way with time, such as the time itself, age or years of service."""
        schema, x = self.clusters.schema, self.clusters.x
        if schema.time is None:
            return ()
        is_step = np.diff(x[schema.time]) > 0
        is_step[self.clusters.starts[1:-1] - 1] = False  # from one cluster to the next

        def moves_one_way(column: int) -> bool:
            rises_less_falls = np.nansum(np.sign(np.diff(x[column])[is_step]))
            return abs(rises_less_falls) > _TREND_CONSISTENCY * is_step.sum()

        numbers = [column for column in schema.features.tolist() if not schema.n_levels[column]]
        return tuple(filter(moves_one_way, numbers))

    @cached_property
    def subsample(self) -> Self:
        """Enough rows for a linear or MARS fit. Unless the data are large, it is the data themselves."""
        return self.drawn(_SUBSAMPLE_ROWS)

    def drawn(self, n_rows: int) -> Self:
        keep = draw_rows(self.clusters, n_rows, self.seed)
        if keep.all():
            return self
        folds = [Fold(fold.held[keep], fold.is_forecast) for fold in self.folds]
        return replace(self, clusters=self.clusters.select(keep), folds=folds, solves_exactly=False)
