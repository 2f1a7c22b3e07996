"""The order of a worklist. A long one is forecast from a snapshot of all the states, which is kept in memory.

A snapshot never changes. The database says which histories changed after its revision, so it needs no notice
of a visit, an erasure or another replica's write.
"""

import threading
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import tee

import numpy as np
from cachetools import LRUCache

from app.db import histories
from app.store.sql_store import SqlStore
from gbmixed_core.cohort import Worklist, in_id_order
from gbmixed_core.forecasting import ClusterForecasts, forecast_ahead
from gbmixed_core.mixed.inference import GroupMessages, StateTable

# The states of this many clusters are read and forecast in about a tenth of a second. More need a snapshot.
_MOST_READ_AFRESH = 5_000
_SNAPSHOTS_KEPT, _HORIZONS_KEPT = 2, 4  # in each process, and for each snapshot
_THREADS = 2  # the kernels release the interpreter's lock


class _Snapshot:
    def __init__(self, revision: int, tables: Iterable[StateTable]) -> None:
        self.revision, self._tables = revision, tables
        self._forecasts = LRUCache[tuple[float | None, int | None], list[ClusterForecasts]](_HORIZONS_KEPT)
        self._lock = threading.Lock()

    def values(self, worklist: Worklist, groups: GroupMessages, revision: int) -> dict[str, float]:
        # A visit anywhere may move every cluster in its groups, so those forecasts last for one revision.
        key = worklist.horizon, revision if groups.levels else None
        with self._lock:
            if key not in self._forecasts:
                # The first time, each table is forecast while the next ones are being read.
                to_forecast, to_keep = tee(self._tables)
                forecast = partial(
                    forecast_ahead, groups.model, levels=groups.levels, horizon=worklist.horizon
                )
                with ThreadPoolExecutor(_THREADS) as pool:
                    self._forecasts[key] = list(pool.map(forecast, to_forecast))
                self._tables = list(to_keep)
            forecasts = self._forecasts[key]
        ids = (cluster for table in self._tables for cluster in table.ids)
        values = np.concatenate([np.zeros(0), *map(worklist.sort_values, forecasts)])
        return dict(zip(ids, values.tolist(), strict=True))


class Ranker:
    def __init__(self) -> None:
        self._snapshots = LRUCache[tuple[str, str], _Snapshot](_SNAPSHOTS_KEPT)  # by job and outcome
        self._lock = threading.Lock()

    def sorted_ids(
        self, store: SqlStore, outcome: str, worklist: Worklist, prefix: str, total: int
    ) -> list[str]:
        """The `total` ids that start with `prefix`, in the worklist's order. Ties go by id, either way."""
        listed = partial(histories.cluster_ids, store.connection, store.record.id, prefix)
        if not worklist.sorts_by_forecast:
            return in_id_order(listed())[:: -1 if worklist.is_descending else 1]
        if total <= _MOST_READ_AFRESH:
            by_cluster = _read_afresh(store, outcome, worklist, listed())
        else:
            by_cluster = self._from_snapshot(store, outcome, worklist)
        if len(by_cluster) > store.record.n_clusters or len(store.served.model.outcomes) > 1:
            # Some were erased since the snapshot, or this outcome was never measured in them: those come
            # last.
            by_cluster = {cluster: by_cluster.get(cluster, np.nan) for cluster in listed()}
        ids = in_id_order([cluster for cluster in by_cluster if cluster.startswith(prefix)])
        values = np.array([by_cluster[cluster] for cluster in ids])
        order = np.argsort(-values if worklist.is_descending else values, kind="stable")
        return [ids[position] for position in order.tolist()]

    def _from_snapshot(self, store: SqlStore, outcome: str, worklist: Worklist) -> dict[str, float]:
        """The sort value of every cluster. Only those that changed are read, unless they are many."""
        model, key, groups = store.record, (store.served.job_id, outcome), store.groups(outcome)
        with self._lock:
            snapshot = self._snapshots.get(key)
        # A transaction that began later than this one may have left a newer snapshot than this one can use.
        if snapshot is not None and snapshot.revision <= model.revision:
            changed = histories.changed_since(store.connection, model.id, snapshot.revision)
            if len(changed) <= _MOST_READ_AFRESH:
                kept = snapshot.values(worklist, groups, model.revision)
                return kept | dict.fromkeys(changed, np.nan) | _read_afresh(store, outcome, worklist, changed)
        snapshot = _Snapshot(model.revision, store.all_states(outcome))
        values = snapshot.values(worklist, groups, model.revision)
        with self._lock:
            self._snapshots[key] = snapshot
        return values


def _read_afresh(store: SqlStore, outcome: str, worklist: Worklist, ids: Sequence[str]) -> dict[str, float]:
    if not (states := store.states(outcome, ids)):
        return {}
    groups = store.groups(outcome)
    table = StateTable.of(states, groups.model)
    forecasts = forecast_ahead(groups.model, table, groups.levels, worklist.horizon)
    return dict(zip(table.ids, worklist.sort_values(forecasts).tolist(), strict=True))
