"""Queries on models."""

import time
from typing import Any

import sqlalchemy as sa

from app.db.database import Connection, Record
from app.db.tables import models

MARKED_FOR_PURGE = 0.0  # the `touched_at` of a model that is being purged

_BY_NAME = sa.select(models).where(models.c.name == sa.bindparam("name"))
_BY_ID = sa.select(models).where(models.c.id == sa.bindparam("id"))
_LOCK_BY_NAME = _BY_NAME.with_for_update(key_share=True)
_LOCK_BY_ID = _BY_ID.with_for_update(key_share=True)
_UPDATE = models.update().where(models.c.id == sa.bindparam("model_id"))


def find(connection: Connection, name: str, *, lock: bool = False) -> Record | None:
    """The model of that name. Every change to a model, its versions or its history first takes the `lock`."""
    return connection.execute(_LOCK_BY_NAME if lock else _BY_NAME, {"name": name}).first()


def by_id(connection: Connection, model_id: int, *, lock: bool = False) -> Record | None:
    return connection.execute(_LOCK_BY_ID if lock else _BY_ID, {"id": model_id}).first()


def page(connection: Connection, limit: int, offset: int) -> tuple[list[Record], int]:
    named = models.c.name.is_not(None)
    query = sa.select(models).where(named).order_by(models.c.name).limit(limit).offset(offset)
    total = connection.execute(sa.select(sa.func.count()).where(named)).scalar_one()
    return list(connection.execute(query)), total


def not_upgraded(connection: Connection) -> list[Record]:
    query = sa.select(models).where(models.c.name.is_not(None), models.c.redactions.is_(None))
    return list(connection.execute(query))


def add_hidden(connection: Connection, definition: dict[str, Any], note: str | None) -> int:
    """A model without a name, which no request can find until it is given one."""
    now = time.time()
    counters = dict.fromkeys(
        ("revision", "last_observation", "n_observations", "n_clusters", "redactions"), 0
    )
    query = models.insert().values(
        definition=definition, note=note, created_at=now, touched_at=now, **counters
    )
    return connection.execute(query.returning(models.c.id)).scalar_one()


def update(connection: Connection, model_id: int, **values: Any) -> None:
    connection.execute(_UPDATE, {"model_id": model_id, **values})


def record_change(connection: Connection, model: Record, n_added: int, n_removed: int, clusters: int) -> int:
    """Count a change to the observations of a model that is locked, and return its revision."""
    revision: int = model.revision + 1
    update(
        connection,
        model.id,
        revision=revision,
        last_observation=model.last_observation + n_added,
        n_observations=model.n_observations + n_added - n_removed,
        n_clusters=model.n_clusters + clusters,
    )
    return revision


def touch(connection: Connection, model_id: int) -> bool:
    """Say that an upload goes on, and lock its model. False if it was taken for abandoned."""
    query = models.update().where(models.c.id == model_id, models.c.touched_at > MARKED_FOR_PURGE)
    return connection.execute(query.values(touched_at=time.time())).rowcount > 0


def mark_abandoned_for_purge(connection: Connection, untouched_since: float) -> list[int]:
    query = models.update().where(models.c.name.is_(None), models.c.touched_at < untouched_since)
    return list(connection.scalars(query.values(touched_at=MARKED_FOR_PURGE).returning(models.c.id)))


def delete(connection: Connection, model_id: int) -> None:
    connection.execute(models.delete().where(models.c.id == model_id))
