"""Corrections to a model's history: withdrawing a visit, and erasing a cluster."""

from collections.abc import Sequence
from contextlib import suppress

from app.db import histories, models, replays, vacuum
from app.db.database import Connection, Record
from app.errors import NotFoundError, UnavailableError
from app.services import groups, sources
from app.services.context import Caller, Service
from app.services.refresh import refresh_states
from app.services.served import require_model
from gbmixed_core.inference import GroupStates


def withdraw(service: Service, caller: Caller, name: str, observation_id: int) -> None:
    with service.database.write() as connection:
        model = require_model(connection, name, lock=True)
        known = _active_groups(service, connection, model)
        cluster = histories.withdraw(connection, model.id, observation_id)
        if cluster is None:
            raise NotFoundError(f"Model {name!r} has no observation {observation_id}.")
        outdated = _record_loss(connection, model, known, cluster, n_lost=1)
        caller.record(connection, "withdraw_observation", name, observation_id=observation_id)
    service.long_histories.forget(model.id, cluster)
    _compute_again(service, model, outdated)


def erase(service: Service, caller: Caller, name: str, given_id: str) -> None:
    """Leave the cluster's id in no table. The versions hold nothing by cluster or level, so they stay."""
    cluster = require_id(name, given_id)
    with service.database.write() as connection:
        model = require_model(connection, name, lock=True)
        known = _active_groups(service, connection, model)
        n_erased = histories.erase(connection, model.id, cluster)
        # A cluster whose observations were all withdrawn may live on in the answers kept for retries.
        if not replays.erase(connection, model.id, cluster) and not n_erased:
            raise no_such_cluster(name)
        outdated = _record_loss(connection, model, known, cluster, n_erased)
        vacuum.note_erasure(connection)
        caller.record(connection, "erase_cluster", name, n_observations=n_erased)
    service.long_histories.forget(model.id, cluster)
    _compute_again(service, model, outdated)
    service.database.scrub()


def require_id(name: str, given: str) -> str:
    if (cluster := sources.read_id(given)) is None:
        raise no_such_cluster(name)
    return cluster


def no_such_cluster(name: str) -> NotFoundError:
    return NotFoundError(
        f"Model {name!r} has no cluster with that id. GET /models/{name}/clusters lists them."
    )


def _active_groups(service: Service, connection: Connection, model: Record) -> GroupStates | None:
    """As they are before the change."""
    if not (model.active_version and model.definition["description"].get("groups")):
        return None
    return groups.current(connection, service.cache.get(connection, model, None))


def _record_loss(
    connection: Connection, model: Record, known: GroupStates | None, cluster: str, n_lost: int
) -> list[str]:
    """Returns the clusters whose states this outdates: any rest of this one, and those that it moves."""
    has_more = histories.has_any(connection, model.id, cluster)
    is_emptied = n_lost > 0 and not has_more
    revision = models.record_change(connection, model, -n_lost, -1 if is_emptied else 0)
    outdated = [] if known is None else known.linked_to([cluster])
    if has_more:
        outdated.append(cluster)
    else:
        histories.drop_clusters(connection, model.id, [cluster])
    histories.mark_changed(connection, model.id, outdated, revision)
    return outdated


def _compute_again(service: Service, model: Record, outdated: Sequence[str]) -> None:
    """After the commit, so that no other write waits. Until then, a request computes what it needs."""
    if outdated and model.active_version:
        with suppress(UnavailableError, NotFoundError):
            with service.database.read() as connection:
                served = service.cache.get(connection, model, None)
            refresh_states(service.database, served, outdated)
