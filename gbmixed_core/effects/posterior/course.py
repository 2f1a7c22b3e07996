"""The course of a parallel trial's effect: a broken line in time, which no prior shrinks.

Where visits follow a schedule it has a knot at each, and so gives each visit an effect of its own, as a mixed
model for repeated measures (MMRM) does. Irregular times, or very many, get a few knots at quantiles.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from gbmixed_core.mixed.learners.terms import RAMP, Factor
from gbmixed_core.mixed.problem import Assignment
from gbmixed_core.tables import FEWEST_CLUSTERS, rounded_points

_MOST_VISITS, _MOST_SMOOTH_KNOTS = 12, 8
_LEAST_ATTENDANCE = 1 / 3  # of the clusters that are still followed, for a time to be a planned visit
_ON_SCHEDULE = 0.9  # of the rows
_MIN_CLUSTERS_ON_ARM = 3  # near a knot
_MOST_SWITCHING = 0.2  # units that change arm, for each in the smallest arm


@dataclass(frozen=True)
class Course:
    clock: int  # the column of the time or, if each cluster has its own start, of the time since then
    time: np.ndarray  # (n,)
    knots: np.ndarray  # at which the arms are compared
    knots_by_arm: dict[int, np.ndarray]  # those with clusters of this arm and of the reference near them

    @classmethod
    def of(cls, assignment: Assignment) -> Self | None:
        """None unless the arms were compared side by side, at several times."""
        clusters, schema = assignment.clusters, assignment.clusters.schema
        if schema.time is None or (schema.start_column is not None and not assignment.has_common_baseline):
            return None
        time = schema.visit_times(clusters.x)
        on_arm = assignment.indicators & ~np.isnan(time)
        treated = np.delete(on_arm, schema.reference_arm, axis=0).any(axis=0)
        on_arm &= time >= time[treated].min(initial=np.inf)  # all may be marked as controls at a baseline
        has_arm = assignment.units.sums(on_arm) > 0
        n_switching = np.count_nonzero(has_arm.sum(axis=0) > 1)
        if not on_arm.any() or n_switching > _MOST_SWITCHING * has_arm.sum(axis=1).min():
            return None

        cluster, compared = assignment.cluster_units.index, on_arm.any(axis=0)
        knots = _knots(time[compared], cluster[compared])
        if len(knots) < 2:
            return None
        nearest = np.searchsorted((knots[1:] + knots[:-1]) / 2, time)
        is_met = [
            _n_clusters(nearest[rows], cluster[rows], len(knots)) >= _MIN_CLUSTERS_ON_ARM for rows in on_arm
        ]
        others = [arm for arm in range(len(on_arm)) if arm != schema.reference_arm]
        by_arm = {arm: knots[is_met[arm] & is_met[schema.reference_arm]] for arm in others}
        return cls(schema.clocks[-1], time, knots, {arm: own for arm, own in by_arm.items() if len(own)})

    def ramps(self, arm: int) -> list[Factor]:
        """Each rises from 0 at one of the arm's knots to 1 at the next. An unknown time gets its mean."""
        known, ramps = self.time[self.time >= self.knots[0]], []
        for low, high in pairwise(self.knots_by_arm[arm].tolist()):
            mean = np.interp(known, [low, high], [0, 1]).mean()
            ramps.append(Factor(self.clock, RAMP, low, high, anchor=low, scale=1 / (high - low), mean=mean))
        return ramps

    def beyond(self, arm: int) -> Factor:
        """A ramp from the arm's last knot to twice the trial's length, which rises by 1 in that length."""
        last, length = float(self.knots_by_arm[arm][-1]), float(np.ptp(self.knots))
        return Factor(self.clock, RAMP, last, self.knots[-1] + length, anchor=last, scale=1 / length)

    def hats(self, most_knots: int = _MOST_VISITS) -> np.ndarray:
        """(knots, n): each row's share in the knots on either side of it. A baseline is a knot too."""
        places = np.linspace(0, len(self.knots) - 1, min(most_knots, len(self.knots))).round()
        knots = self.knots[places.astype(np.intp)]
        # The first knot may lie a little inside the times, so only an earlier visit of many is a baseline.
        if np.count_nonzero(is_early := self.time < knots[0]) >= 2 * FEWEST_CLUSTERS:
            knots = np.append(self.time[is_early].max(), knots)
        time = np.nan_to_num(self.time, nan=knots[0])
        return np.array([np.interp(time, knots, is_own) for is_own in np.eye(len(knots))])


def _knots(time: np.ndarray, cluster: np.ndarray) -> np.ndarray:
    """The planned visits, if nearly all rows are of those. The rows are sorted by cluster and time."""
    times, place = np.unique(time, return_inverse=True)
    is_last = np.diff(cluster, append=-1) != 0
    firsts, lasts = np.sort(time[np.roll(is_last, 1)]), np.sort(time[is_last])
    n_followed = np.searchsorted(firsts, times, "right") - np.searchsorted(lasts, times, "left")
    n_seen = _n_clusters(place, cluster, len(times))
    is_visit = n_seen >= np.maximum(FEWEST_CLUSTERS, _LEAST_ATTENDANCE * n_followed)
    if is_visit[place].mean() >= _ON_SCHEDULE and is_visit.sum() <= _MOST_VISITS:
        return times[is_visit]
    if len(lasts) < 2 * FEWEST_CLUSTERS:
        return times[:0]
    n_knots = min(math.ceil(len(time) ** (1 / 5)), _MOST_SMOOTH_KNOTS)
    inner = np.quantile(time, np.linspace(0, 1, n_knots)[1:-1], method="inverted_cdf")
    low, high = firsts[FEWEST_CLUSTERS - 1], lasts[-FEWEST_CLUSTERS]
    return np.unique(rounded_points(np.array([low, *inner, high]).clip(low, high), time, cluster))


def _n_clusters(place: np.ndarray, cluster: np.ndarray, n_places: int) -> np.ndarray:
    """(places,): how many clusters have a row at each."""
    return np.bincount(np.unique(cluster * n_places + place) % n_places, minlength=n_places)
