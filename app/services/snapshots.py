"""The states of all of a version's clusters, kept in memory so that a long worklist need not read them again.

A snapshot never changes. The database says which histories changed after its revision, so it needs no notice
of a visit, an erasure or another replica's write.
"""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import chain, tee
from typing import NamedTuple

from app.services.lru_cache import LruCache
from gbmixed_core.forecasting import ClusterForecasts, forecast_ahead
from gbmixed_core.mixed.inference import GroupMessages, StateTable

SNAPSHOTS_KEPT = 2  # in each process
_HORIZONS_KEPT = 4  # for each snapshot
_THREADS = 2  # the kernels release the interpreter's lock


class OutlookRequest(NamedTuple):
    horizon: float | None
    groups_revision: int | None  # None for a model without groups


class Snapshot:
    def __init__(
        self, revision: int, tables: Iterable[StateTable], groups: GroupMessages, first: OutlookRequest
    ) -> None:
        """Each table is forecast for the `first` request while the next ones are being read."""
        self.revision = revision  # of the model's history
        self._outlooks = LruCache[list[ClusterForecasts]](_HORIZONS_KEPT)
        to_forecast, to_keep = tee(tables)
        self._forecast(to_forecast, groups, first)
        self._tables = list(to_keep)
        self.ids = list(chain.from_iterable(table.ids for table in self._tables))

    def outlooks(self, groups: GroupMessages, request: OutlookRequest) -> list[ClusterForecasts]:
        """The forecasts for each table of states. Joined, they are in the order of `ids`."""
        return self._outlooks.get(request) or self._forecast(self._tables, groups, request)

    def _forecast(
        self, tables: Iterable[StateTable], groups: GroupMessages, request: OutlookRequest
    ) -> list[ClusterForecasts]:
        forecast = partial(forecast_ahead, groups.model, levels=groups.levels, horizon=request.horizon)
        with ThreadPoolExecutor(_THREADS) as pool:
            outlooks = list(pool.map(forecast, tables))
        self._outlooks.keep(request, outlooks)
        return outlooks


SnapshotCache = LruCache[Snapshot]  # by the version's job id
