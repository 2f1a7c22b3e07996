"""Filling the cache of states after a correction, or for a version that is new or about to be used again."""

from collections.abc import Mapping, Sequence

from app.db import histories, models, states
from app.db.database import Database
from app.services import groups
from app.services.served import ServedModel
from app.services.states import as_stored, from_history
from gbmixed_core.mixed.inference import GroupMessages

_CLUSTERS_PER_BATCH = 2_000


def refresh_states(
    database: Database,
    served: ServedModel,
    stale: Sequence[str] | None = None,
    others: GroupMessages | None = None,
) -> None:
    """Cache the `stale` states, or every one that the version lacks. No lock is held while they are computed.

    `others` is what the other clusters say of the groups, if the caller already has that.
    """
    if stale is None:
        with database.read() as connection:
            stale = states.stale(connection, served.model_id, served.version)
    # Groups can tie the clusters' states together, and then all must be computed at once.
    batch_size = max(len(stale), 1) if served.model.schema.groups else _CLUSTERS_PER_BATCH
    for ids in histories.in_batches(stale, batch_size):
        with database.read() as connection:
            if (model := models.by_id(connection, served.model_id)) is None:
                return
            if len(ids) >= model.n_clusters:
                others = served.no_groups
            elif others is None:
                others = groups.current(connection, served)
            revisions = histories.revisions(connection, served.model_id, ids)
            observations = histories.of_clusters(connection, served.model_id, ids)
        computed = as_stored(served, from_history(served, observations, others, ids))
        for batch in histories.in_batches(list(computed), _CLUSTERS_PER_BATCH):
            entries = {cluster: states.Cached(revisions[cluster], computed[cluster]) for cluster in batch}
            if not _store_unless_changed(database, served, entries, model.revision):
                return


def _store_unless_changed(
    database: Database, served: ServedModel, entries: Mapping[str, states.Cached], seen_revision: int
) -> bool:
    """Store the entries whose histories are as they were when read. False if the model is gone."""
    model_id, version = served.model_id, served.version
    with database.write_batch() as connection:
        model = models.by_id(connection, model_id, lock=True)
        if model is None or model.name is None:
            return False
        if model.revision != seen_revision:
            revisions = histories.revisions(connection, model_id, list(entries))
            entries = {id_: entry for id_, entry in entries.items() if entry.revision == revisions.get(id_)}
        states.drop(connection, model_id, version, list(entries))
        states.add(connection, model_id, version, entries)
    return True
