"""The expected effect in each row of a history, and its mean over any of those rows."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from gbmixed_core.data import Clusters
from gbmixed_core.likelihood import RandomPart
from gbmixed_core.model import Model, as_treated, under_arm


class MeanEffect(NamedTuple):
    """In the user's units."""

    estimate: float
    sd: float
    n_rows: int
    n_clusters: int
    degrees_of_freedom: float = np.inf

    def interval(self, level: float) -> tuple[float, float]:
        half_width = float(stdtrit(self.degrees_of_freedom, (1 + level) / 2)) * self.sd
        return self.estimate - half_width, self.estimate + half_width


@dataclass(frozen=True)
class HistoryEffects:
    """Arrays have a value for each row of `clusters`, and are in standardised units."""

    model: Model
    clusters: Clusters  # every row, since a cluster's own response is learned from them all
    arms: tuple[int, int]

    @cached_property
    def counted(self) -> np.ndarray:
        """A mask of the rows that have an arm, and follow the start of treatment.

        A control with no start has no time since it, on which an effect model's effect may depend.
        """
        schema, x = self.model.schema, self.clusters.x
        counted = ~np.isnan(x[schema.treatment]) & ~schema.before_treatment(x)
        if schema.start_column is not None and self.model.effect is not None:
            has_start = ~np.isnan(x[schema.start_column])
            if (counted & has_start).any():
                counted &= has_start | (x[schema.treatment] != schema.reference_arm)
        return counted

    @cached_property
    def n_without_arm(self) -> int:
        return int(self.model.schema.lacks_arm(self.clusters.rows()).sum())

    @cached_property
    def x(self) -> np.ndarray:
        return as_treated(self.model.schema, self.clusters.x)

    @cached_property
    def cluster(self) -> np.ndarray:
        return self.clusters.to_rows(np.arange(len(self.clusters.ids)))

    @cached_property
    def of_features(self) -> np.ndarray:
        """f under the second arm, less f under the first."""
        if_control, if_treated = (self.model.f(self._under(arm)) for arm in self.arms)
        return if_treated - if_control

    @cached_property
    def slope_contrast(self) -> np.ndarray:
        """d = z(1) − z(0), (q, n). It is 0 without a random slope on the treatment."""
        if_control, if_treated = (self.model.z(self._under(arm)) for arm in self.arms)
        return if_treated - if_control

    @cached_property
    def own_response(self) -> RandomPart:
        """dᵀu, given the cluster's history."""
        if not self.model.has_treatment_slope:
            return RandomPart(*np.zeros((3, len(self.cluster))))
        likelihood, values = self.model.likelihood_of(self.clusters)
        return likelihood.posteriors(values).combination(self.cluster, self.slope_contrast)

    def estimate(self, rows: np.ndarray) -> float:
        """The mean of `/ite` over the rows at these positions, in the user's units."""
        return self.model.scaling.scale * float(
            np.mean(self.of_features[rows] + self.own_response.mean[rows])
        )

    def mean(self, rows: np.ndarray) -> MeanEffect:
        """Over the rows at these positions, which are in order.

        Its variance has three parts: the uncertainty of the fit, that of the clusters' own responses, and
        how much the mean would change with another sample of clusters.
        """
        effect = self.model.effect
        assert effect is not None
        total_contrast = np.zeros((len(effect.arms), 1))
        for chunk in effect.chunks(len(rows)):
            total_contrast[:, 0] += effect.contrast(self.x.take(rows[chunk], axis=1), self.arms).sum(axis=1)
        of_fit = effect.variance_of(total_contrast, self.arms)[0]

        first_rows = np.flatnonzero(np.diff(self.cluster[rows], prepend=-1))
        own_sds = np.add.reduceat(np.sqrt(self.own_response.variance[rows]), first_rows)
        deviations = np.add.reduceat(self.of_features[rows] - self.of_features[rows].mean(), first_rows)
        sd = np.sqrt(of_fit + own_sds @ own_sds + deviations @ deviations) / len(rows)
        return MeanEffect(
            self.estimate(rows), self.model.scaling.scale * float(sd), len(rows), len(first_rows)
        )

    def _under(self, arm: int) -> np.ndarray:
        return under_arm(self.model.schema, self.clusters.x, arm)
