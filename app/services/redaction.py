"""Clearing a model's definition and fits of text that no cluster on record has any longer."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import orjson

from app.db import histories, models, replays, versions
from app.db.database import Connection, Record
from app.services.definition import Definition, Stored, describe_columns
from gbmixed_core.data import Column, label, may_be_personal
from gbmixed_core.model import Model, dump_model, load_model, without_levels

Texts = Mapping[str, Collection[str]]  # by column

_ROWS_PER_READ = 5_000  # in which nearly every level is found
_REASON_REMOVED = (
    "The reason was removed with an erased cluster, whose data it might quote. Retrain to see it."
)


def clear_lost_text(connection: Connection, model: Record, erased: Sequence[Stored] = ()) -> None:
    """Clear the categories and value labels that the history has lost. The model must be locked.

    `erased` are the observations that this transaction has deleted.
    """
    definition = Definition.from_json(model.definition)
    kept_versions = versions.of_model(connection, model.id)
    described = [
        *definition.columns,
        *(one for each in kept_versions if each.report for one in each.report["columns"]),
    ]
    lost = _not_in_history(connection, model.id, definition, _texts_held(definition, described, erased))
    if not lost:
        return
    for version in kept_versions:
        if file := versions.file(connection, version.job_id):
            replace_fit(connection, version.job_id, without_levels(load_model(file), lost))
    replace_definition(connection, model, _without(definition, lost))


def clear_reasons_for_failure(connection: Connection, model_id: int) -> None:
    """A fit that refused the history may have quoted an id or a cell."""
    for version in versions.of_model(connection, model_id):
        if version.error and "'" in version.error:
            versions.replace_error(connection, version.job_id, _REASON_REMOVED)


def report_of(fitted: Model) -> dict[str, Any]:
    """What is stored beside a model file, to be read without it."""
    return asdict(fitted.report) | {"columns": describe_columns(fitted.schema)}


def replace_fit(connection: Connection, job_id: str, fitted: Model) -> None:
    versions.replace_fit(connection, job_id, report_of(fitted), dump_model(fitted))


def replace_definition(
    connection: Connection, model: Record, definition: Definition, reword: Callable[[str], str] = str
) -> None:
    """Store it, also in the upload's kept answer, and have each process load the model anew."""
    stored = definition.to_json()
    models.update(connection, model.id, definition=stored, redactions=(model.redactions or 0) + 1)
    for key, kept in replays.of_upload(connection, model.id).items():
        answer = orjson.loads(kept)
        answer |= {"columns": stored["columns"], "readings": stored["readings"]}
        answer["warnings"] = list(map(reword, answer["warnings"]))
        replays.replace_answer(connection, key, orjson.dumps(answer))


def _texts_held(definition: Definition, described: list[dict[str, Any]], erased: Sequence[Stored]) -> Texts:
    """Any version's levels but the arms, and the value labels that the erased observations had."""
    held = defaultdict[str, set[str]](set)
    for column in described:
        held[column["name"]].update(column["levels"] or ())
    cells = definition.unpack([erased]).table
    for reading in definition.readings:
        if reading.value_labels and reading.name in cells:
            labels = set(reading.value_labels.values())
            held[reading.name] |= labels - _lacking(reading.name, labels, cells[reading.name])
    held.pop(definition.description.treatment or "", None)
    return {name: set(filter(may_be_personal, texts)) for name, texts in held.items()}


def _not_in_history(connection: Connection, model_id: int, definition: Definition, texts: Texts) -> Texts:
    sought = {name: some for name, some in texts.items() if some}
    batches = histories.of_model(connection, model_id, _ROWS_PER_READ)
    while sought and (batch := next(batches, None)):
        cells = definition.unpack([batch]).table
        sought = {name: rest for name, some in sought.items() if (rest := _lacking(name, some, cells[name]))}
    return sought


def _lacking(name: str, texts: Collection[str], cells: Any) -> set[str]:
    """The texts that none of these cells is, in any spelling."""
    found = Column(name, "category", tuple(filter(None, map(label, set(cells)))))
    return {text for text in texts if found.code(text) is None}


def _without(definition: Definition, lost: Texts) -> Definition:
    columns = [
        column | {"levels": [level for level in column["levels"] if level not in lost[column["name"]]]}
        if column["name"] in lost and column["levels"]
        else column
        for column in definition.columns
    ]
    readings = []
    for reading in definition.readings:
        labels = {
            code: text
            for code, text in reading.value_labels.items()
            if text not in lost.get(reading.name, ())
        }
        readings.append(reading.model_copy(update={"value_labels": labels}))
    return replace(definition, columns=columns, readings=readings)
