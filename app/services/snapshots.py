"""The states of all of a version's clusters, kept in memory so that a long worklist need not read them again.

A snapshot never changes. The database says which histories changed after its revision, so it needs no notice
of a visit, an erasure or another replica's write.
"""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from itertools import chain, tee

from app.services.lru_cache import LruCache
from gbmixed_core.forecasting import Outlook, forecast_ahead
from gbmixed_core.inference import StateTable
from gbmixed_core.model import Model

SNAPSHOTS_KEPT = 2  # in each process
_HORIZONS_KEPT = 4  # for each snapshot
_THREADS = 2  # the kernels release the interpreter's lock


class Snapshot:
    def __init__(
        self, model: Model, revision: int, tables: Iterable[StateTable], first_horizon: float | None
    ) -> None:
        """Each table is forecast at `first_horizon` while the next ones are being read."""
        self.revision = revision  # of the model's history
        self._model = model
        self._outlooks = LruCache[list[Outlook]](_HORIZONS_KEPT)
        to_forecast, to_keep = tee(tables)
        self._forecast(to_forecast, first_horizon)
        self._tables = list(to_keep)
        self.ids = list(chain.from_iterable(table.ids for table in self._tables))

    def outlooks(self, horizon: float | None) -> list[Outlook]:
        """One for each table. Joined, they are in the order of `ids`."""
        return self._outlooks.get(horizon) or self._forecast(self._tables, horizon)

    def _forecast(self, tables: Iterable[StateTable], horizon: float | None) -> list[Outlook]:
        with ThreadPoolExecutor(_THREADS) as pool:
            outlooks = list(pool.map(lambda table: forecast_ahead(self._model, table, horizon), tables))
        self._outlooks.keep(horizon, outlooks)
        return outlooks


SnapshotCache = LruCache[Snapshot]  # by the version's job id
