"""Times at which a training cluster was at risk, each with the history until then and with what followed.

Whether a time is a landmark must not depend on what came after it, or the hazard would be biased. So visits
are drawn at one rate for all, the other times lie on a grid, and where too many remain, the weights undo the
thinning.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from gbmixed_core.mixed.fitted import MixedModel
from gbmixed_core.tables import CENSORED, History, Rows, ends_of
from gbmixed_core.tables.ends import Ends
from gbmixed_core.tables.ragged import ranges

from ..standings import Standings, standings_of
from .last_contacts import evened_out

_OF_EACH_KIND = 6  # for a cluster of average follow-up: so many landmarks at visits, and so many between them
_MOST_LANDMARKS = 40_000
_ENOUGH_LANDMARKS, _PER_EVENT = 6_000, 25  # more add little, unless there are so many events
_ROWS_COPIED = 300_000  # at the most, unless the table has more
_CELLS_AT_ONCE = 4_000_000


class Landmarks(NamedTuple):
    """Each is (n,)."""

    cluster: np.ndarray  # its place in the order of the ids
    time: np.ndarray
    n_rows: np.ndarray  # that are known by then. With 0, the cluster's first visit gives the covariates
    since_entry: np.ndarray
    followed_for: np.ndarray  # from the landmark to the end
    status: np.ndarray
    weights: np.ndarray

    def take(self, index: np.ndarray) -> Self:
        return type(self)(*(field[index] for field in self))


class Timelines:
    """The training histories, by cluster in the order of the ids, and by time."""

    def __init__(self, outcomes: Sequence[MixedModel], history: History) -> None:
        self.outcomes, self.schema, rows = outcomes, outcomes[0].schema, history.rows
        self.history, time = history, self.schema.times(rows.x)
        by_id = np.argsort(np.array(rows.names, str))
        rank = np.argsort(by_id)[rows.codes]
        self.order = np.lexsort((time, rank))
        self.cluster, self.time, self.sizes = rank[self.order], time[self.order], np.bincount(rank)
        self.starts = self.sizes.cumsum() - self.sizes
        self.entry = self.time[self.starts]
        ends, gaps = Ends(*(values[by_id] for values in ends_of(self.schema, history))), np.diff(self.time)
        (self.end, self.status), self.findings = evened_out(
            ends, self.time[self.starts + self.sizes - 1], gaps[(np.diff(self.cluster) == 0) & (gaps > 0)]
        )

    def at(self, cluster: np.ndarray, time: np.ndarray) -> Landmarks:
        """The landmarks at these times, as far as their clusters were at risk then."""
        is_at_risk = time < self.end[cluster]
        cluster, time = cluster[is_at_risk], time[is_at_risk]
        # Complex numbers sort by the cluster, and then by the time.
        keys, asked = self.cluster + 1j * self.time, cluster + 1j * time
        n_rows = np.searchsorted(keys, asked, side="right") - self.starts[cluster]
        since_entry, followed_for = time - self.entry[cluster], self.end[cluster] - time
        return Landmarks(
            cluster, time, n_rows, since_entry, followed_for, self.status[cluster], np.ones(len(time))
        )

    def standings(self, landmarks: Landmarks, horizon: float) -> Standings:
        """At each landmark, as if nothing later had been recorded. Those between two visits share one."""
        cuts, cut = np.unique([landmarks.cluster, landmarks.n_rows], axis=1, return_inverse=True)
        n_cells = np.maximum(cuts[1], 1).cumsum() * len(self.schema.columns)
        parts = np.split(cuts, np.flatnonzero(np.diff(n_cells // _CELLS_AT_ONCE)) + 1, axis=1)
        packed = np.hstack([standings_of(self.outcomes, horizon, self._cut(*part)) for part in parts])
        return Standings.unpack(self.schema, packed[:, cut.ravel()])

    def _cut(self, cluster: np.ndarray, n_rows: np.ndarray) -> History:
        sizes = np.maximum(n_rows, 1)
        rows, codes = self.order[ranges(self.starts[cluster], sizes)], np.arange(len(sizes)).repeat(sizes)
        is_hidden, x = (n_rows == 0)[codes], self.history.rows.x.take(rows, axis=1)
        targets = {name: one.take(rows) for name, one in self.history.targets.items()}
        for target in targets.values():
            target.values[is_hidden] = np.nan
        return History(
            Rows(list(map(str, range(len(sizes)))), codes, x), targets, np.full((2, len(rows)), np.nan)
        )


def drawn_landmarks(timelines: Timelines) -> Landmarks:
    """At entry, at later visits, and between them."""
    rng, n_clusters, spans = np.random.default_rng(0), len(timelines.entry), timelines.end - timelines.entry
    is_last_of_visit = np.append((np.diff(timelines.time) != 0) | (np.diff(timelines.cluster) != 0), True)
    is_first = timelines.time == timelines.entry[timelines.cluster]
    chance = _OF_EACH_KIND * n_clusters / is_last_of_visit.sum()
    visits = np.flatnonzero(is_last_of_visit & (is_first | (rng.random(len(is_first)) < chance)))
    step, phases = spans.mean() / _OF_EACH_KIND, rng.random(n_clusters)
    counts = np.ceil(spans / step - phases).astype(np.intp)
    on_grid = np.arange(n_clusters).repeat(counts)
    grid = timelines.entry[on_grid] + step * (phases[on_grid] + ranges(np.zeros_like(counts), counts))
    seen = timelines.at(
        np.append(timelines.cluster[visits], on_grid), np.append(timelines.time[visits], grid)
    )
    return thinned(seen, max(_ROWS_COPIED, len(timelines.time) // 2))


def at_entry(timelines: Timelines) -> Landmarks:
    return timelines.at(np.arange(len(timelines.entry)), timelines.entry)


def thinned(landmarks: Landmarks, most_rows: float = np.inf) -> Landmarks:
    """No more than can be afforded. Those that an event follows tell most, so they get half the places."""
    has_event = landmarks.status > CENSORED
    wanted = max(_ENOUGH_LANDMARKS, _PER_EVENT * len(np.unique(landmarks.cluster[has_event])))
    n_kept = min(wanted, _MOST_LANDMARKS, most_rows / max(landmarks.n_rows.mean(), 1))
    n_with, n_without = max(has_event.sum(), 1), max((~has_event).sum(), 1)
    with_event, without = (
        max(n_kept / 2, n_kept - n_without) / n_with,
        max(n_kept / 2, n_kept - n_with) / n_without,
    )
    chances = np.minimum(np.where(has_event, with_event, without), 1.0)
    is_kept = np.random.default_rng(0).random(len(chances)) < chances
    return landmarks._replace(weights=1 / chances).take(is_kept)
