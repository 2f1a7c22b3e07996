"""The order of a worklist. A long one is forecast from a snapshot of all the states, which is kept in memory.

A snapshot never changes. The database says which histories changed after its revision, so it needs no notice
of a visit, an erasure or another replica's write.
"""

import threading
from collections.abc import Hashable, Sequence
from dataclasses import replace

from cachetools import LRUCache

from app.db import histories
from app.store.sql_store import SqlStore
from gbmixed_core.cohort import Ranks, Roster, Worklist
from gbmixed_core.mixed.inference import GroupMessages

# The states of this many clusters are read and forecast in about a tenth of a second. More need a snapshot.
_MOST_READ_AFRESH = 5_000
_SNAPSHOTS_KEPT, _TIMES_KEPT, _ORDERS_KEPT = 3, 2, 4  # in each process, and for each snapshot


class _Snapshot:
    def __init__(self, store: SqlStore, names: Sequence[str]) -> None:
        self.revision = self.newest_revision = store.record.revision
        self._roster = Roster(store.served.model, {name: store.all_states(name) for name in names})
        self._rosters = LRUCache[float | None, Roster](_TIMES_KEPT)
        self._ranks = LRUCache[Hashable, Ranks](_ORDERS_KEPT)
        self._lock = threading.Lock()

    def ranks(self, store: SqlStore, worklist: Worklist, groups: GroupMessages) -> Ranks:
        # A visit anywhere may move every cluster in its groups, so those forecasts last for one revision.
        asked = replace(worklist, sort=worklist.key, seen_since=None), groups.model.schema.target
        key, as_of = (asked, store.record.revision if groups.levels else None), worklist.as_of
        with self._lock:
            if as_of not in self._rosters:
                self._rosters[as_of] = self._roster.until(as_of, store)
                if self._rosters[as_of] is not self._roster:  # it has read histories, as they are now
                    self.newest_revision = max(self.newest_revision, store.record.revision)
            if key not in self._ranks:
                self._ranks[key] = worklist.ranks(self._rosters[as_of], groups)
            return self._ranks[key]


class Ranker:
    def __init__(self) -> None:
        self._snapshots = LRUCache[Hashable, _Snapshot](_SNAPSHOTS_KEPT)  # by job and the states' names
        self._lock = threading.Lock()

    def ranks(
        self, store: SqlStore, worklist: Worklist, groups: GroupMessages, ids: Sequence[str]
    ) -> Ranks | None:
        """Of at least these clusters, or None if the list needs none. Few are read, unless many changed."""
        model = store.served.model
        if not (names := worklist.names_needed(model, groups.model.schema.target)):
            return None

        def read_afresh(clusters: Sequence[str]) -> Ranks:
            return worklist.ranks(
                Roster.of(model, store, names, clusters).until(worklist.as_of, store), groups
            )

        if len(ids) <= _MOST_READ_AFRESH:
            return read_afresh(ids)
        key = store.served.job_id, names
        with self._lock:
            snapshot = self._snapshots.get(key)
        # A transaction that began later than this one may have left a newer snapshot than this one can use.
        if snapshot is not None and snapshot.newest_revision <= store.record.revision:
            changed = histories.changed_since(store.connection, store.record.id, snapshot.revision)
            if len(changed) <= _MOST_READ_AFRESH:
                ranks = snapshot.ranks(store, worklist, groups).copy()
                for cluster in changed:
                    ranks.pop(cluster, None)
                return ranks | read_afresh(changed)
        snapshot = _Snapshot(store, names)
        with self._lock:
            self._snapshots[key] = snapshot
        return snapshot.ranks(store, worklist, groups)
