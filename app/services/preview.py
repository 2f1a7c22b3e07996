"""What training would make of a file, with nothing stored."""

from collections.abc import Mapping
from typing import Any

from app.errors import LimitError
from app.files import FilePreview
from app.files.names import Headers
from app.files.roles import start_column
from app.services import sources, validation
from app.services.context import Answer
from app.services.sources import File
from app.settings import Settings
from gbmixed_core.errors import InputError
from gbmixed_core.tables import Finding
from gbmixed_core.tables.column_inference import infer_column
from gbmixed_core.tables.outcome import suggest_family
from gbmixed_core.tables.outcome_options import FamilyName
from gbmixed_core.tables.target import read_measurements


def preview(settings: Settings, file: File, description: Mapping[str, Any]) -> Answer:
    """`description` may be partial. The table is checked once it names the target and the cluster."""
    looked_at = sources.preview(file, settings, validation.roles_in(description))
    findings, features, refusals = looked_at.table.findings, None, looked_at.refusals
    if _are_readable(looked_at, description) and description.get("target") and description.get("cluster"):
        try:
            validated = validation.validate(settings, description, looked_at.table, file.options)
        except InputError as error:
            refusals = [*refusals, Finding(str(error), error.faults[0].column)]
        except LimitError as error:
            refusals = [*refusals, Finding(str(error))]
        else:
            findings, features = validated.findings, validated.definition.description.features
    findings = [*findings, *refusals]
    return {
        "n_rows": looked_at.table.n_rows,
        "columns": [column.model_dump() for column in looked_at.columns],
        "rows": looked_at.rows,
        "warnings": [finding.in_full for finding in findings],
        "findings": [
            {"detail": one.in_full, "column": one.column, "remedy": one.remedy, "values": one.values}
            for one in findings
        ],
        "problem": " ".join(refusal.detail for refusal in refusals) or None,
        "features": features,
        "suggested_family": _family(looked_at, description.get("target")),
    }


def _are_readable(looked_at: FilePreview, description: Mapping[str, Any]) -> bool:
    """Whether the columns that are named have no problem. A name that is no column is an error."""
    headers = Headers([column.name for column in looked_at.columns])
    start = start_column(headers.names, description.get("treatment_start"))
    named = [column for column in looked_at.columns if column.name == start]
    for field, name in validation.named_columns(description):
        if (position := headers.find(name)) is None:
            validation.resolve(looked_at.table, field, name)  # which refuses it, and suggests another
        else:
            named.append(looked_at.columns[position])
    return not any(column.problem for column in named)


def _family(looked_at: FilePreview, target: str | None) -> FamilyName | None:
    columns = looked_at.table.columns
    position = None if target is None else Headers(list(columns)).find(target)
    if position is None:
        return None
    name, cells = list(columns.items())[position]
    if looked_at.table.readings[position].kind == "number" and read_measurements(name, cells).censoring.any():
        return "gaussian"
    return suggest_family(infer_column(name, cells, categorical=False), cells)
