"""Queries on the scores of posted values."""

from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from app.db.database import Connection, Record, insert_many
from app.db.histories import in_batches
from app.db.tables import live_scores, observations

_SOME = live_scores.c.observation_id.in_(sa.bindparam("ids", type_=sa.BigInteger, expanding=True))


def add(connection: Connection, rows: Sequence[tuple[Any, ...]]) -> None:
    insert_many(connection, live_scores, rows)


def delete(connection: Connection, ids: Sequence[int], version: int | None = None) -> set[int]:
    """Delete these observations' scores, under one version or all. Returns the ids that had any."""
    query = live_scores.delete().where(_SOME).returning(live_scores.c.observation_id)
    if version is not None:
        query = query.where(live_scores.c.version == version)
    return {id_ for batch in in_batches(ids) for id_ in connection.scalars(query, {"ids": batch})}


def has_any(connection: Connection, model_id: int, cluster: str) -> bool:
    is_own = (observations.c.model_id == model_id) & (observations.c.cluster == cluster)
    is_scored = live_scores.c.observation_id == observations.c.id
    return bool(connection.scalar(sa.select(sa.exists().where(is_own, is_scored))))


def totals(connection: Connection, after: int, until: int) -> Sequence[Record]:
    """By version and marker, the sums over a range of observations' ids."""
    scores = live_scores.c
    sums = (
        sa.func.sum(scores.n_values),
        sa.func.sum(scores.n_covered),
        sa.func.count(scores.error),
        sa.func.sum(scores.error),
        sa.func.sum(sa.func.abs(scores.error)),
    )
    query = sa.select(scores.version, scores.marker, *sums).where(
        scores.observation_id.between(after + 1, until)
    )
    return connection.execute(query.group_by(scores.version, scores.marker)).all()
