"""From a model's description and its table to a checked training set, for an upload and a preview alike."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from app.errors import over_limit
from app.files import ColumnReading, Layout, ReadOptions, Roles, Table, read_value
from app.files.errors import quoted
from app.files.names import Headers
from app.files.roles import start_column
from app.services import sources
from app.services.cluster_ids import require_storable_ids
from app.services.definition import Definition, describe_columns
from app.services.value_labels import with_needed_labels
from app.settings import Settings
from gbmixed_core.errors import InputError, did_you_mean
from gbmixed_core.tables import Description, Finding, Schema, TrainingSet, plain_start, prepare
from gbmixed_core.tables.cells import factorize
from gbmixed_core.tables.outcome_options import FAMILIES_WITH_LEVELS
from gbmixed_core.tables.row_names import names_rows

_COLUMN_FIELDS = (
    *("target", "cluster", "treatment", "time", "exposure", "weight"),
    *("features", "categorical", "cluster_features", "random_slopes", "groups"),
)


class Validated(NamedTuple):
    definition: Definition
    training: TrainingSet
    findings: list[Finding]  # the reader's and the engine's, with rows named as in the file


def named_columns(description: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Each (field, column) in `target` and the fields of the engine's Description."""
    return [(field, name) for field in _COLUMN_FIELDS for name in _as_list(description.get(field))]


def roles_in(description: Mapping[str, Any]) -> Roles:
    """What the file's reader needs to know of a description."""
    lists_features = description.get("features") is not None
    return Roles(
        ids=_as_list(description.get("cluster")),
        groups=description.get("groups") or (),
        target=description.get("target"),
        time=description.get("time"),
        treatment=description.get("treatment"),
        start=description.get("treatment_start"),
        categorical=description.get("categorical") or (),
        only=[name for _, name in named_columns(description)] if lists_features else None,
        target_has_levels=description.get("family") in FAMILIES_WITH_LEVELS,
        levels=description.get("levels") or (),
    )


def validate(
    settings: Settings, description: Mapping[str, Any], table: Table, options: ReadOptions
) -> Validated:
    fields = _as_in_table(description, table)
    target = fields.pop("target")
    left_out = {target, *_constant_after_filter(fields, table, options)}
    inputs = {
        name: values for name, values in {**table.columns, **table.spare}.items() if name not in left_out
    }
    with sources.rows_as_in_file(table):
        as_given = Description(**fields)
        training = prepare(as_given, inputs, table.columns[target], target)
        require_storable_ids(training.rows, training.schema.description.id_name, training.kept)
    schema = training.schema
    check_levels(settings, schema)

    found = [replace(one, detail=sources.as_in_file(one.detail, table)) for one in training.findings]
    row_warnings = [new.detail for old, new in zip(training.warnings, found, strict=True) if names_rows(old)]
    findings = [*table.findings, *found]
    definition = Definition(
        target=target,
        description=schema.description,
        columns=describe_columns(schema),
        readings=[
            with_needed_labels(one, schema, table.columns[one.name])
            for one in _settled_readings(schema, table)
        ],
        warnings=[finding.detail for finding in findings if finding.detail not in row_warnings],
        row_warnings=row_warnings,
        facts=schema.facts,
        layout=Layout(options.where, options.wide, target, schema.description.time),
        listed=sorted({name for _, name in as_given.named_columns()}),
    )
    return Validated(definition, training, findings)


def _settled_readings(schema: Schema, table: Table) -> list[ColumnReading]:
    """The table's readings, with what the engine found: the empty columns, and the target's levels."""
    empty = {column.name for column in schema.columns if column.is_empty and column.kind == "number"}
    empty -= {schema.start_name}  # which can only ever hold times
    levels = {schema.target: list(schema.target_levels.levels)}
    return [
        one.model_copy(update={"empty": one.name in empty, "levels": levels.get(one.name, [])})
        for one in table.readings
    ]


def check_levels(settings: Settings, schema: Schema) -> None:
    for column in schema.columns:
        if len(column.levels) > settings.max_category_levels:
            finding = f"Column {column.name!r} has {len(column.levels):,} categories"
            raise over_limit(settings, "max_category_levels", finding, "Group them or leave the column out")


def resolve(table: Table, field: str, name: str) -> str:
    try:
        return table.resolve(name)
    except InputError as error:
        raise InputError(f"{field}: {error}", field, column=name) from None


def _as_in_table(given: Mapping[str, Any], table: Table) -> dict[str, Any]:
    """The description, with columns spelt as the table spells them and arms read as their column was."""
    fields = dict(given)
    for field in (field for field in _COLUMN_FIELDS if given.get(field) is not None):
        names = [resolve(table, field, name) for name in _as_list(given[field])]
        fields[field] = names[0] if isinstance(given[field], str) else names
    for reading in (reading for reading in table.readings if reading.name == fields.get("treatment")):
        for arm in ("control", "treated"):
            fields[arm] = sources.arm_as_read(fields.get(arm), reading)
    if fields.get("levels") is None:  # a file may declare its own
        fields["levels"] = next((reading.levels for reading in table.readings if reading.levels), None)

    labels = {name: text for name, text in table.labels.items() if name in table.columns}
    for name, text in (given.get("labels") or {}).items():
        if Headers(table.unread).find(name) is None:
            labels[resolve(table, "labels", name)] = text
    return fields | {"labels": labels or None, "treatment_start": _start_as_read(fields, table)}


def _start_as_read(fields: Mapping[str, Any], table: Table) -> float | str | None:
    """`treatment_start` as a column in the table's spelling, or as a value read like the time column."""
    start = fields.get("treatment_start")
    if column := start_column(list(table.columns), start):
        return column
    time = next((reading for reading in table.readings if reading.name == fields.get("time")), None)
    if time is None or not isinstance(start, str):
        return start
    try:
        return plain_start(read_value(start, time))
    except InputError:
        hint = did_you_mean(start, [*table.columns, *table.unread, *time.times])
        detail = (
            f"treatment_start: {quoted(start)} is neither a column nor a value of the time {time.name!r}."
        )
        raise InputError(detail + hint, "treatment_start") from None


def _constant_after_filter(fields: Mapping[str, Any], table: Table, options: ReadOptions) -> list[str]:
    """The columns without a role that `where` has left constant, such as the one test's name and unit.

    As default features, they would be needed in every later request.
    """
    if not options.where:
        return []
    named = {fields["treatment_start"], *(name for _, name in named_columns(fields))}
    return [
        name for name, values in table.columns.items() if name not in named and len(factorize(values)[0]) == 1
    ]


def _as_list(names: str | list[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else names or []
