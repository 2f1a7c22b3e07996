"""How a table's arms were given: once to each cluster, by turns, or in no planned way."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import stdtr

from gbmixed_core.tables.moments import centred_within, deviations, numbered, share_between, spreads
from gbmixed_core.tables.schema import ENTRY

from .sample import Sample

_MOST_SWITCHING = 0.2  # clusters that change arm, for each in the smallest arm
_MOST, _NEARLY_ALL = 0.5, 0.95
_BALANCED = 0.9  # of the clusters
_MOST_PERIODS = 10


@dataclass(frozen=True)
class Trial:
    sample: Sample  # of the rows that have an arm
    arm: np.ndarray  # (n,)

    @classmethod
    def of(cls, sample: Sample) -> Self | None:
        if (treatment := sample.schema.description.treatment) is None or np.isnan(sample[treatment]).all():
            return None
        sample = sample.take(~np.isnan(sample[treatment]))
        return cls(sample, sample[treatment].astype(np.intp))

    @cached_property
    def is_untreated(self) -> np.ndarray:
        """(n,): the rows up to the start or, without one, a first visit at which all have the same arm."""
        sample = self.sample
        if sample.schema.description.treatment_start is not None or sample.time is None:
            return sample.schema.before_treatment(sample.x)
        return (sample.visit == 0) & (np.ptp(self.arm[sample.visit == 0]) == 0)

    @cached_property
    def rows_by_arm(self) -> np.ndarray:
        """(clusters, arms): how many of the other rows each cluster has on each arm."""
        counts = np.zeros((self.sample.cluster[-1] + 1, self.arm.max() + 1))
        np.add.at(counts, (self.sample.cluster, self.arm), ~self.is_untreated)
        return counts[:, counts.any(axis=0)]

    @cached_property
    def is_parallel(self) -> bool:
        """Whether clusters keep their arms."""
        has_arm = self.rows_by_arm > 0
        n_switching = np.count_nonzero(has_arm.sum(axis=1) > 1)
        return has_arm.size > 0 and bool(n_switching <= _MOST_SWITCHING * has_arm.sum(axis=0).min())

    @property
    def is_crossover(self) -> bool:
        """Whether each cluster has every arm about equally often, as only a plan would have it."""
        counts = self.rows_by_arm[self.rows_by_arm.sum(axis=1) > 1]
        is_balanced = counts.all(axis=1) & (np.ptp(counts, axis=1) <= 1) if counts.size else np.zeros(1)
        return counts.shape[1] > 1 and bool(is_balanced.mean() >= _BALANCED)

    @cached_property
    def first_visit(self) -> float | str | None:
        """As in `Schema`. A cluster that missed a first visit which the others share has none."""
        sample, time = self.sample, self.sample.time
        if time is None or sample.schema.description.treatment_start is not None:
            return None
        has_later_visits = spreads(time, sample.first_rows) > 0
        if self.is_untreated.any() or not self.is_parallel or has_later_visits.mean() < _MOST:
            return None
        first, earliest_later = time[sample.first_rows], time[sample.visit > 0].min()
        starts_below_0 = np.mean(first < 0) > _MOST and np.mean(first <= 0) > _NEARLY_ALL
        if starts_below_0 and time.max() > 0 and not sample.has_dates:
            return 0.0  # screening is counted back from the baseline
        is_shared = first < earliest_later
        missed_it = np.isin(first[~is_shared], time[sample.visit > 0])  # and came to another on the schedule
        on_schedule = not sample.has_dates and missed_it.sum() > _MOST * len(missed_it)
        if is_shared.mean() >= (_MOST if on_schedule else _NEARLY_ALL):
            return float(first[is_shared].max())
        return ENTRY

    @cached_property
    def spell(self) -> np.ndarray:
        """(n,): numbers each cluster's rows on one arm."""
        return numbered(self.sample.cluster, self.arm)

    @cached_property
    def periods(self) -> list[np.ndarray]:
        """Where clusters change arm, each (n,) numbering of the rows by which that may have been planned."""
        sample = self.sample
        others = [one.codes for one in sample.codings.values() if one.varies][:_MOST_PERIODS]
        periods = others if sample.time is None else [numbered(sample.time), sample.visit]
        return [one for one in periods if not self.is_parallel and share_between(self.arm, one) < _BALANCED]

    def p_values(self, values: np.ndarray, rows: np.ndarray) -> list[float]:
        """For each of the (k, n) columns, that the arms are alike in the `rows` of this mask.

        It is a score test with a variance by cluster. In a crossover, each cluster is compared with itself.
        """
        cluster, arm = numbered(self.sample.cluster[rows]), self.arm[rows]
        n_clusters, values = len(np.unique(cluster)), values[:, rows]
        if n_clusters < 3 or not len(values):
            return [1.0] * len(values)
        centred = centred_within(values, np.zeros_like(cluster))
        centred /= np.abs(centred).max(axis=1, keepdims=True, initial=np.finfo(float).tiny)
        arms, largest = np.unique(arm), np.zeros(len(values))
        for one in arms:
            contrast = deviations(1.0 * (arm == one), cluster * self.is_crossover)
            scores = np.add.reduceat(centred * contrast, np.flatnonzero(np.diff(cluster, prepend=-1)), axis=1)
            errors = np.maximum(scores.std(axis=1, ddof=1) / np.sqrt(n_clusters), 1e-9)
            largest = np.maximum(largest, np.abs(scores.mean(axis=1)) / errors)
        return (2 * (len(arms) - 1) * stdtr(n_clusters - 1, -largest) + (len(arms) < 2)).tolist()
