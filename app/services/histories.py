"""Changes to a model's history: adding visits, withdrawing one, and erasing a cluster."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from app.db import histories, models, replays, versions
from app.db.database import Connection, Record
from app.errors import ConflictError, NotFoundError
from app.files import AsTrained, Table
from app.services import idempotency, sources, states
from app.services.context import Answer, Caller, Service
from app.services.definition import Stored
from app.services.idempotency import IdempotentRequest
from app.services.served import ServedModel, require_model
from app.services.sources import Source
from gbmixed_core.data import Rows, Schema, merge_fact_rows, rows_named
from gbmixed_core.inference import State, check_visits


class _Visits(NamedTuple):
    table: Table
    rows: Rows
    y: np.ndarray  # on the scale that is modelled
    clusters: list[str]
    stored: list[Stored]  # numbered from 1, until the transaction gives them their ids


class _Update(NamedTuple):
    states: Mapping[str, State]
    n_new_clusters: int
    n_covered: int
    warnings: list[str]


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
        visits = _read_visits(service, served, source)
        if dry_run:
            return _answer(served, visits, [], _update(connection, served, visits))

    with service.database.write() as connection:
        if first_answer := idempotency.lock_and_check(connection, idempotent):
            return first_answer
        model = require_model(connection, name, lock=True)
        if model.id != served.model_id:
            raise ConflictError(f"Model {name!r} was replaced during the request. Nothing was stored.")
        update = _update(connection, served, visits)

        last = histories.observation_id(model.id, model.last_observation)
        stored = [(last + ordinal, *rest) for ordinal, *rest in visits.stored]
        histories.add(connection, model.id, stored)
        revision = _record_change(connection, model, len(stored), update.n_new_clusters)
        states.replace(connection, served, update.states, revision)
        versions.count_forecasts(connection, served.job_id, len(stored), update.n_covered)

        answer = _answer(served, visits, [observation[0] for observation in stored], update)
        caller.record(connection, "add_observations", name, first_id=last + 1, n_observations=len(stored))
        idempotency.store_answer(connection, idempotent, model.id, answer, visits.clusters)
    return answer


def withdraw(service: Service, caller: Caller, name: str, observation_id: int) -> None:
    with service.database.write() as connection:
        model = require_model(connection, name, lock=True)
        cluster = histories.withdraw(connection, model.id, observation_id)
        if cluster is None:
            raise NotFoundError(f"Model {name!r} has no observation {observation_id}.")
        rest = histories.of_clusters(connection, model.id, [cluster])
        revision = _record_change(connection, model, -1, 0 if rest else -1)
        if rest and model.active_version:
            served = service.cache.get(connection, model, None)
            states.replace(connection, served, states.from_history(served, rest), revision)
        else:
            histories.drop_clusters(connection, model.id, [cluster])
            histories.add_clusters(connection, model.id, [cluster] if rest else [], revision)
        caller.record(connection, "withdraw_observation", name, observation_id=observation_id)


def erase(service: Service, caller: Caller, name: str, given_id: str) -> None:
    """Leave the cluster's id in no table. The fitted versions hold nothing by cluster, so they stay."""
    cluster = require_id(name, given_id)
    with service.database.write() as connection:
        model = require_model(connection, name, lock=True)
        n_erased = histories.erase(connection, model.id, cluster)
        # A cluster whose observations were all withdrawn may live on in the answers kept for retries.
        if not replays.erase(connection, model.id, cluster) and not n_erased:
            raise no_such_cluster(name)
        histories.drop_clusters(connection, model.id, [cluster])
        _record_change(connection, model, -n_erased, -1 if n_erased else 0)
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


def _read_visits(service: Service, served: ServedModel, source: Source) -> _Visits:
    definition, schema = served.definition, served.model.schema
    as_trained = AsTrained(definition.readings_of(target=True), definition.layout)
    table = _visits_only(sources.read_as_trained(source, service.settings, schema, as_trained), schema)
    every_row = np.arange(table.n_rows)
    with sources.rows_as_in_file(table):
        rows = schema.encode(table.columns)
        y = schema.encode_target(table.columns[definition.target])
        sources.require_ids(rows, schema.description.id_name, every_row)
    return _Visits(
        table=table,
        rows=rows,
        y=y,
        clusters=[cluster for cluster in rows.names if cluster],
        stored=list(chain(*definition.pack(table.columns, every_row, schema, rows, first_id=1))),
    )


def _visits_only(table: Table, schema: Schema) -> Table:
    """Without a wide table's blank cells, and the rows that only state a cluster's facts."""
    if table.was_wide and (measured := ~np.isnan(table.columns[schema.target])).any():
        table = table.take(np.flatnonzero(measured))
    columns, target, kept = merge_fact_rows(schema, table.columns, table.columns[schema.target])
    if len(kept) == table.n_rows:
        return table
    return replace(table.take(kept), columns={**columns, schema.target: target})


def _update(connection: Connection, served: ServedModel, visits: _Visits) -> _Update:
    """The clusters' states with the visits added, and how the visits compare with their forecasts."""
    before = states.current(connection, served, visits.clusters)
    earlier = histories.of_clusters(connection, served.model_id, visits.clusters)
    after = states.from_history(served, [*earlier, *visits.stored])

    check = check_visits(served.model, visits.rows, visits.y, before)
    warnings = [*visits.rows.warnings, *check.warnings]
    if served.definition.description.time is not None:
        seen = {tuple(observation[1:]) for observation in earlier}
        if copies := [row for row, observation in enumerate(visits.stored) if observation[1:] in seen]:
            warnings.append(
                f"The history already holds the visit in {rows_named(copies)}, which now counts twice. "
                "Withdraw it if it was sent again, and retry with an Idempotency-Key."
            )
    return _Update(
        after, len(after) - len(before), check.n_covered, sources.all_warnings(visits.table, warnings)
    )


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


def _answer(served: ServedModel, visits: _Visits, ids: Sequence[int], update: _Update) -> Answer:
    clusters = [states.show(served, cluster, update.states[cluster]) for cluster in visits.clusters]
    return {**served.identity, "observation_ids": ids, "clusters": clusters, "warnings": update.warnings}
