"""Queries on the answers kept for repeated requests."""

import time
from collections.abc import Sequence

import sqlalchemy as sa

from app.db.database import Connection, Record, insert_many
from app.db.tables import replay_clusters, replays

_FIND = sa.select(replays).where(replays.c.key == sa.bindparam("key"))


def find(connection: Connection, key: str) -> Record | None:
    return connection.execute(_FIND, {"key": key}).first()


def add(
    connection: Connection, key: str, model_id: int, fingerprint: str, answer: bytes, clusters: Sequence[str]
) -> None:
    connection.execute(
        replays.insert(),
        {
            "key": key,
            "model_id": model_id,
            "created_at": time.time(),
            "fingerprint": fingerprint,
            "answer": answer,
        },
    )
    insert_many(connection, replay_clusters, [(key, cluster) for cluster in clusters])


def erase(connection: Connection, model_id: int, cluster: str) -> int:
    """Blank the answers that name a cluster. Their keys stay, so a late retry cannot bring it back."""
    naming = sa.select(replay_clusters.c.key).where(replay_clusters.c.cluster == cluster)
    keys = (
        sa.select(replays.c.key)
        .where(replays.c.model_id == model_id, replays.c.key.in_(naming))
        .correlate(None)
    )
    blanked = connection.execute(
        replays.update().where(replays.c.key.in_(keys)).values(fingerprint=None, answer=None)
    )
    connection.execute(replay_clusters.delete().where(replay_clusters.c.key.in_(keys)))
    return blanked.rowcount


def expire(connection: Connection, before: float) -> None:
    connection.execute(replays.delete().where(replays.c.created_at < before))
