"""What an operator looks at: the audit record, and the figures behind the metrics."""

import time
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from app.db import audit, models, versions, workers
from app.db.database import Database
from app.transactions.catalog import timestamp
from app.transactions.context import Answer, Service

_STATUSES = (*versions.UNFINISHED, "ready", "failed", "cancelled")
_AUDITED = ("id", "at", "key", "request_id", "action", "model", "details")


class LiveScores(NamedTuple):
    """Sums over the values that were posted to one version."""

    labels: dict[str, str]  # the model, the version and any marker
    n_values: float
    n_covered: float | None  # None for a binary outcome, whose interval is of a chance and not of a visit
    n_errors: float
    error: float
    absolute_error: float


class Activity(NamedTuple):
    workers: int
    jobs: dict[str, int]
    live: Sequence[LiveScores]


def activity(service: Service) -> Activity:
    recently = time.time() - service.settings.worker_timeout_seconds
    with service.database.read() as connection:
        n_workers = sum(seen_at > recently for seen_at in workers.last_beats(connection).values())
        jobs = dict.fromkeys(_STATUSES, 0) | versions.counts_by_status(connection)
        ready = [(one, service.live_totals.of(connection, one)) for one in versions.all_ready(connection)]
    live = []
    for model, totals in ready:
        own = {marker: sums for (version, marker), sums in totals.items() if version == model.number}
        for marker, sums in ({"": np.zeros(5)} | own).items():
            labels = {"model": model.name, "version": str(model.number)} | (
                {"marker": marker} if marker else {}
            )
            n_values, n_covered, *errors = np.nan_to_num(sums).tolist()
            is_binary = np.isnan(sums[1]) if marker else _is_binary(service.database, model.id)
            live.append(LiveScores(labels, n_values, None if is_binary else n_covered, *errors))
    return Activity(n_workers, jobs, live)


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
