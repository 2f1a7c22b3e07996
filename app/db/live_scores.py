"""Queries on the scores of posted values."""

from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from app.db.database import Connection, Record, insert_many
from app.db.histories import in_batches
from app.db.tables import live_scores, models, observations, versions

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


def totals(connection: Connection) -> Sequence[Record]:
    """For each marker of each version that is ready. One with no score has a row of nulls."""
    scores, keys = live_scores.c, live_scores.c["model_id", "version", "marker"]
    sums = sa.select(
        *keys,
        sa.func.sum(scores.n_values).label("n_values"),
        sa.func.sum(scores.n_covered).label("n_covered"),
        sa.func.count(scores.error).label("n_errors"),
        sa.func.sum(scores.error).label("error"),
        sa.func.sum(sa.func.abs(scores.error)).label("absolute_error"),
    )
    totals = sums.group_by(*keys).subquery()
    is_own = (totals.c.model_id == models.c.id) & (totals.c.version == versions.c.number)
    query = sa.select(models.c.id, models.c.name, versions.c.number, totals).join_from(models, versions)
    ready = query.outerjoin(totals, is_own).where(models.c.name.is_not(None), versions.c.status == "ready")
    return connection.execute(ready).all()
