"""How the arms were given: from when, to how many clusters, and whether clusters changed arm."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gbmixed_core.data import Clusters
from gbmixed_core.learners import Covariates
from gbmixed_core.learners.terms import RAMP, Factor
from gbmixed_core.model import as_treated


@dataclass(frozen=True)
class Assignment:
    """In `clusters`, each row that precedes treatment already has the reference arm."""

    clusters: Clusters

    @cached_property
    def started(self) -> np.ndarray:
        """A mask of the rows that do not precede treatment."""
        return ~self.clusters.schema.before_treatment(self.clusters.x)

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

    def with_step_at_start(self, covariates: Covariates) -> Covariates:
        """A line in time cannot follow a jump from baseline that all arms share, such as a placebo response.

        Without a step for it, a linear mean would take that jump for the treatment's effect.
        """
        schema = self.clusters.schema
        if not self.has_common_baseline or schema.time is None:
            return covariates
        x = as_treated(schema, self.clusters.x)
        clock = schema.time if schema.start_column is None else schema.start_column
        low, high = x[clock, ~self.started].max(), np.nanmin(x[clock, self.started])
        step = Factor(clock, RAMP, low, high, anchor=high, scale=1 / (high - low))  # −1 before, and then 0
        return replace(covariates, x=x, steps=[(schema.time, step)])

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
    def rows_by_cluster(self) -> np.ndarray:
        """(arms, c): how many rows each cluster has under each arm."""
        return np.array([self.clusters.sums(given) for given in self.indicators])

    @property
    def n_clusters(self) -> np.ndarray:
        """(arms,): how many clusters were given each arm."""
        return np.count_nonzero(self.rows_by_cluster, axis=1)

    @cached_property
    def switches(self) -> np.ndarray:
        """(c,): whether each cluster was given more than one arm."""
        return np.count_nonzero(self.rows_by_cluster, axis=0) > 1

    @property
    def n_switching(self) -> int:
        return int(self.switches.sum())
