"""A stored history as a training set, and the answers with which a retrain settles its questions."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from app.db import histories, versions
from app.db.database import Connection, Record
from app.store import served
from app.store.definition import Definition, without_codes
from gbmixed_core.errors import InputError, did_you_mean
from gbmixed_core.findings import Choice, Finding
from gbmixed_core.model import without_slips
from gbmixed_core.questions import unconfirmed
from gbmixed_core.tables import CellOptions, Description, Headers, TrainingSet, prepare_table
from gbmixed_core.tables.preparation import with_columns_read_anew

_ANSWERS = {"features", "baseline_features", "confirmed", "missing"}  # all that a stored model can change


def training_set(connection: Connection, model: Record, definition: Definition) -> TrainingSet:
    """The stored history, checked and coded for a fit. Its findings name rows by their observations' ids."""
    table = definition.unpack(histories.of_model(connection, model.id))
    table = without_codes(table, [one for one in table.columns.values() if one.name not in definition.empty])
    if model.active_version is not None and table.n_rows:
        active = served.load(connection, model, served.require_ready(connection, model, None)).model
        table = without_slips(table, active, definition.coded(table, active))
    description = definition.description
    table = with_columns_read_anew(description, table, definition.empty)
    training = prepare_table(description, definition.outcomes[0], table, definition.facts, definition.listed)
    findings = unconfirmed(training.findings, {"confirmed": description.confirmed})
    return replace(training, findings=list(map(_with_choices_of_retrain, findings)))


def _with_choices_of_retrain(finding: Finding) -> Finding:
    def can_be_set(choice: Choice) -> bool:
        return {*choice.set, *choice.set.get("read_options", ())} - {"read_options"} <= _ANSWERS

    choices = tuple(filter(can_be_set, finding.choices))
    if finding.kind != "question" or choices == finding.choices:
        return replace(finding, choices=choices)
    template = f"{finding.template} For any other answer, create the model again."
    return replace(finding, template=template, choices=choices)


def answered(connection: Connection, model: Record, answers: Mapping[str, Any]) -> Definition:
    """The model's definition with a retrain's `features`, `baseline_features`, `confirmed` and `missing`."""
    definition = Definition.from_json(model.definition)
    fitted = {
        version.number: replace(definition.description, **version.report["description"])
        for version in versions.of_model(connection, model.id)
        if version.report and "description" in version.report
    }
    as_fitted = fitted.get(model.active_version, definition.description)
    as_created = next(iter(fitted.values()), as_fitted)
    features, baselines = (_spelt(definition, answers, field) for field in ("features", "baseline_features"))
    # The features of a version that was held back, or rolled back from, must not pass to the next.
    description = as_fitted if features is None else _with_features(as_fitted, as_created, features)
    if baselines is not None:
        description = replace(description, baseline_features=baselines)
    confirmed = dict.fromkeys([*(description.confirmed or ()), *(answers.get("confirmed") or ())])
    options = CellOptions(missing=answers.get("missing"))
    columns = {
        name: replace(column, missing=tuple(dict.fromkeys([*column.missing, *options.missing_in(name)])))
        for name, column in definition.columns.items()
        if name not in description.id_columns
    }
    return replace(
        definition,
        description=replace(description, confirmed=list(confirmed)),
        columns={**definition.columns, **columns},
        # To keep a feature is not to ask for its rare categories.
        listed=sorted({*definition.listed} | {*(features or ())} - {*(as_fitted.features or ())}),
    )


def _spelt(definition: Definition, answers: Mapping[str, Any], field: str) -> list[str] | None:
    if answers.get(field) is None:
        return None
    headers, names = Headers(definition.inputs), []
    for name in answers[field]:
        if (position := headers.find(name)) is None:
            hint = did_you_mean(name, definition.inputs) or " To add a column, create the model again."
            raise InputError(f"{field}: the history has no column {name!r}.{hint}", field, column=name)
        names.append(definition.inputs[position])
    return names


def _with_features(description: Description, as_created: Description, features: list[str]) -> Description:
    """One that is dropped loses its other uses too, and one that is restored gets its first ones back."""
    earlier = description.features or ()
    dropped = {*earlier} - {*features, description.time, description.treatment}
    restored = [name for name in features if name not in (*earlier, description.time)]
    lists: dict[str, Any] = {}
    for field in ("baseline_features", "cluster_features", "random_slopes", "categorical"):
        own, first = getattr(description, field), getattr(as_created, field) or ()
        regained = [name for name in restored if name in first or field == "cluster_features"]
        if own is not None or regained:
            lists[field] = list(
                dict.fromkeys(name for name in (*(own or ()), *regained) if name not in dropped)
            )
    return replace(description, features=features, **lists)
