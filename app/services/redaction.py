"""Clearing a model's definition and fits of text that no cluster on record has any longer."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from itertools import chain
from typing import Any

import orjson

from app.db import histories, models, replays, versions
from app.db.database import Connection, Record
from app.services.definition import LABELS, Definition, Stored, describe_columns
from app.services.value_labels import texts_among, without_labels
from gbmixed_core.mixed.fitted import MixedModel, dump_model, load_model, without_levels
from gbmixed_core.tables import may_be_personal

Texts = Mapping[str, Collection[str]]  # by column

_REASON_REMOVED = (
    "The reason was removed with an erased cluster, whose data it might quote. Retrain to see it."
)


def clear_lost_text(connection: Connection, model: Record, deleted: Sequence[Stored] | None = None) -> None:
    """Clear the categories and value labels that the history has lost. The model must be locked.

    Only the text of the observations that were just `deleted` is looked for or, without them, every level.
    """
    definition = Definition.from_json(model.definition)
    kept_versions = versions.of_model(connection, model.id)
    described = [
        definition.columns,
        *(version.report["columns"] for version in kept_versions if version.report),
    ]
    sought = _levels(definition, chain(*described))
    if deleted is not None:
        for reading in definition.readings:
            sought.get(reading.name, set()).update(filter(may_be_personal, reading.value_labels.values()))
        cells = definition.categories_in([observation[LABELS] for observation in deleted])
        sought = {name: texts_among(texts, cells[name]) for name, texts in sought.items()}
    if not (lost := _not_in_history(connection, model, definition, sought)):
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


def report_of(fitted: MixedModel) -> dict[str, Any]:
    """What is stored beside a model file, to be read without it."""
    return asdict(fitted.report) | {"columns": describe_columns(fitted.schema)}


def replace_fit(connection: Connection, job_id: str, fitted: MixedModel) -> None:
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


def _levels(definition: Definition, described: Iterable[dict[str, Any]]) -> dict[str, set[str]]:
    """For each category but the treatment, whose arms describe the study, its levels in any of these."""
    levels: dict[str, set[str]] = {}
    for column in described:
        if column["kind"] == "category" and column["name"] != definition.description.treatment:
            levels.setdefault(column["name"], set()).update(filter(may_be_personal, column["levels"] or ()))
    return levels


def _not_in_history(connection: Connection, model: Record, definition: Definition, texts: Texts) -> Texts:
    sought = {name: set(some) for name, some in texts.items() if some}
    batches = histories.distinct_labels(connection, model)
    while sought and (batch := next(batches, None)) is not None:
        cells = definition.categories_in(batch)
        sought = {
            name: rest for name, some in sought.items() if (rest := some - texts_among(some, cells[name]))
        }
    return sought


def _without(definition: Definition, lost: Texts) -> Definition:
    columns = [
        column | {"levels": [level for level in column["levels"] if level not in lost[column["name"]]]}
        if column["name"] in lost and column["levels"]
        else column
        for column in definition.columns
    ]
    readings = [without_labels(reading, lost.get(reading.name, ())) for reading in definition.readings]
    return replace(definition, columns=columns, readings=readings)
