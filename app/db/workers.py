"""Queries on the workers' heartbeats."""

import time

import sqlalchemy as sa

from app.db.database import Connection
from app.db.tables import workers


def beat(connection: Connection, worker_id: str) -> None:
    now = time.time()
    if not connection.execute(workers.update().where(workers.c.id == worker_id).values(seen_at=now)).rowcount:
        connection.execute(workers.insert().values(id=worker_id, seen_at=now))


def last_beats(connection: Connection) -> dict[str, float]:
    return {worker.id: worker.seen_at for worker in connection.execute(sa.select(workers))}


def remove(connection: Connection, worker_id: str) -> None:
    connection.execute(workers.delete().where(workers.c.id == worker_id))
