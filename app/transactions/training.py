"""Asking for a fit: a new model, or a new version of one. `jobs/fitting.py` carries it out."""

import math
import secrets
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from app.db import histories, models, replays, versions
from app.db.database import Connection, lock
from app.errors import ConflictError, UnavailableError, over_limit
from app.formats import Source, sources
from app.settings import Settings
from app.store import housekeeping, redaction, retraining
from app.store.definition import Definition, check_levels, require_storable_ids
from app.store.served import require_model
from app.transactions import catalog, idempotency
from app.transactions.context import Answer, Caller, Service
from app.transactions.idempotency import IdempotentRequest
from gbmixed_core.errors import InputError
from gbmixed_core.mixed.problem import Params, check_params
from gbmixed_core.questions import settled
from gbmixed_core.tables import TrainingSet, prepare

_CLUSTERS_PER_BATCH = 20_000


@dataclass(frozen=True)
class ModelRequest:
    """A model to create."""

    description: Mapping[str, Any]  # `target`, and the fields of the engine's Description
    params: dict[str, Any]
    source: Source
    name: str | None = None
    note: str | None = None


def create(
    service: Service, caller: Caller, request: ModelRequest, idempotent: IdempotentRequest | None = None
) -> Answer:
    """Validate, store the history, and queue the first fit."""
    name = request.name or f"model-{secrets.token_hex(4)}"
    with service.database.read() as connection:
        if first_answer := idempotency.stored_answer(connection, idempotent):
            return first_answer
        _check_name_and_queue(service, connection, new_name=name)
    params = _within_limits(service.settings, request.params)
    description = with_default_family(request.description, params)
    grid, layout, description = sources.training_grid(request.source, service.settings, description)
    training = prepare(description, grid, request.source.options.model_dump(exclude_none=True))
    check_storable(service.settings, training)
    layout = replace(layout, target=training.schema.target, time=training.schema.description.time)
    definition = Definition.of(training, layout)
    check_params(params, definition.description)

    with service.database.write() as connection:
        model_id = models.add_hidden(connection, definition.to_json(), request.note)
    named = False
    try:
        _store_history(service, model_id, definition, training)
        with service.database.write() as connection:
            if first_answer := idempotency.lock_and_check(connection, idempotent):
                return first_answer
            _continue_upload(connection, model_id)
            _queue(service, connection, model_id, 1, request.params, new_name=name)
            n_rows, n_clusters = len(training.rows), len(training.rows.names)
            models.update(
                connection,
                model_id,
                name=name,
                last_observation=n_rows,
                n_observations=n_rows,
                n_clusters=n_clusters,
            )
            caller.record(connection, "create_model", name, n_observations=n_rows)
            answer = catalog.show(connection, name)
            if idempotent:
                replays.add(connection, idempotent.answered(model_id, answer))
            named = True  # from here the commit may have landed even if it reports an error
        return answer
    finally:
        if not named:
            with suppress(UnavailableError):  # a worker will clean up
                housekeeping.purge(service.database, model_id)


def with_default_family(description: Mapping[str, Any], params: Params) -> Mapping[str, Any]:
    """The parameters may settle the family, unless the description does."""
    is_settled = any(
        description.get(field) is not None for field in ("family", "levels", "exposure", "trials")
    )
    return description if is_settled else {**description, "family": params.default_family}


def check_storable(settings: Settings, training: TrainingSet) -> None:
    require_storable_ids(training.rows, training.schema.description.id_name)
    check_levels(settings, training.schema)


