"""What every use case is given."""

from dataclasses import dataclass
from typing import Any, Protocol

from app.db import audit
from app.db.database import Connection, Database
from app.services.long_histories import LongHistories
from app.services.served import ModelCache
from app.services.snapshots import SnapshotCache
from app.settings import Settings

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
    snapshots: SnapshotCache
    long_histories: LongHistories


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
