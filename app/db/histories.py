"""Queries on observations, and on the clusters that they belong to."""

from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

import sqlalchemy as sa

from app.db.database import Connection, Record, insert_many, read_many
from app.db.tables import clusters, live_scores, observations, states

T = TypeVar("T")

# Each model numbers its observations in a range of its own, so an id never names another model's row.
_IDS_PER_MODEL = 10**10
_IDS_PER_QUERY = 5_000
_ROWS_PER_READ, _ROWS_PER_DELETE = 50_000, 10_000

_MODEL = sa.bindparam("model", type_=sa.BigInteger)
_SOME = sa.bindparam("ids", type_=sa.Text, expanding=True)
_OBSERVATIONS = sa.select(*observations.c["id", "cluster", "numbers", "labels"])
_OF_CLUSTERS = _OBSERVATIONS.where(observations.c.model_id == _MODEL, observations.c.cluster.in_(_SOME))
_REVISIONS = sa.select(clusters.c.cluster, clusters.c.revision).where(
    clusters.c.model_id == _MODEL, clusters.c.cluster.in_(_SOME)
)
_DELETE_OBSERVATIONS = observations.delete().returning(*_OBSERVATIONS.selected_columns)
_DELETE_CLUSTERS = clusters.delete().where(clusters.c.model_id == _MODEL, clusters.c.cluster.in_(_SOME))
_DELETE_STATES = states.delete().where(states.c.model_id == _MODEL, states.c.cluster.in_(_SOME))


def in_batches(ids: Sequence[T], size: int = _IDS_PER_QUERY) -> Iterator[Sequence[T]]:
    """Consecutive slices of the ids. The default size is within either database's limit on parameters."""
    return (ids[start : start + size] for start in range(0, len(ids), size))


def observation_id(model_id: int, ordinal: int) -> int:
    return model_id * _IDS_PER_MODEL + ordinal


def add(connection: Connection, model_id: int, rows: Sequence[Sequence[Any]]) -> None:
    """Each row is an id, a cluster, numbers and labels."""
    whole_rows = [(id_, model_id, cluster, numbers, labels) for id_, cluster, numbers, labels in rows]
    insert_many(connection, observations, whole_rows)


def of_clusters(connection: Connection, model_id: int, ids: Sequence[str]) -> list[Record]:
    """These clusters' observations, in the order of their arrival."""
    found: list[Record] = []
    for batch in in_batches(ids):
        found += connection.execute(_OF_CLUSTERS, {"model": model_id, "ids": batch}).all()
    return sorted(found, key=lambda observation: observation[0])


def has_any(connection: Connection, model_id: int, cluster: str) -> bool:
    return (
        connection.execute(_OF_CLUSTERS.limit(1), {"model": model_id, "ids": [cluster]}).first() is not None
    )


def of_model(connection: Connection, model_id: int) -> Iterator[Sequence[Sequence[Any]]]:
    """The whole history in the order of its arrival, a batch at a time."""
    after, end = observation_id(model_id, 0), observation_id(model_id + 1, 0)
    query = _OBSERVATIONS.where(observations.c.id < end).order_by(observations.c.id).limit(_ROWS_PER_READ)
    while batch := next(read_many(connection, query.where(observations.c.id > after), _ROWS_PER_READ), None):
        yield batch
        after = batch[-1][0]


def distinct_labels(connection: Connection, model: Record) -> Iterator[Sequence[bytes]]:
    """The distinct labels in each stretch of the history. The stretches grow, as most searches end early."""
    after, size = observation_id(model.id, 0), _IDS_PER_QUERY
    while after < observation_id(model.id, model.last_observation):
        in_stretch = observations.c.id.between(after + 1, after + size)
        yield connection.scalars(sa.select(observations.c.labels).where(in_stretch).distinct()).all()
        after, size = after + size, min(2 * size, _ROWS_PER_READ)


def cluster_of(connection: Connection, model_id: int, id_: int) -> str | None:
    if id_ // _IDS_PER_MODEL != model_id:
        return None
    return connection.scalar(sa.select(observations.c.cluster).where(observations.c.id == id_))


