"""Filling the cache of states after a correction, or for a version that is new or about to be used again."""

from collections.abc import Mapping, Sequence

from app.db import histories, models, states
from app.db.database import Database
from app.store.served import ServedModel
from app.store.sql_store import SqlStore, as_entries
from gbmixed_core.cohort import Removal
from gbmixed_core.mixed.inference import GroupMessages, State

_CLUSTERS_PER_BATCH = 2_000


def refresh_states(database: Database, served: ServedModel, removal: Removal | None = None) -> None:
    """Cache the states that a `removal` outdated, or all that the version lacks. It holds no lock."""
    names = [*served.model.outcomes, *served.model.event_names]
    with database.read() as connection:
        stale = (states.stale(connection, served.model_id, served.version, name) for name in names)
        lacking = removal.outdated if removal else sorted(set().union(*stale))
    # Groups can tie the clusters' states together, and then all must be computed at once.
    batch_size = max(len(lacking), 1) if served.definition.description.groups else _CLUSTERS_PER_BATCH
    # Bringing the groups up to date instead would read the same histories, and compute their states too.
    others = removal.others if removal and removal.others else {}
    for ids in histories.in_batches(lacking, batch_size):
        if not _refresh(database, served, ids, others):
            return


def _refresh(
    database: Database, served: ServedModel, ids: Sequence[str], others: Mapping[str, GroupMessages]
) -> bool:
    """`others` is what the other clusters say of the groups, if that is known. False if the model is gone."""
    with database.read() as connection:
        if (model := models.by_id(connection, served.model_id)) is None:
            return False
        store = SqlStore(connection, model, served)
        revisions, history = histories.revisions(connection, model.id, ids), store.history(ids)
        fresh = {name: served.model.states(name, history) for name in served.model.event_names}
        for name in served.model.outcomes:
            is_everyone = len(ids) >= model.n_clusters
            priors = None if is_everyone else (others.get(name) or store.groups(name)).priors_without(ids)
            fresh[name] = served.model.states(name, history, priors)
    return all(
        _store_unless_changed(database, served, fresh, {id_: revisions[id_] for id_ in batch}, model.revision)
        for batch in histories.in_batches(list(revisions), _CLUSTERS_PER_BATCH)
    )


def _store_unless_changed(
    database: Database,
    served: ServedModel,
    fresh: Mapping[str, Mapping[str, State]],
    revisions: Mapping[str, int],
    seen_revision: int,
) -> bool:
    """Store the states whose histories are as they were when read. False if the model is gone."""
    with database.write_batch() as connection:
        model = models.by_id(connection, served.model_id, lock=True)
        if model is None or model.name is None:
            return False
        if model.revision != seen_revision:
            now = histories.revisions(connection, model.id, list(revisions))
            revisions = {id_: revision for id_, revision in revisions.items() if revision == now.get(id_)}
        for name, of_clusters in fresh.items():
            states.drop(connection, model.id, served.version, name, list(revisions))
            states.add(connection, model.id, served.version, name, as_entries(of_clusters, revisions))
    return True
