"""Clearing a model's definition and fits of text that no cluster on record has any longer."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import orjson

from app.db import histories, models, replays, versions
from app.db.database import Connection, Record
from app.store.definition import LABELS, Definition, Stored, shown_columns
from gbmixed_core.model import Model, dump_model, load_model, without_levels
from gbmixed_core.tables.privacy import may_be_personal, texts_among, with_levels_erased

Texts = Mapping[str, Collection[str]]  # by column

# Those that a retrain may change.
_FEATURE_LISTS = ("features", "baseline_features", "cluster_features", "random_slopes")
_REASON_REMOVED = (
    "The reason was removed with an erased cluster, whose data it might quote. Retrain to see it."
)


def clear_lost_text(connection: Connection, model: Record, deleted: Sequence[Stored] | None = None) -> None:
    """Clear the categories and value labels that the history has lost. The model must be locked.

    Only the text of the observations that were just `deleted` is looked for or, without them, every level.
    """
    definition = Definition.from_json(model.definition)
    kept_versions = versions.of_model(connection, model.id)
    described = shown_columns(map(definition.columns.__getitem__, definition.inputs))
    reports = [version.report for version in kept_versions if version.report]
    described += [column for report in reports for column in report["columns"]]
    sought: dict[str, set[str]] = {}
    for column in described:  # but for the treatment, whose arms describe the study
        if column["kind"] == "category" and column["name"] != definition.description.treatment:
            labels = definition.columns[column["name"]].value_labels.values() if deleted else ()
            texts = [*(column["levels"] or ()), *labels]
            sought.setdefault(column["name"], set()).update(filter(may_be_personal, texts))
    if deleted:
        cells = definition.categories_in([observation[LABELS] for observation in deleted])
        sought = {name: texts_among(texts, cells[name]) for name, texts in sought.items()}
    if not (lost := _not_in_history(connection, model, definition, sought)):
        return
    for version in kept_versions:
        if file := versions.file(connection, version.job_id):
            cleared = without_levels(load_model(file), lost)
            versions.replace_fit(connection, version.job_id, *as_stored(cleared))
    columns = {name: with_levels_erased(one, lost.get(name, ())) for name, one in definition.columns.items()}
    replace_definition(connection, model, replace(definition, columns=columns))


def clear_reasons_for_failure(connection: Connection, model_id: int) -> None:
    """A fit that refused the history may have quoted an id or a cell."""
    for version in versions.of_model(connection, model_id):
        if version.error and "'" in version.error:
            versions.replace_error(connection, version.job_id, _REASON_REMOVED)


def as_stored(model: Model) -> tuple[dict[str, Any], bytes]:
    """A fit's report, which can be read without its file, and that file."""
    schema = model.target.schema
    features = {name: getattr(schema.description, name) for name in _FEATURE_LISTS}
    about = {"columns": shown_columns(schema.input_columns), "description": features}
    return model.target.report.to_json() | about, dump_model(model)


def replace_definition(connection: Connection, model: Record, definition: Definition) -> None:
    """Store it, also in the upload's kept answer, and have each process load the model anew."""
    redactions = (model.redactions or 0) + 1
    models.update(connection, model.id, definition=definition.to_json(), redactions=redactions)
    columns = shown_columns(map(definition.columns.__getitem__, definition.inputs))
    for key, kept in replays.of_upload(connection, model.id).items():
        answer = orjson.loads(kept) | {"columns": columns, "readings": definition.readings()}
        replays.replace_answer(connection, key, orjson.dumps(answer))


def _not_in_history(connection: Connection, model: Record, definition: Definition, texts: Texts) -> Texts:
    sought = {name: set(some) for name, some in texts.items() if some}
    batches = histories.distinct_labels(connection, model)
    while sought and (batch := next(batches, None)) is not None:
        cells = definition.categories_in(batch)
        sought = {
            name: rest for name, some in sought.items() if (rest := some - texts_among(some, cells[name]))
        }
    return sought
