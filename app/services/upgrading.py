"""Bringing the models that releases 1.0 and 1.1 stored up to date, once, after the tables have been migrated.

Those releases left erased clusters' text and exact values in the models, and could cache spoiled states.
"""

import logging
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import orjson

from app.db import audit, histories, models, replays, states, vacuum, versions
from app.db.database import Connection, Database, Record
from app.logs import log
from app.services import redaction
from app.services.definition import Definition, History, describe_range
from app.services.refresh import refresh_states
from app.services.served import ServedModel, require_model
from app.services.value_labels import without_labels
from gbmixed_core.errors import GBMixedError
from gbmixed_core.mixed.fitted import MixedModel, load_model, without_quotations
from gbmixed_core.mixed.inference import impossible_visits
from gbmixed_core.tables import Column, fill_facts, with_rounded_range
from gbmixed_core.tables.ids import read_ids


def upgrade_stored_models(database: Database, waiting: list[Record]) -> None:
    """Many processes may do so at once. A model is upgraded in one transaction, or not at all."""
    for model in waiting:
        log("upgrading a stored model", model=model.name)
        try:
            _upgrade(database, model)
        except GBMixedError as error:  # a damaged file must not keep the other models out of use
            log("a stored model could not be upgraded", logging.ERROR, error, model=model.name)


class _Version(NamedTuple):
    number: int
    job_id: str
    fitted: MixedModel
    spoiled: list[str]  # the clusters whose cached states cannot be trusted


def _upgrade(database: Database, model: Record) -> None:
    definition = Definition.from_json(model.definition)
    with database.read() as connection:
        history = definition.unpack(histories.of_model(connection, model.id))
        stored = [
            (each, versions.file(connection, each.job_id)) for each in versions.of_model(connection, model.id)
        ]
    upgraded = [_upgraded_version(version, file, history) for version, file in stored if file]
    definition = _upgraded_definition(definition, history)

    with database.write() as connection:
        locked = models.by_id(connection, model.id, lock=True)
        if locked is None or locked.redactions is not None:
            return
        for version in upgraded:
            redaction.replace_fit(connection, version.job_id, version.fitted)
            states.drop(connection, model.id, version.number, version.spoiled)
        redaction.replace_definition(connection, locked, definition, without_quotations)
        redaction.clear_lost_text(connection, require_model(connection, model.name))
        _clear_kept_answers(connection, model.id)
        if audit.has_entry(connection, model.name, "erase_cluster"):
            redaction.clear_reasons_for_failure(connection, model.id)
        vacuum.note_erasure(connection)
    for number, job_id, fitted, spoiled in upgraded:
        refresh_states(
            database, ServedModel(model.id, model.name, number, job_id, definition, fitted, 0), spoiled
        )


def _upgraded_version(version: Record, file: bytes, history: History) -> _Version:
    """With groups, an impossible visit could spoil any state, even after it was withdrawn."""
    fitted = load_model(file, history.encode)
    rows, target = history.encode(fitted.schema)
    if not fitted.schema.groups:
        rows = rows.take(np.flatnonzero(impossible_visits(fitted, fill_facts(fitted.schema, rows), target)))
    return _Version(version.number, version.job_id, fitted, sorted(filter(None, rows.names)))


def _upgraded_definition(definition: Definition, history: History) -> Definition:
    description, used = definition.description, {definition.target, *history.table}
    clusters = read_ids(description.id_columns, history.table).codes

    def with_round_ends(described: dict[str, Any]) -> dict[str, Any]:
        if described["low"] is None:
            return described
        column = Column(described["name"], described["kind"])
        low, high = column.floats([described["low"], described["high"]]).tolist()
        values = column.floats(history.table[column.name])
        column, is_time = replace(column, low=low, high=high), column.name == description.time
        return described | describe_range(with_rounded_range(column, values, clusters, is_time))

    return replace(
        definition,
        columns=list(map(with_round_ends, definition.columns)),
        readings=[
            one if one.name in used else without_labels(one, one.value_labels.values())
            for one in definition.readings
        ],
        warnings=list(map(without_quotations, definition.warnings)),
        row_warnings=list(map(without_quotations, definition.row_warnings)),
        listed=_listed_columns(definition),
    )


def _listed_columns(definition: Definition) -> list[str]:
    """Those releases did not record whether `features` was given. It surely was if they are out of order."""
    description, features = definition.description, list(definition.description.features or ())
    in_table_order = [reading.name for reading in definition.readings if reading.name in features]
    given = [] if features == in_table_order else features
    return [*given, *(description.categorical or ()), *(description.random_slopes or ())]


def _clear_kept_answers(connection: Connection, model_id: int) -> None:
    """Erase those that name a cluster with no visit left, and take the ends of ranges out of the others."""
    for cluster in replays.clusters_without_history(connection, model_id):
        replays.erase(connection, model_id, cluster)
    for key, kept in replays.of_visits(connection, model_id).items():
        answer = orjson.loads(kept)
        if (warnings := list(map(without_quotations, answer["warnings"]))) != answer["warnings"]:
            replays.replace_answer(connection, key, orjson.dumps(answer | {"warnings": warnings}))