def retrain(
    service: Service,
    caller: Caller,
    name: str,
    params: dict[str, Any] | None,
    answers: Mapping[str, Any],
    activate: bool | None = None,
) -> Answer:
    """Queue a new version, unless the history raises a question. The definition keeps the `answers`."""
    with service.database.read() as connection:
        model, findings = require_model(connection, name), []
        definition = retraining.answered(connection, model, answers)
        with suppress(InputError):  # the version then fails, and says why
            findings = retraining.training_set(connection, model, definition).findings
    settled(findings, {"read_options": {"missing": answers["missing"]} if "missing" in answers else {}})
    with service.database.write() as connection:
        model = require_model(connection, name, lock=True)
        all_versions = versions.of_model(connection, model.id)
        newest = all_versions[-1]
        if newest.status in versions.UNFINISHED:
            raise ConflictError(
                f"Version {newest.number} of model {name!r} is still {newest.status}. Wait, or cancel it."
            )
        if params is None:
            active = (version for version in all_versions if version.number == model.active_version)
            params = next(active, newest).params
        definition = retraining.answered(connection, model, answers)
        check_params(_within_limits(service.settings, params), definition.description)
        if answers or definition.description != Definition.from_json(model.definition).description:
            redaction.replace_definition(connection, model, definition)
        _queue(service, connection, model.id, newest.number + 1, params, activate=activate)
        caller.record(connection, "retrain", name, version=newest.number + 1)
        return catalog.show(connection, name)


def cancel(service: Service, caller: Caller, name: str) -> Answer:
    with service.database.write() as connection:
        model = require_model(connection, name, lock=True)
        newest = versions.of_model(connection, model.id)[-1]
        if versions.finish(connection, newest.job_id, "cancelled"):
            caller.record(connection, "cancel", name, version=newest.number)
        elif newest.status != "cancelled":  # a repeated cancel is no error
            raise ConflictError(f"Model {name!r} has no fit to stop: its newest version is {newest.status}.")
        answer = catalog.show(connection, name)
    service.queue.cancel(newest.job_id)
    return answer


def _within_limits(settings: Settings, given: dict[str, Any]) -> Params:
    """The engine's parameters, unless they ask for more rounds or a larger grid than the settings allow."""
    grid = given["tune"] if isinstance(given.get("tune"), dict) else {}
    if (size := math.prod(map(len, grid.values()))) > settings.max_grid_size:
        raise over_limit(settings, "max_grid_size", f"The grid has {size:,} points", "Try fewer values")
    params = Params(**given)
    for rounds in grid.get("max_rounds", [params.max_rounds]):
        if isinstance(rounds, int | float) and rounds > settings.max_rounds:
            raise over_limit(settings, "max_rounds", f"max_rounds is {rounds:,}", "Ask for fewer")
    return params


def _store_history(service: Service, model_id: int, definition: Definition, training: TrainingSet) -> None:
    """Write the upload in many short transactions, so that it holds up no other write."""
    first_id = histories.observation_id(model_id, 1)
    for batch in definition.pack(
        training.table, training.rows.ids, range(first_id, first_id + len(training.rows))
    ):
        with service.database.write_batch() as connection:
            _continue_upload(connection, model_id)
            histories.add(connection, model_id, batch)
    ids = sorted(training.rows.clusters)
    for some_ids in histories.in_batches(ids, _CLUSTERS_PER_BATCH):
        with service.database.write_batch() as connection:
            _continue_upload(connection, model_id)
            histories.add_clusters(connection, model_id, some_ids, revision=0)


def _continue_upload(connection: Connection, model_id: int) -> None:
    if not models.touch(connection, model_id):
        raise UnavailableError("The upload stalled for so long that it was discarded. Send it again.")


def _queue(
    service: Service,
    connection: Connection,
    model_id: int,
    number: int,
    params: dict[str, Any],
    new_name: str | None = None,
    activate: bool | None = None,
) -> None:
    lock(connection, "queue")  # two replicas must not both take the last place, or the same name
    _check_name_and_queue(service, connection, new_name)
    service.queue.enqueue(connection, versions.add(connection, model_id, number, params, activate))


def _check_name_and_queue(service: Service, connection: Connection, new_name: str | None) -> None:
    """Refuse a name that is taken, and a job for which the queue has no room."""
    if new_name and models.find(connection, new_name):
        raise ConflictError(f"A model named {new_name!r} exists. Choose another name, or delete that model.")
    waiting = versions.counts_by_status(connection).get("queued", 0)
    if waiting >= service.settings.max_queued_jobs:
        raise over_limit(
            service.settings, "max_queued_jobs", f"{waiting:,} fits are queued", "Try again later"
        )
