"""What every transaction is given."""

from dataclasses import dataclass, field
from typing import Any, Protocol

from app.db import audit
from app.db.database import Connection, Database
from app.settings import Settings
from app.store.monitoring import LiveTotals
from app.store.ranking import Ranker
from app.store.served import ModelCache, ServedModel, require_model
from app.store.sql_store import SqlStore
from gbmixed_core.cohort import Cohort

Answer = dict[str, Any]  # plain values, in the names of the API


class JobQueue(Protocol):
    def enqueue(self, connection: Connection, job_id: str) -> None:
        """The job exists if, and only if, the transaction commits."""

    def cancel(self, job_id: str) -> None: ...


@dataclass(frozen=True)
class Service:
    settings: Settings
    database: Database
    queue: JobQueue
    cache: ModelCache
    ranker: Ranker
    live_totals: LiveTotals = field(default_factory=LiveTotals)

    def cohort(self, connection: Connection, name: str, version: int | None) -> tuple[Cohort, SqlStore]:
        """A version of a model, by default the active one, over its history as this transaction sees it."""
        model = require_model(connection, name)
        store = SqlStore(connection, model, self.cache.get(connection, model, version))
        return Cohort(store.served.model, store), store

    def served(self, name: str, version: int | None) -> ServedModel:
        with self.database.read() as connection:
            return self.cache.get(connection, require_model(connection, name), version)


@dataclass(frozen=True)
class Caller:
    key: str  # a name for the API key, never the key itself
    request_id: str | None = None

    def record(self, connection: Connection, action: str, model: str, **details: int | None) -> None:
        """Audit a change in the transaction that makes it."""
        audit.add(connection, self.entry(action, model, **details))

    def entry(self, action: str, model: str, **details: int | None) -> audit.Entry:
        """An entry for the audit record. Its details must never name a patient."""
        return audit.Entry(self.key, self.request_id, action, model, details)
