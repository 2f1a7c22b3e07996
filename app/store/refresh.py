"""Filling the cache of states after a correction, or for a version that is new or about to be used again."""

from collections.abc import Mapping, Sequence

from app.db import histories, models, states
from app.db.database import Database
from app.store.served import ServedModel
from app.store.sql_store import SqlStore, as_entries
from gbmixed_core.cohort import Removal
from gbmixed_core.mixed.inference import GroupMessages

_CLUSTERS_PER_BATCH = 2_000


def refresh_states(database: Database, served: ServedModel, removal: Removal | None = None) -> None:
    """Cache the states that a `removal` outdated, or all that the version lacks. It holds no lock."""
    for outcome in served.model.outcomes:
        with database.read() as connection:
            lacking = (
                removal.outdated
                if removal
                else states.stale(connection, served.model_id, served.version, outcome)
            )
        # Bringing the groups up to date instead would read the same histories, and compute their states too.
        others = removal.others[outcome] if removal and removal.others else None
        # Groups can tie the clusters' states together, and then all must be computed at once.
        batch_size = max(len(lacking), 1) if served.definition.description.groups else _CLUSTERS_PER_BATCH
        for ids in histories.in_batches(lacking, batch_size):
            if not _refresh(database, served, outcome, ids, others):
                return


def _refresh(
    database: Database, served: ServedModel, outcome: str, ids: Sequence[str], others: GroupMessages | None
) -> bool:
    """`others` is what the other clusters say of the groups, if that is known. False if the model is gone."""
    with database.read() as connection:
        if (model := models.by_id(connection, served.model_id)) is None:
            return False
        store = SqlStore(connection, model, served)
        is_everyone = len(ids) >= model.n_clusters
        others = served.kept_groups[outcome].empty if is_everyone else others or store.groups(outcome)
        revisions = histories.revisions(connection, model.id, ids)
        entries = as_entries(store.computed(outcome, ids, others), revisions)
    return all(
        _store_unless_changed(database, served, outcome, {id_: entries[id_] for id_ in batch}, model.revision)
        for batch in histories.in_batches(list(entries), _CLUSTERS_PER_BATCH)
    )


def _store_unless_changed(
    database: Database,
    served: ServedModel,
    outcome: str,
    entries: Mapping[str, states.Cached],
    seen_revision: int,
) -> bool:
    """Store the entries whose histories are as they were when read. False if the model is gone."""
    with database.write_batch() as connection:
        model = models.by_id(connection, served.model_id, lock=True)
        if model is None or model.name is None:
            return False
        if model.revision != seen_revision:
            revisions = histories.revisions(connection, model.id, list(entries))
            entries = {id_: entry for id_, entry in entries.items() if entry.revision == revisions.get(id_)}
        states.drop(connection, model.id, served.version, outcome, list(entries))
        states.add(connection, model.id, served.version, outcome, entries)
    return True
