"""Corrections to a model's history: withdrawing a visit, and erasing a cluster."""

from collections.abc import Sequence
from contextlib import suppress

from app.db import histories, models, replays, vacuum
from app.db.database import Connection, Record
from app.errors import NotFoundError, UnavailableError
from app.services import groups, redaction
from app.services.cluster_ids import id_from_url, no_such_cluster
from app.services.context import Caller, Service
from app.services.definition import CLUSTER, Stored
from app.services.refresh import refresh_states
from app.services.served import require_model
from gbmixed_core.mixed.inference import GroupMessages


def withdraw(service: Service, caller: Caller, name: str, observation_id: int) -> None:
    with service.database.write() as connection:
        model = require_model(connection, name, lock=True)
        known = _active_groups(service, connection, model)
        withdrawn = histories.withdraw(connection, model.id, observation_id)
        if withdrawn is None:
            raise NotFoundError(f"Model {name!r} has no observation {observation_id}.")
        outdated = _record_loss(connection, model, known, [withdrawn])
        caller.record(connection, "withdraw_observation", name, observation_id=observation_id)
    _finish(service, model, outdated, known, withdrawn[CLUSTER])


def erase(service: Service, caller: Caller, name: str, given_id: str) -> None:
    """Leave the cluster's id in no table, and its text in no version."""
    cluster = id_from_url(name, given_id)
    with service.database.write() as connection:
        model = require_model(connection, name, lock=True)
        known = _active_groups(service, connection, model)
        if not (erased := histories.erase(connection, model.id, cluster)):
            raise no_such_cluster(name)
        outdated = _record_loss(connection, model, known, erased)
        caller.record(connection, "erase_cluster", name, n_observations=len(erased))
    _finish(service, model, outdated, known, cluster)


def _active_groups(service: Service, connection: Connection, model: Record) -> GroupMessages | None:
    """The active version's groups, or None if it has none. Call this before the history changes."""
    if not (model.active_version and model.definition["description"].get("groups")):
        return None
    return groups.current(connection, service.cache.get(connection, model, None))


def _record_loss(
    connection: Connection, model: Record, known: GroupMessages | None, lost: Sequence[Stored]
) -> list[str]:
    """Count the loss of one cluster's observations, and return the ids whose cached states it outdates.

    Those are the cluster itself, if it has observations left, and any that its groups tie to it.
    """
    cluster = lost[0][CLUSTER]
    has_more = histories.has_any(connection, model.id, cluster)
    revision = models.record_change(connection, model, -len(lost), 0 if has_more else -1)
    outdated = [] if known is None else known.linked_to([cluster])
    if has_more:
        outdated.append(cluster)
    else:
        _clear_traces(connection, model, cluster)
    redaction.clear_lost_text(connection, model, lost)
    histories.mark_changed(connection, model.id, outdated, revision)
    return outdated


def _clear_traces(connection: Connection, model: Record, cluster: str) -> None:
    """Of a cluster that has no observation left."""
    histories.drop_clusters(connection, model.id, [cluster])
    replays.erase(connection, model.id, cluster)
    redaction.clear_reasons_for_failure(connection, model.id)
    vacuum.note_erasure(connection)


def _finish(
    service: Service, model: Record, outdated: Sequence[str], known: GroupMessages | None, cluster: str
) -> None:
    """What follows the commit."""
    service.long_histories.forget(model.id, cluster)
    _cache_again(service, model, outdated, known, cluster)
    if cluster not in outdated:  # since nothing is left of it
        service.database.scrub()


def _cache_again(
    service: Service, model: Record, outdated: Sequence[str], known: GroupMessages | None, changed: str
) -> None:
    """Compute the outdated states after the commit, so that no other write waits for that.

    Until they are cached, a request computes those that it needs.
    """
    if not (outdated and model.active_version):
        return
    # Bringing the groups up to date instead would read the same histories, and compute their states too.
    others = None if known is None else known.updated({}, removed=[changed])
    with suppress(UnavailableError, NotFoundError):
        with service.database.read() as connection:
            served = service.cache.get(connection, model, None)
        refresh_states(service.database, served, outdated, others)