def delete(connection: Connection, model_id: int, cluster: str, id_: int | None) -> Sequence[Record]:
    """Delete one of a cluster's observations, or all, and return them."""
    query = _DELETE_OBSERVATIONS.where(observations.c.model_id == model_id, observations.c.cluster == cluster)
    return connection.execute(query if id_ is None else query.where(observations.c.id == id_)).all()


def delete_by_id(connection: Connection, ids: Sequence[int]) -> list[Record]:
    """Delete these observations, and return them."""
    queries = (_DELETE_OBSERVATIONS.where(observations.c.id.in_(batch)) for batch in in_batches(ids))
    return [observation for query in queries for observation in connection.execute(query)]


def clusters_posted_to(connection: Connection, model_id: int, after: int) -> list[str]:
    """Those that have an observation with a higher id."""
    is_later = observations.c.id.between(after + 1, observation_id(model_id + 1, 0) - 1)
    return list(connection.scalars(sa.select(observations.c.cluster).where(is_later).distinct()))


def add_clusters(connection: Connection, model_id: int, ids: Sequence[str], revision: int) -> None:
    insert_many(connection, clusters, [(model_id, cluster, revision) for cluster in ids])


def drop_clusters(connection: Connection, model_id: int, ids: Sequence[str]) -> int:
    """Remove the clusters' rows and their states, but not their observations. Returns how many had a row."""
    n_dropped = 0
    for batch in in_batches(ids):
        connection.execute(_DELETE_STATES, {"model": model_id, "ids": batch})
        n_dropped += connection.execute(_DELETE_CLUSTERS, {"model": model_id, "ids": batch}).rowcount
    return n_dropped


def mark_changed(connection: Connection, model_id: int, ids: Sequence[str], revision: int) -> int:
    """Mark these histories as changed in `revision`, which ends their states. Returns how many existed."""
    n_known = drop_clusters(connection, model_id, ids)
    add_clusters(connection, model_id, ids, revision)
    return n_known


def cluster_ids(
    connection: Connection, model_id: int, prefix: str = "", limit: int | None = None, offset: int = 0
) -> list[str]:
    query = (
        sa.select(clusters.c.cluster).where(*_starting_with(model_id, prefix)).order_by(clusters.c.cluster)
    )
    batches = read_many(connection, query.limit(limit).offset(offset), _IDS_PER_QUERY)
    return [row[0] for batch in batches for row in batch]  # in batches, which spares the garbage collector


def revisions(connection: Connection, model_id: int, ids: Sequence[str]) -> dict[str, int]:
    """The revision at which each cluster last changed. One without a history is left out."""
    found: dict[str, int] = {}
    for batch in in_batches(ids):
        found.update(map(tuple, connection.execute(_REVISIONS, {"model": model_id, "ids": batch})))
    return found


def changed_since(connection: Connection, model_id: int, revision: int) -> list[str]:
    """The clusters whose histories changed after that revision, but for those that were erased."""
    query = sa.select(clusters.c.cluster).where(
        clusters.c.model_id == model_id, clusters.c.revision > revision
    )
    return list(connection.scalars(query))


def count_clusters(connection: Connection, model_id: int, prefix: str) -> int:
    return connection.execute(
        sa.select(sa.func.count()).where(*_starting_with(model_id, prefix))
    ).scalar_one()


def delete_some(connection: Connection, model_id: int) -> bool:
    """Delete a batch of what a model has stored. False when nothing was left."""
    keys = (live_scores, "observation_id"), (observations, "id"), (states, "cluster"), (clusters, "cluster")
    for table, key in keys:
        mine = table.c.model_id == model_id
        some = sa.select(table.c[key]).where(mine).limit(_ROWS_PER_DELETE).correlate(None)
        query = table.delete().where(table.c[key].in_(some))
        if key == "cluster":  # which, unlike an observation's id, other models may have too
            query = query.where(mine)
        if connection.execute(query).rowcount:
            return True
    return False


def _starting_with(model_id: int, prefix: str) -> tuple[Any, ...]:
    # Not BETWEEN, in which PostgreSQL refuses the COLLATE that SQLAlchemy puts on each parameter.
    return (
        clusters.c.model_id == model_id,
        clusters.c.cluster >= prefix,
        clusters.c.cluster <= prefix + "\U0010ffff",
    )
