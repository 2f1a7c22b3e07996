"""What an operator looks at: the audit record, and the figures behind the metrics."""

import time
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from app.db import audit, models, versions, workers
from app.db.database import Database
from app.transactions.catalog import timestamp
from app.transactions.context import Answer, Service

_STATUSES = (*versions.UNFINISHED, "ready", "failed", "cancelled")
_AUDITED = ("id", "at", "key", "request_id", "action", "model", "details")


class LiveCoverage(NamedTuple):
    model: str
    version: int
    n_visits: int  # that were posted
    n_covered: int | None  # None for a binary target, whose interval is of a chance and not of a visit


class Activity(NamedTuple):
    workers: int
    jobs: dict[str, int]
    coverage: Sequence[LiveCoverage]


def activity(service: Service) -> Activity:
    recently = time.time() - service.settings.worker_timeout_seconds
    with service.database.read() as connection:
        n_workers = sum(seen_at > recently for seen_at in workers.last_beats(connection).values())
        jobs = dict.fromkeys(_STATUSES, 0) | versions.counts_by_status(connection)
        counts = versions.coverage(connection)
    coverage = [
        LiveCoverage(name, version, n_visits, None if _is_binary(service.database, model_id) else n_covered)
        for model_id, name, version, n_visits, n_covered in counts
    ]
    return Activity(n_workers, jobs, coverage)


@lru_cache(maxsize=100_000)
def _is_binary(database: Database, model_id: int) -> bool:
    """Cached, because a definition can be megabytes. It never changes, and no model's id is used again."""
    with database.read() as connection:
        model = models.by_id(connection, model_id)
    description = {} if model is None else model.definition["description"]
    return description.get("family") == "binary" and not description.get("trials")


def audit_page(service: Service, model: str | None, limit: int, offset: int) -> Answer:
    with service.database.read() as connection:
        entries, total = audit.page(connection, model, limit, offset)
    items = [
        {field: getattr(entry, field) for field in _AUDITED} | {"at": timestamp(entry.at)}
        for entry in entries
    ]
    return {"items": items, "total": total, "limit": limit, "offset": offset}
