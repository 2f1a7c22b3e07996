"""What an operator looks at: the audit record, and the figures behind the metrics."""

import time
from collections.abc import Sequence
from typing import NamedTuple

from app.db import audit, models, versions, workers
from app.db.database import Connection
from app.services.catalog import timestamp
from app.services.context import Answer, Service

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
        return Activity(
            workers=sum(seen_at > recently for seen_at in workers.last_beats(connection).values()),
            jobs=dict.fromkeys(_STATUSES, 0) | versions.counts_by_status(connection),
            coverage=_live_coverage(connection),
        )


def _live_coverage(connection: Connection) -> list[LiveCoverage]:
    definitions = models.definitions(connection)
    binary = {name for name, one in definitions.items() if one["description"].get("family") == "binary"}
    return [
        LiveCoverage(name, version, n_visits, None if name in binary else n_covered)
        for name, version, n_visits, n_covered in versions.coverage(connection)
    ]


def audit_page(service: Service, model: str | None, limit: int, offset: int) -> Answer:
    with service.database.read() as connection:
        entries, total = audit.page(connection, model, limit, offset)
    items = [
        {field: getattr(entry, field) for field in _AUDITED} | {"at": timestamp(entry.at)}
        for entry in entries
    ]
    return {"items": items, "total": total, "limit": limit, "offset": offset}
