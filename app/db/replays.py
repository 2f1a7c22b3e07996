"""Queries on the answers kept for repeated requests."""

import time
from collections.abc import Sequence
from typing import NamedTuple

import sqlalchemy as sa

from app.db.database import Connection, Record, insert_many
from app.db.tables import clusters, replay_clusters, replays

_FIND = sa.select(replays).where(replays.c.key.in_(sa.bindparam("keys", expanding=True)))
_NAMES_CLUSTERS = sa.exists().where(replay_clusters.c.key == replays.c.key)


class Replay(NamedTuple):
    key: str
    model_id: int
    fingerprint: str
    answer: bytes
    clusters: Sequence[str]  # that the answer names


def find(connection: Connection, keys: Sequence[str]) -> dict[str, Record]:
    return {stored.key: stored for stored in connection.execute(_FIND, {"keys": keys})} if keys else {}


def add(connection: Connection, *new: Replay) -> None:
    now = time.time()
    insert_many(
        connection, replays, [(one.key, one.model_id, now, one.fingerprint, one.answer) for one in new]
    )
    insert_many(connection, replay_clusters, [(one.key, cluster) for one in new for cluster in one.clusters])


def erase(connection: Connection, model_id: int, cluster: str) -> None:
    """Blank the answers that name a cluster. Their keys stay, so a late retry cannot bring it back."""
    naming = sa.select(replay_clusters.c.key).where(replay_clusters.c.cluster == cluster)
    keys = (
        sa.select(replays.c.key)
        .where(replays.c.model_id == model_id, replays.c.key.in_(naming))
        .correlate(None)
    )
    connection.execute(replays.update().where(replays.c.key.in_(keys)).values(fingerprint=None, answer=None))
    connection.execute(replay_clusters.delete().where(replay_clusters.c.key.in_(keys)))


def of_upload(connection: Connection, model_id: int) -> dict[str, bytes]:
    """The answer that created the model, by its key, if one is kept. It alone names no cluster."""
    return _answers(connection, model_id, ~_NAMES_CLUSTERS)


def of_visits(connection: Connection, model_id: int) -> dict[str, bytes]:
    return _answers(connection, model_id, _NAMES_CLUSTERS)


def _answers(connection: Connection, model_id: int, wanted: sa.ColumnElement[bool]) -> dict[str, bytes]:
    query = sa.select(replays.c.key, replays.c.answer).where(
        replays.c.model_id == model_id, replays.c.answer.is_not(None), wanted
    )
    return dict(connection.execute(query).all())


def replace_answer(connection: Connection, key: str, answer: bytes) -> None:
    connection.execute(replays.update().where(replays.c.key == key).values(answer=answer))


def clusters_without_history(connection: Connection, model_id: int) -> list[str]:
    named = sa.select(replay_clusters.c.cluster).join(replays).where(replays.c.model_id == model_id)
    on_record = sa.select(clusters.c.cluster).where(clusters.c.model_id == model_id)
    return list(connection.scalars(named.except_(on_record)))


def expire(connection: Connection, before: float) -> None:
    connection.execute(replays.delete().where(replays.c.created_at < before))
