"""Bringing the models that earlier releases stored up to date, once, after the tables have been migrated.

Releases 1.0 and 1.1 described each column twice, kept warnings and no findings, and left erased clusters'
text and exact values in the models. No other code in the service knows a model's age.
"""

import logging
from collections.abc import Mapping
from dataclasses import fields, replace
from datetime import datetime
from functools import partial
from typing import Any

import numpy as np
import orjson

from app.db import audit, histories, models, replays, vacuum, versions
from app.db.database import Connection, Database, Record
from app.formats import Layout
from app.logs import log
from app.store import redaction, served
from app.store.definition import Definition
from app.store.refresh import refresh_states
from gbmixed_core.errors import GBMixedError
from gbmixed_core.findings import as_answer
from gbmixed_core.model import Model, load_model
from gbmixed_core.model.upgrade import as_finding
from gbmixed_core.tables import Column, Description, Table
from gbmixed_core.tables.column import Ties
from gbmixed_core.tables.ids import encode_ids
from gbmixed_core.tables.privacy import with_rounded_range
from gbmixed_core.tables.values import days

_SEEN = ("kind", "levels", "low", "high", "has_gaps", "has_rare_levels", "persistence")


def upgrade(database: Database, model: Record) -> None:
    """Many processes may do so at once. One transaction upgrades the model; its states are cached after."""
    log("upgrading a stored model", model=model.name)
    definition = _definition(model.definition)
    with database.read() as connection:
        history = definition.unpack(histories.of_model(connection, model.id))
        stored = versions.of_model(connection, model.id)
        fits = {
            one.job_id: fit for one in stored if (fit := _fit(connection, model, one, definition, history))
        }
    if fits:  # the first version alone trained on nothing but the upload
        target = definition.columns[definition.outcomes[0]]
        ties = next(iter(fits.values())).target.schema.target_column.ties
        definition = replace(
            definition, columns={**definition.columns, target.name: replace(target, ties=ties)}
        )
        fits = {job_id: _with_ties(fit, ties) for job_id, fit in fits.items()}
    if "listed" not in model.definition:
        definition = _with_rounded_ranges(definition, history)
    with database.write() as connection:
        locked = models.by_id(connection, model.id, lock=True)
        if locked is None or locked.redactions is not None:
            return
        for job_id, fit in fits.items():
            versions.replace_fit(connection, job_id, *redaction.as_stored(fit))
        redaction.replace_definition(connection, locked, definition)
        if len(fits) == sum(one.report is not None for one in stored):  # which needs every file
            redaction.clear_lost_text(connection, served.require_model(connection, model.name))
        _upgrade_kept_answers(connection, model.id)
        if audit.has_entry(connection, model.name, "erase_cluster"):
            redaction.clear_reasons_for_failure(connection, model.id)
        vacuum.note_erasure(connection)
        model = served.require_model(connection, model.name)
        loaded = [served.load(connection, model, one) for one in stored if one.job_id in fits]
    for version in loaded:
        refresh_states(database, version)


def _definition(stored: Mapping[str, Any]) -> Definition:
    description, target = Description(**{"family": "gaussian"} | stored["description"]), stored["target"]
    seen = {column["name"]: column for column in stored["columns"]}
    columns = {}
    for reading in stored["readings"]:
        name = reading["name"]
        column = _column(reading, seen.get(name), name in (description.groups or ()))
        columns[name] = column if name in (target, *seen) else replace(column, value_labels={})
    # Whether `features` was given was not recorded. It surely was if they are out of order.
    features = list(description.features or ())
    given = [] if features == [name for name in columns if name in features] else features
    return Definition(
        description=description,
        columns=columns,
        outcomes=[target],
        inputs=list(seen),
        facts=stored.get("facts", ()),
        listed=stored.get(
            "listed", [*given, *(description.categorical or ()), *(description.random_slopes or ())]
        ),
        layout=Layout(**stored.get("layout", {})),
        findings=list(map(as_finding, stored["warnings"])),
        row_findings=list(map(as_finding, stored.get("row_warnings", ()))),
    )


def _column(reading: Mapping[str, Any], seen: Mapping[str, Any] | None, is_group: bool) -> Column:
    """One record from the two: how the column was read, and what training saw in it if it was used."""
    known = {field.name for field in fields(Column)}
    kind = reading["kind"] if reading["kind"] in ("number", "date") else "category"
    column = Column.from_json({name: reading[name] for name in known & reading.keys()} | {"kind": kind})
    column = replace(column, is_boolean=reading["kind"] == "boolean")
    if seen is None:
        return column
    if kind == "number" and seen["kind"] == "category":  # as a treatment of 0 and 1 was
        column = replace(column, decimal=column.decimal or ".")
    ends = seen["low"], seen["high"]
    low, high = (days(datetime.fromisoformat(end)) if isinstance(end, str) else end for end in ends)
    seen_as: Any = "group" if is_group else seen["kind"]
    return replace(column, kind=seen_as, levels=tuple(seen["levels"] or ()), low=low, high=high)


def _with_rounded_ranges(definition: Definition, history: Table) -> Definition:
    description, columns = definition.description, dict(definition.columns)
    clusters = encode_ids(description.id_columns, history.values).codes
    for name in (name for name in definition.inputs if columns[name].low is not None):
        values = np.asarray(history[name])
        columns[name] = with_rounded_range(columns[name], values, clusters, name == description.time)
    return replace(definition, columns=columns)


def _fit(
    connection: Connection, model: Record, version: Record, definition: Definition, history: Table
) -> Model | None:
    """The version with the upload's way of reading each column, which its file did not hold."""
    if not (file := versions.file(connection, version.job_id)):
        return None
    try:
        fit = load_model(file, partial(definition.coded, history)).target
    except GBMixedError as error:  # a damaged file must not keep the other versions out of use
        event = "a stored model could not be upgraded"
        log(event, logging.ERROR, error, model=model.name, version=version.number)
        return None

    def as_read(column: Column) -> Column:
        read = definition.columns[column.name]
        seen = {name: getattr(column, name) for name in _SEEN}
        merged = replace(read, unit=read.unit or column.unit, **seen)
        return column if column.name in definition.empty and not column.is_empty else merged

    columns = tuple(map(as_read, fit.schema.columns))
    seen = fit.schema.target_column
    target = replace(definition.columns[seen.name], low=seen.low, high=seen.high, ties=seen.ties)
    schema = replace(fit.schema, columns=columns, target_column=target)
    # It may have trained on any visit that was posted before it was finished.
    finished = version.finished_at
    first_later = finished and audit.first_observation_after(connection, model.name, finished)
    last = first_later - 1 - histories.observation_id(model.id, 0) if first_later else model.last_observation
    return Model.of(replace(fit, schema=schema), last_observation=last)


def _with_ties(fit: Model, ties: Ties | None) -> Model:
    schema = replace(fit.target.schema, target_column=replace(fit.target.schema.target_column, ties=ties))
    return Model.of(replace(fit.target, schema=schema), last_observation=fit.last_observation)


def _upgrade_kept_answers(connection: Connection, model_id: int) -> None:
    """Erase those that name a cluster with no visit left, and give the others findings that quote nothing."""
    for cluster in replays.clusters_without_history(connection, model_id):
        replays.erase(connection, model_id, cluster)
    for key, kept in (
        replays.of_visits(connection, model_id) | replays.of_upload(connection, model_id)
    ).items():
        answer = orjson.loads(kept)
        answer |= as_answer(list(map(as_finding, answer["warnings"])))
        answer |= {"visits": []} if "observation_ids" in answer else {}
        replays.replace_answer(connection, key, orjson.dumps(answer))
