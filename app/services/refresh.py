"""Filling the cache of states for a version that is new, or is about to be used again."""

from collections.abc import Mapping, Sequence

from app.db import histories, models, states
from app.db.database import Database
from app.services import groups
from app.services.served import ServedModel
from app.services.states import from_history

_CLUSTERS_PER_BATCH = 2_000


def refresh_states(database: Database, served: ServedModel) -> None:
    """Cache every state that the version lacks. No lock is held while they are computed."""
    with database.read() as connection:
        stale = states.stale(connection, served.model_id, served.version)
    # Groups tie the clusters' states together, unless the response is Gaussian.
    for ids in _in_batches(stale, len(stale) if served.model.schema.groups else _CLUSTERS_PER_BATCH):
        with database.read() as connection:
            model = models.by_id(connection, served.model_id)
            has_others = model is not None and len(ids) < model.n_clusters
            others = groups.current(connection, served) if has_others else served.no_groups
            before = states.of_clusters(connection, served.model_id, served.version, ids)
            observations = histories.of_clusters(connection, served.model_id, ids)
        computed = from_history(served, observations, others, ids)
        for batch in _in_batches(list(computed), _CLUSTERS_PER_BATCH):
            stored = {cluster: computed[cluster].to_bytes(served.model) for cluster in batch}
            if not _store_unless_changed(database, served, stored, before):
                return


def _in_batches(ids: Sequence[str], size: int) -> list[Sequence[str]]:
    return [ids[start : start + size] for start in range(0, len(ids), max(size, 1))]


def _store_unless_changed(
    database: Database, served: ServedModel, stored: Mapping[str, bytes], before: Mapping[str, states.Cached]
) -> bool:
    """False if the model is gone."""
    model_id, version = served.model_id, served.version
    with database.write_batch() as connection:
        model = models.by_id(connection, model_id, lock=True)
        if model is None or model.name is None:
            return False
        unchanged = {
            cluster: entry._replace(state=stored[cluster])
            for cluster, entry in states.of_clusters(connection, model_id, version, list(stored)).items()
            if entry == before.get(cluster)
        }
        states.drop(connection, model_id, version, list(unchanged))
        states.add(connection, model_id, version, unchanged)
    return True
