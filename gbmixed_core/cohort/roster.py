"""The states of many clusters as they stood at one time, from which a worklist is sorted."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from gbmixed_core.checkpoints import checkpoint
from gbmixed_core.events.standings import Standings
from gbmixed_core.mixed.inference import StateTable, Summaries
from gbmixed_core.model import Model
from gbmixed_core.tables import CENSORED

from .store import Store

_CLUSTERS_AT_ONCE = 10_000


@dataclass(frozen=True)
class Roster:
    """Tables of states, for some outcomes and any event. No cluster is in two tables of one name."""

    model: Model
    tables: Mapping[str, Sequence[StateTable]]

    @classmethod
    def of(cls, model: Model, store: Store, names: Sequence[str], clusters: Sequence[str]) -> Self:
        tables = {}
        for name in names:
            states = store.states(name, clusters)
            own = {cluster: states[cluster] for cluster in clusters if cluster in states}
            tables[name] = [StateTable.of(own, model.outcomes.get(name))] if own else []
        return cls(model, tables)

    def until(self, time: float | None, store: Store) -> Self:
        """Only the clusters with a later visit or event are computed again, from their histories."""
        if time is None:
            return self
        later = {
            one for times in (self.last_visits, self.event_times) for one, own in times.items() if own > time
        }
        if not later:
            return self
        tables = {
            name: [rest for table in some if len(rest := table.without(later))]
            for name, some in self.tables.items()
        }
        ids = sorted(later)
        for start in range(0, len(ids), _CLUSTERS_AT_ONCE):
            checkpoint()
            known = store.history(ids[start : start + _CLUSTERS_AT_ONCE]).until(
                self.model.target.schema, time
            )
            for name, some in tables.items():
                if states := self.model.states(name, known):
                    some.append(StateTable.of(states, self.model.outcomes.get(name)))
        return type(self)(self.model, tables)

    @cached_property
    def last_visits(self) -> dict[str, float]:
        """The time of each cluster's latest visit, whichever outcome it measured."""
        latest = {one: time for ids, own in self._standings() for one, time in _paired(ids, own.latest_visit)}
        for name, outcome in () if self.model.event else self.model.outcomes.items():
            for table in self.tables.get(name, ()):
                times = _paired(table.ids, Summaries.unpack(outcome, table.summaries).response.latest_time)
                latest.update((one, time) for one, time in times if time > latest.get(one, -np.inf))
        return latest

    @cached_property
    def last_records(self) -> dict[str, float]:
        """With an event: likewise, of its latest visit or contact."""
        return {one: time for ids, own in self._standings() for one, time in _paired(ids, own.until)}

    @cached_property
    def event_times(self) -> dict[str, float]:
        """Of the clusters whose event has happened."""
        return {
            ids[place]: float(own.until[place])
            for ids, own in self._standings()
            for place in np.flatnonzero(own.status > CENSORED).tolist()
        }

    def _standings(self) -> Iterator[tuple[Sequence[str], Standings]]:
        for name in self.model.event_names:
            for table in self.tables[name]:
                yield table.ids, Standings.unpack(self.model.target.schema, table.summaries.T)


def _paired(ids: Sequence[str], values: np.ndarray) -> Iterator[tuple[str, float]]:
    return zip(ids, values.tolist(), strict=True)
