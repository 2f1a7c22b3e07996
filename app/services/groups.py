"""The groups' levels. They follow from the states of all clusters, so nothing is stored for them.

Each process keeps those states' messages in memory. A request first brings them to the revision that its own
transaction sees, so it reflects every visit and erasure, whichever replica took it.
"""

from collections.abc import Collection, Sequence

from app.db import histories, models
from app.db.database import Connection, Record
from app.services import states
from app.services.kept_groups import Remembered
from app.services.served import ServedModel
from gbmixed_core.mixed.inference import CohortState, GroupMessages


def current(connection: Connection, served: ServedModel) -> GroupMessages:
    """The groups as this transaction sees them. One that changes the history must call this first."""
    model = models.by_id(connection, served.model_id) if served.model.schema.groups else None
    if model is None:
        return served.no_groups
    kept = served.kept_groups
    if groups := kept.at(model.revision):
        return groups
    with kept.lock:
        latest = kept.latest
        if latest is None:
            kept.latest = Remembered(model.revision, _load(connection, served))
            return kept.latest.groups
        if latest.revision == model.revision:
            return latest.groups
        if latest.revision < model.revision:
            changed = histories.changed_since(connection, model.id, latest.revision)
            groups, differing = _caught_up(connection, served, model, latest.groups, changed)
            kept.latest = latest.after(differing, model.revision, groups)
            return groups
    # A later transaction has left newer groups than this one may see, so its changes are read back out.
    if (undone := latest.changed_after(model.revision)) is None:
        return _load(connection, served)
    return _caught_up(connection, served, model, latest.groups, undone)[0]


def states_of(
    connection: Connection, served: ServedModel, ids: Sequence[str], to_forecast: bool = False
) -> CohortState:
    """The states of these clusters, with what is known of the groups. One without a history is left out."""
    groups = current(connection, served)
    return groups.states(states.current(connection, served, groups, ids, to_forecast))


def _load(connection: Connection, served: ServedModel) -> GroupMessages:
    tables, stale = states.all_cached(connection, served)
    return _with_stale(connection, served, served.no_groups.updated(*tables), stale)


def _caught_up(
    connection: Connection,
    served: ServedModel,
    model: Record,
    groups: GroupMessages,
    changed: Collection[str],
) -> tuple[GroupMessages, set[str]]:
    """`groups` with the `changed` clusters read again, and the ids of all clusters that differed.

    An erased cluster has left no row to mark as changed, so it shows only in the number of clusters.
    """
    groups, differing = _reread(connection, served, groups, changed), set(changed)
    if len(groups.number_of) != model.n_clusters:
        erased = set(histories.cluster_ids(connection, model.id)).symmetric_difference(groups.number_of)
        groups, differing = _reread(connection, served, groups, erased), differing | erased
    return groups, differing


def _reread(
    connection: Connection, served: ServedModel, groups: GroupMessages, ids: Collection[str]
) -> GroupMessages:
    found, stale = states.cached(connection, served, sorted(ids))
    return _with_stale(connection, served, groups.updated(found, removed=ids), stale)


def _with_stale(
    connection: Connection, served: ServedModel, groups: GroupMessages, stale: Sequence[str]
) -> GroupMessages:
    """`groups` with the clusters that have no cached state, computed from their histories."""
    if not stale:
        return groups
    observations = histories.of_clusters(connection, served.model_id, stale)
    return groups.updated(states.from_history(served, observations, groups, stale))
