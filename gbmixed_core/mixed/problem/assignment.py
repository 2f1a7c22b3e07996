"""How the arms were given: from when, to clusters or to whole sites, and whether those changed arm."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gbmixed_core.mixed.fitted import as_treated
from gbmixed_core.mixed.learners import Covariates
from gbmixed_core.mixed.learners.terms import LEVEL, RAMP, Factor, Term
from gbmixed_core.tables import Clusters

# A group was given the arms if its clusters differ in arm, at one time, less than this share as often as
# they would by chance.
_MOST_DISAGREEMENT = 0.25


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


@dataclass(frozen=True)
class Assignment:
    """Who was given which arm. In `clusters`, each row that precedes treatment has the reference arm."""

    clusters: Clusters

    @cached_property
    def started(self) -> np.ndarray:
        """A mask of the rows that neither precede treatment, nor are of a first visit that may."""
        return self.clusters.schema.follows_start(self.clusters.x)

    @cached_property
    def has_common_baseline(self) -> bool:
        """Whether controls too are seen before and after their start, as in a parallel trial.

        Otherwise only the treated have a start, and their earlier rows are as good as any control's.
        """
        clusters, schema = self.clusters, self.clusters.schema
        if self.started.all():
            return False
        started_control = self.started & (clusters.x[schema.treatment] == schema.reference_arm)
        on_both_sides = (clusters.sums(started_control) > 0) & (clusters.sums(~self.started) > 0)
        return schema.start_column is None or bool(on_both_sides.any())

    @cached_property
    def step(self) -> Factor:
        """−1 up to the start, and 0 after it, for x as `as_treated` gives it. It needs a common baseline."""
        schema = self.clusters.schema
        clock = schema.clocks[-1]
        time = as_treated(schema, self.clusters.x)[clock]
        low, high = time[~self.started].max(), np.nanmin(time[self.started])
        return Factor(clock, RAMP, low, high, anchor=high, scale=1 / (high - low))

    @cached_property
    def at_first_visit(self) -> dict[int, np.ndarray]:
        """For each arm but the reference, a mask of its rows at a first visit that has its own effect."""
        schema, x = self.clusters.schema, self.clusters.x
        if schema.first_visit is None or not self.has_common_baseline:
            return {}
        masks = {arm: (x[schema.treatment] == arm) & ~self.started for arm in range(len(schema.arms))}
        return {arm: mask for arm, mask in masks.items() if arm != schema.reference_arm and mask.any()}

    @property
    def first_visit(self) -> Factor:
        """Its indicator. An unknown time counts as later."""
        return self.step._replace(scale=-self.step.scale)

    def with_step_at_start(self, covariates: Covariates) -> Covariates:
        """A line in time cannot follow a jump from baseline that all arms share, such as a placebo response.

        Without a step for it, a linear mean would take that jump for the treatment's effect.
        """
        schema = self.clusters.schema
        if not self.has_common_baseline or schema.time is None:
            return covariates
        steps = [(schema.time, Term((self.step,)))]
        if schema.treatment is not None and schema.treatment in covariates.columns:
            arms = [Factor(schema.treatment, LEVEL, arm, arm) for arm in self.at_first_visit]
            steps += [(schema.treatment, Term((arm, self.first_visit))) for arm in arms]
        return replace(covariates, x=as_treated(schema, self.clusters.x), steps=steps)

    @cached_property
    def compared(self) -> np.ndarray:
        """A mask of the rows in which the arms are compared."""
        return self.started if self.has_common_baseline else np.ones(len(self.started), bool)

    @cached_property
    def indicators(self) -> np.ndarray:
        """(arms, n): whether the row is compared, and was given this arm."""
        schema = self.clusters.schema
        return (self.clusters.x[schema.treatment] == np.arange(len(schema.arms))[:, None]) & self.compared

    @cached_property
    def units(self) -> Units:
        """What was given the arms: the clusters or, as in a cluster-randomised trial, a group's levels."""
        by_group = [Units.of(self.clusters, k) for k in range(len(self.clusters.schema.groups))]
        return min(filter(self._is_given_together, by_group), key=len, default=self.cluster_units)

    @cached_property
    def cluster_units(self) -> Units:
        return Units.of(self.clusters)

    def _is_given_together(self, units: Units) -> bool:
        """Rows that follow each other in time at one level, and are of two clusters, then share their arm."""
        schema, x = self.clusters.schema, self.clusters.x
        # Rows at one time are shuffled, since ids often run by site or by arm.
        rows = np.random.default_rng(0).permutation(np.flatnonzero(self.indicators.any(axis=0)))
        rows = rows[np.lexsort((schema.times(x)[rows], units.index[rows]))]
        is_pair = (np.diff(units.index[rows]) == 0) & (np.diff(self.cluster_units.index[rows]) != 0)
        n_disagreeing = np.count_nonzero(np.diff(x[schema.treatment, rows])[is_pair])
        shares = self.indicators.sum(axis=1) / max(len(rows), 1)
        return bool(n_disagreeing < _MOST_DISAGREEMENT * (1 - shares @ shares) * is_pair.sum())

    @cached_property
    def rows_by_unit(self) -> np.ndarray:
        """(arms, units): how many rows each has under each arm."""
        return self.units.sums(self.indicators)

    @property
    def n_units(self) -> np.ndarray:
        """(arms,): how many were given each arm."""
        return np.count_nonzero(self.rows_by_unit, axis=1)

    @property
    def n_switching(self) -> int:
        """How many units were given more than one arm."""
        return int(np.sum(np.count_nonzero(self.rows_by_unit, axis=0) > 1))
