"""The rows that came with a request, inline or as a file, read within the limits."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from typing import Any

from app.errors import LimitError
from app.files import (
    AsTrained,
    ColumnReading,
    FileLimitError,
    FilePreview,
    ReadLimits,
    ReadOptions,
    Roles,
    Table,
    preview_table,
    read_records,
    read_table,
    read_value,
)
from app.services.definition import Definition
from app.settings import Settings, variable
from gbmixed_core.errors import Fault, InputError, did_you_mean
from gbmixed_core.tables import Finding, Schema
from gbmixed_core.tables.cells import is_missing
from gbmixed_core.tables.ids import check_absent_ids
from gbmixed_core.tables.row_names import rename_rows, rows_renamed

_NO_OPTIONS = ReadOptions()


@dataclass(frozen=True)
class Inline:
    data: Any = field(repr=False)
    options: ReadOptions = _NO_OPTIONS


@dataclass(frozen=True)
class File:
    content: bytes = field(repr=False)
    options: ReadOptions = _NO_OPTIONS
    filename: str | None = None
    content_type: str | None = None


Source = Inline | File


def only_record(source: Source) -> dict[str, Any] | None:
    """The record, if the source is a JSON list of exactly one."""
    match source:
        case Inline(data=[dict() as record]):
            return record
    return None


def read(source: Source, settings: Settings, row_limit: str, purpose: Roles | AsTrained) -> Table:
    """The source as a typed table of at least one row. `row_limit` names the setting that bounds its rows."""
    limits = _limits(settings, row_limit)
    try:
        if isinstance(source, Inline):
            table = read_records(source.data, options=source.options, limits=limits, purpose=purpose)
        else:
            table = read_table(source.content, **_about(source), limits=limits, purpose=purpose)
    except FileLimitError as error:
        raise _named_limit(error, row_limit) from None
    if not table.n_rows:
        raise InputError("There are no rows. Send at least one.")
    return table


def preview(source: File, settings: Settings, roles: Roles) -> FilePreview:
    limits = _limits(settings, "max_rows")
    try:
        return preview_table(source.content, **_about(source), limits=limits, roles=roles)
    except FileLimitError as error:
        raise _named_limit(error, "max_rows") from None


def read_as_trained(source: Source, settings: Settings, schema: Schema, as_trained: AsTrained) -> Table:
    """Rows for a trained model. Ids, groups, the start and, without a target, the weight may be absent."""
    table = read(source, settings, "max_batch_rows", as_trained)
    if len(table.columns) == len(as_trained.readings):
        return table
    id_columns = schema.description.id_columns
    only_ids = [name for name in id_columns if name not in schema.positions]
    table = replace(table, columns=dict(schema.with_blank_columns(table.columns)))
    description = schema.description
    given_or_optional = {*table.columns, description.weight if as_trained.target is None else None}
    absent = [reading.name for reading in as_trained.readings if reading.name not in given_or_optional]
    if not absent:
        return table
    faults = []
    for name in (name for name in absent if name not in only_ids):
        may_be_null = name not in (schema.target, description.time, description.size_column)
        remedy = (
            " Give it, with null where its value is unknown." if may_be_null else " Give it in every row."
        )
        advice = did_you_mean(name, table.unread) or remedy
        faults.append(Fault(f"Column {name!r} is absent from the rows.{advice}", column=name))
    if faults:
        raise InputError.of(faults)
    warnings = check_absent_ids(absent, [name for name in only_ids if name not in absent], table.unread)
    columns = table.columns | {name: [None] * table.n_rows for name in absent}
    return replace(table, columns=columns, findings=[*table.findings, *map(Finding, warnings)])


def read_arm(value: Any, definition: Definition) -> Any:
    """An arm as its column was read: "yes" is true where the column held yes and no."""
    for reading in definition.readings:
        if value is not None and reading.name == definition.description.treatment:
            return arm_as_read(value, reading)
    return value


def arm_as_read(value: Any, reading: ColumnReading) -> Any:
    """As `read_arm`, given the reading of the treatment's column."""
    if value is None or not (isinstance(value, str) or reading.value_labels):
        return value
    try:
        read_as = read_value(value, reading)
    except InputError:
        return value  # the engine refuses it, and lists the arms
    return value if is_missing(read_as) else read_as


def rows_as_in_file(table: Table) -> AbstractContextManager[None]:
    """Within this, the engine's errors name rows as the user sees them in the file, not by position."""
    return rows_renamed(table.row_label, table.row_label.positions)


def as_in_file(warning: str, table: Table) -> str:
    return rename_rows(warning, table.row_label, table.n_rows)


def all_warnings(table: Table, from_engine: Sequence[str]) -> list[str]:
    return [*table.warnings, *(as_in_file(warning, table) for warning in from_engine)]


def _about(file: File) -> dict[str, Any]:
    return {"filename": file.filename, "content_type": file.content_type, "options": file.options}


def _limits(settings: Settings, row_limit: str) -> ReadLimits:
    rows = getattr(settings, row_limit)
    return ReadLimits(rows, settings.max_columns, settings.max_expanded_bytes, settings.max_json_depth)


def _named_limit(error: FileLimitError, row_limit: str) -> LimitError:
    setting = row_limit if error.limit == "max_rows" else error.limit
    return LimitError(f"{error} The limit is set by {variable(setting)}.", setting)
