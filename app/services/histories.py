"""Changes to a model's history: adding visits, withdrawing one, and erasing a cluster."""

from collections.abc import Sequence

from app.db import histories, models, replays, vacuum, versions
from app.db.database import Connection, Record
from app.errors import ConflictError, NotFoundError
from app.services import groups, idempotency, sources, states
from app.services.context import Answer, Caller, Service
from app.services.idempotency import IdempotentRequest
from app.services.served import ServedModel, require_model
from app.services.sources import Source
from app.services.visits import Update, Visits, read_visits, update_with
from gbmixed_core.inference import GroupStates

_REMEDY_FOR_REPEAT = "Withdraw it if it was sent again, and retry with an Idempotency-Key."


def add(
    service: Service,
    caller: Caller,
    name: str,
    version: int | None,
    source: Source,
    *,
    dry_run: bool = False,
    idempotent: IdempotentRequest | None = None,
) -> Answer:
    """Store all of the rows or none, and answer with their clusters' new states."""
    with service.database.read() as connection:
        if first_answer := idempotency.stored_answer(connection, idempotent):
            return first_answer
        served = service.cache.get(connection, require_model(connection, name), version)
        visits = read_visits(service.settings, served, source)
        if dry_run:
            return _answer(served, visits, [], update_with(connection, served, visits, _REMEDY_FOR_REPEAT))

    with service.database.write() as connection:
        if first_answer := idempotency.lock_and_check(connection, idempotent):
            return first_answer
        model = require_model(connection, name, lock=True)
        if model.id != served.model_id:
            raise ConflictError(f"Model {name!r} was replaced during the request. Nothing was stored.")
        update = update_with(connection, served, visits, _REMEDY_FOR_REPEAT)

        last = histories.observation_id(model.id, model.last_observation)
        stored = [(last + ordinal, *rest) for ordinal, *rest in visits.stored]
        histories.add(connection, model.id, stored)
        revision = _record_change(connection, model, len(stored), update.n_new_clusters)
        states.replace(connection, served, update.states, revision)
        versions.count_forecasts(connection, served.job_id, len(stored), update.n_covered)

        answer = _answer(served, visits, [observation[0] for observation in stored], update)
        caller.record(connection, "add_observations", name, first_id=last + 1, n_observations=len(stored))
        idempotency.store_answer(connection, idempotent, model.id, answer, visits.clusters)
    served.kept_groups.note_commit(revision, list(update.states), update.groups)
    return answer


def withdraw(service: Service, caller: Caller, name: str, observation_id: int) -> None:
    with service.database.write() as connection:
        model = require_model(connection, name, lock=True)
        active = _active_version(service, connection, model)
        cluster = histories.withdraw(connection, model.id, observation_id)
        if cluster is None:
            raise NotFoundError(f"Model {name!r} has no observation {observation_id}.")
        has_more = bool(histories.of_clusters(connection, model.id, [cluster]))
        revision = _record_change(connection, model, -1, 0 if has_more else -1)
        histories.drop_clusters(connection, model.id, [cluster])
        histories.add_clusters(connection, model.id, [cluster] if has_more else [], revision)
        _compute_again(connection, active, cluster, revision)
        caller.record(connection, "withdraw_observation", name, observation_id=observation_id)


def erase(service: Service, caller: Caller, name: str, given_id: str) -> None:
    """Leave the cluster's id in no table. The versions hold nothing by cluster or level, so they stay."""
    cluster = require_id(name, given_id)
    with service.database.write() as connection:
        model = require_model(connection, name, lock=True)
        has_groups = model.definition["description"].get("groups")
        active = _active_version(service, connection, model) if has_groups else None
        n_erased = histories.erase(connection, model.id, cluster)
        # A cluster whose observations were all withdrawn may live on in the answers kept for retries.
        if not replays.erase(connection, model.id, cluster) and not n_erased:
            raise no_such_cluster(name)
        histories.drop_clusters(connection, model.id, [cluster])
        revision = _record_change(connection, model, -n_erased, -1 if n_erased else 0)
        _compute_again(connection, active, cluster, revision)
        vacuum.note_erasure(connection)
        caller.record(connection, "erase_cluster", name, n_observations=n_erased)
    service.database.scrub()


def require_id(name: str, given: str) -> str:
    if (cluster := sources.read_id(given)) is None:
        raise no_such_cluster(name)
    return cluster


def no_such_cluster(name: str) -> NotFoundError:
    return NotFoundError(
        f"Model {name!r} has no cluster with that id. GET /models/{name}/clusters lists them."
    )


def _active_version(
    service: Service, connection: Connection, model: Record
) -> tuple[ServedModel, GroupStates] | None:
    """With its groups as they are before the change."""
    if not model.active_version:
        return None
    served = service.cache.get(connection, model, None)
    return served, groups.current(connection, served)


def _compute_again(
    connection: Connection, active: tuple[ServedModel, GroupStates] | None, cluster: str, revision: int
) -> None:
    """The states of a cluster that has lost observations, and of the others that this moves."""
    if active is not None:
        served, known = active
        changed = [cluster, *known.linked_to([cluster])]
        rest = histories.of_clusters(connection, served.model_id, changed)
        states.replace(connection, served, states.from_history(served, rest, known, changed), revision)


def _record_change(connection: Connection, model: Record, observations: int, clusters: int) -> int:
    """Count a change to the history, and return its revision."""
    revision: int = model.revision + 1
    models.update(
        connection,
        model.id,
        revision=revision,
        last_observation=model.last_observation + max(observations, 0),
        n_observations=model.n_observations + observations,
        n_clusters=model.n_clusters + clusters,
    )
    return revision


def _answer(served: ServedModel, visits: Visits, ids: Sequence[int], update: Update) -> Answer:
    known = update.groups.states(update.states)
    clusters = [states.show(served, cluster, known) for cluster in visits.clusters]
    return {**served.identity, "observation_ids": ids, "clusters": clusters, "warnings": update.warnings}
