"""Queries on the cached states of clusters."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from itertools import zip_longest
from typing import Any, NamedTuple

import sqlalchemy as sa

from app.db.database import Connection, Database, insert_many, read_many
from app.db.histories import in_batches
from app.db.tables import clusters, models, states, versions


class Cached(NamedTuple):
    revision: int
    state: bytes | None  # None when no state matches the cluster's history


_OUTCOME = sa.bindparam("outcome", type_=sa.Text)


def _is_current(
    version: sa.ColumnElement[Any], outcomes: Sequence[sa.BindParameter[Any]] = (_OUTCOME,)
) -> sa.ColumnElement[bool]:
    return sa.and_(
        states.c.model_id == clusters.c.model_id,
        states.c.cluster == clusters.c.cluster,
        states.c.version == version,
        states.c.outcome.in_(outcomes),
        states.c.revision == clusters.c.revision,
    )


_CLUSTERS_PER_READ = 5_000
_MODEL = sa.bindparam("model", type_=sa.BigInteger)
_VERSION = sa.bindparam("version", type_=sa.Integer)
_SOME = sa.bindparam("ids", type_=sa.Text, expanding=True)
_CACHED = (
    sa.select(clusters.c.cluster, clusters.c.revision, states.c.state)
    .outerjoin_from(clusters, states, _is_current(_VERSION))
    .where(clusters.c.model_id == _MODEL)
)
_OF_CLUSTERS = _CACHED.where(clusters.c.cluster.in_(_SOME))
_DELETE = states.delete().where(
    states.c.model_id == _MODEL,
    states.c.version == _VERSION,
    states.c.outcome == _OUTCOME,
    states.c.cluster.in_(_SOME),
)


class LookedUp(NamedTuple):
    """All that a prediction needs."""

    job_id: str
    revision: int  # of the model's history
    redactions: int
    # For each cluster that has a history, those that are cached, by outcome.
    states: dict[str, dict[str, bytes]]


async def look_up(
    database: Database, name: str, version: int | None, outcomes: Sequence[str], ids: Sequence[str]
) -> LookedUp | None:
    """One query from the event loop. None if there is no such version, or no quick answer came."""
    size = 1 << max(len(ids) - 1, 0).bit_length()  # a power of two, so that few statements are prepared
    padded = {f"id{place}": cluster for place, cluster in zip_longest(range(size), ids)}
    padded |= {f"outcome{place}": outcome for place, outcome in enumerate(outcomes)}
    rows = await database.lookups.all(
        _look_up_query(size, len(outcomes)), name=name, version=version, **padded
    )
    if not rows:
        return None
    job_id, revision, redactions, *_ = rows[0]
    found: dict[str, dict[str, bytes]] = {}
    for *_, cluster, outcome, state in rows:
        if cluster is not None:
            found.setdefault(cluster, {}).update({} if state is None else {outcome: state})
    return LookedUp(job_id, revision, redactions, found)


@cache
def _look_up_query(n_clusters: int, n_outcomes: int) -> sa.Select[Any]:
    is_version = versions.c.number == sa.func.coalesce(_VERSION, models.c.active_version)
    is_asked = clusters.c.cluster.in_([sa.bindparam(f"id{place}") for place in range(n_clusters)])
    outcomes = [sa.bindparam(f"outcome{place}", type_=sa.Text) for place in range(n_outcomes)]
    return (
        sa.select(
            versions.c.job_id,
            models.c.revision,
            models.c.redactions,
            clusters.c.cluster,
            states.c.outcome,
            states.c.state,
        )
        .join_from(models, versions, (versions.c.model_id == models.c.id) & is_version)
        .outerjoin(clusters, (clusters.c.model_id == models.c.id) & is_asked)
        .outerjoin(states, _is_current(versions.c.number, outcomes))
        .where(models.c.name == sa.bindparam("name"))
    )


def of_clusters(
    connection: Connection, model_id: int, version: int, outcome: str, ids: Sequence[str]
) -> dict[str, Cached]:
    """An entry for each of these clusters that has a history."""
    return {
        cluster: Cached(revision, state)
        for batch in in_batches(ids)
        for cluster, revision, state in connection.execute(
            _OF_CLUSTERS, {"model": model_id, "version": version, "outcome": outcome, "ids": batch}
        )
    }


def of_model(
    connection: Connection, model_id: int, version: int, outcome: str
) -> Iterator[Sequence[Sequence[Any]]]:
    """Every cluster with its revision and its state, if one is cached, a batch at a time.

    It is one query. PostgreSQL would plan a query for each batch as a scan of all the states.
    """
    query = _CACHED.params(model=model_id, version=version, outcome=outcome)
    return read_many(connection, query, _CLUSTERS_PER_READ)


def stale(connection: Connection, model_id: int, version: int, outcome: str) -> list[str]:
    """The ids of the clusters that have no current state in this version."""
    # Not by a join, which PostgreSQL does in quadratic time until it has statistics on a new model.
    current = sa.select(clusters.c.cluster, clusters.c.revision).where(clusters.c.model_id == model_id)
    cached = sa.select(states.c.cluster, states.c.revision).where(
        states.c.model_id == model_id, states.c.version == version, states.c.outcome == outcome
    )
    return sorted(connection.scalars(current.except_(cached)))


def add(
    connection: Connection, model_id: int, version: int, outcome: str, fresh: Mapping[str, Cached]
) -> None:
    rows = [(model_id, cluster, version, outcome, *cached) for cluster, cached in fresh.items()]
    insert_many(connection, states, rows)


def drop(connection: Connection, model_id: int, version: int, outcome: str, ids: Sequence[str]) -> None:
    for batch in in_batches(ids):
        connection.execute(_DELETE, {"model": model_id, "version": version, "outcome": outcome, "ids": batch})
