"""Cluster states. The history is the truth: a state that is not cached for it is computed from it."""

from collections.abc import Collection, Iterator, Mapping, Sequence

from app.db import histories, states
from app.db.database import Connection
from app.services.context import Answer
from app.services.definition import Stored
from app.services.served import ServedModel
from gbmixed_core.mixed.inference import (
    CohortState,
    GroupMessages,
    State,
    StateTable,
    cluster_states,
    describe_state,
)


def from_history(
    served: ServedModel, observations: Sequence[Stored], groups: GroupMessages, ids: Collection[str]
) -> Mapping[str, State]:
    """The states of the clusters `ids` from all their `observations`, whatever `groups` knew of them."""
    if not observations:
        return {}
    rows, y = served.definition.unpack([observations]).encode(served.model.schema)
    return cluster_states(served.model, rows, y, groups.priors_without(ids))


def cached(
    connection: Connection, served: ServedModel, ids: Sequence[str]
) -> tuple[dict[str, State], list[str]]:
    """These clusters' cached states, and the ids of those that have a history but no cached state."""
    return _decoded(served, states.of_clusters(connection, served.model_id, served.version, ids))


def _decoded(served: ServedModel, entries: Mapping[str, states.Cached]) -> tuple[dict[str, State], list[str]]:
    found = {
        cluster: State.from_bytes(entry.state, served.model)
        for cluster, entry in entries.items()
        if entry.state
    }
    return found, [cluster for cluster in entries if cluster not in found]


def all_cached(connection: Connection, served: ServedModel) -> tuple[list[StateTable], list[str]]:
    """As `cached`, for every cluster, with the states in tables of a few thousand."""
    tables, stale = [], []
    for batch in states.of_model(connection, served.model_id, served.version):
        stored = {cluster: state for cluster, _, state in batch if state}
        stale += [cluster for cluster, _, state in batch if not state]
        if stored:
            tables.append(StateTable.from_bytes(list(stored), list(stored.values()), served.model))
    return tables, stale


def current(
    connection: Connection,
    served: ServedModel,
    groups: GroupMessages,
    ids: Sequence[str],
    to_forecast: bool = False,
) -> Mapping[str, State]:
    """These clusters' states, cached or computed. A cluster without a history is left out."""
    if to_forecast and not served.stored_states_can_forecast:
        return from_history(served, histories.of_clusters(connection, served.model_id, ids), groups, ids)
    entries = states.of_clusters(connection, served.model_id, served.version, ids)
    return completed(connection, served, groups, entries)


def completed(
    connection: Connection, served: ServedModel, groups: GroupMessages, entries: Mapping[str, states.Cached]
) -> Mapping[str, State]:
    """A state for each entry, computed from the history where none is cached."""
    found, stale = _decoded(served, entries)
    if not stale:
        return found
    computed = from_history(served, histories.of_clusters(connection, served.model_id, stale), groups, stale)
    return {**found, **computed} if found else computed


def table_to_forecast(
    connection: Connection, served: ServedModel, groups: GroupMessages, ids: Sequence[str]
) -> StateTable:
    """The states of these clusters, each of which must have a history, as one table."""
    return StateTable.of(current(connection, served, groups, ids, to_forecast=True), served.model)


def all_to_forecast(
    connection: Connection, served: ServedModel, groups: GroupMessages
) -> Iterator[StateTable]:
    """Every cluster's state, a few thousand at a time."""
    for batch in states.of_model(connection, served.model_id, served.version):
        ids, _, stored = zip(*batch, strict=True)
        if served.stored_states_can_forecast and all(stored):
            yield StateTable.from_bytes(ids, stored, served.model)
        else:
            yield table_to_forecast(connection, served, groups, ids)


def replace(connection: Connection, served: ServedModel, fresh: Mapping[str, State], revision: int) -> None:
    """Record that these clusters' histories changed in `revision`, and cache their new states."""
    histories.mark_changed(connection, served.model_id, list(fresh), revision)
    entries = {cluster: states.Cached(revision, state) for cluster, state in as_stored(served, fresh).items()}
    states.add(connection, served.model_id, served.version, entries)


def as_stored(served: ServedModel, fresh: Mapping[str, State]) -> dict[str, bytes]:
    return {cluster: state.to_bytes(served.model) for cluster, state in fresh.items()}


def show(served: ServedModel, cluster: str, known: CohortState) -> Answer:
    described = describe_state(served.model, cluster, known)
    return {
        "cluster": cluster,
        "n_observations": int(described.n_observations),
        "effects": {name: float(effect) for name, effect in described.effects.items()},
        "covariance": described.covariance.tolist(),
        "prior_covariance": described.prior_covariance.tolist(),
    }
