"""Cluster states. The history is the truth: a state that is not cached for it is computed from it."""

from collections.abc import Iterator, Mapping, Sequence

from app.db import histories, models, states
from app.db.database import Connection, Database
from app.services.context import Answer
from app.services.definition import Stored
from app.services.served import ServedModel
from gbmixed_core.inference import State, StateTable, cluster_states, describe_state

_CLUSTERS_PER_BATCH = 2_000


def from_history(served: ServedModel, observations: Sequence[Stored]) -> Mapping[str, State]:
    if not observations:
        return {}
    rows, y = served.definition.unpack([observations]).encode(served.model.schema)
    return cluster_states(served.model, rows, y)


def current(
    connection: Connection, served: ServedModel, ids: Sequence[str], to_forecast: bool = False
) -> Mapping[str, State]:
    """The states of those of the clusters that have a history."""
    if to_forecast and not served.stored_states_can_forecast:
        return from_history(served, histories.of_clusters(connection, served.model_id, ids))
    cached = states.of_clusters(connection, served.model_id, served.version, ids)
    found = {
        cluster: State.from_bytes(entry.state, served.model)
        for cluster, entry in cached.items()
        if entry.state
    }
    if stale := [cluster for cluster in cached if cluster not in found]:
        found.update(from_history(served, histories.of_clusters(connection, served.model_id, stale)))
    return found


def table_to_forecast(connection: Connection, served: ServedModel, ids: Sequence[str]) -> StateTable:
    """Each of the clusters must have a history."""
    return StateTable.of(current(connection, served, ids, to_forecast=True))


def all_to_forecast(connection: Connection, served: ServedModel) -> Iterator[StateTable]:
    """Every cluster's state, a few thousand at a time."""
    for batch in states.of_model(connection, served.model_id, served.version):
        ids, _, stored = zip(*batch, strict=True)
        if served.stored_states_can_forecast and all(stored):
            yield StateTable.from_bytes(ids, stored, served.model)
        else:
            yield table_to_forecast(connection, served, ids)


def replace(connection: Connection, served: ServedModel, fresh: Mapping[str, State], revision: int) -> None:
    """Record that these clusters' histories changed in `revision`, and cache their new states."""
    histories.drop_clusters(connection, served.model_id, list(fresh))
    histories.add_clusters(connection, served.model_id, list(fresh), revision)
    cached = {
        cluster: states.Cached(revision, state.to_bytes(served.model)) for cluster, state in fresh.items()
    }
    states.add(connection, served.model_id, served.version, cached)


def refresh(database: Database, served: ServedModel) -> None:
    """Cache every state that the version lacks. No lock is held while they are computed."""
    model_id, version = served.model_id, served.version
    with database.read() as connection:
        stale = states.stale(connection, model_id, version)
    for start in range(0, len(stale), _CLUSTERS_PER_BATCH):
        ids = stale[start : start + _CLUSTERS_PER_BATCH]
        with database.read() as connection:
            before = states.of_clusters(connection, model_id, version, ids)
            observations = histories.of_clusters(connection, model_id, ids)
        computed = {
            cluster: state.to_bytes(served.model)
            for cluster, state in from_history(served, observations).items()
        }
        with database.write_batch() as connection:
            model = models.by_id(connection, model_id, lock=True)
            if model is None or model.name is None:
                return
            unchanged = {
                cluster: entry._replace(state=computed[cluster])
                for cluster, entry in states.of_clusters(connection, model_id, version, ids).items()
                if entry == before.get(cluster)
            }
            states.drop(connection, model_id, version, list(unchanged))
            states.add(connection, model_id, version, unchanged)


def show(served: ServedModel, cluster: str, state: State) -> Answer:
    described = describe_state(served.model, cluster, state)
    return {
        "cluster": cluster,
        "n_observations": int(described.n_observations),
        "effects": {name: float(effect) for name, effect in described.effects.items()},
        "covariance": described.covariance.tolist(),
        "prior_covariance": described.prior_covariance.tolist(),
    }
