"""What training would make of a file, with nothing stored."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from app.errors import LimitError
from app.files import FilePreview
from app.files.names import Headers
from app.services import sources, validation
from app.services.context import Answer
from app.services.sources import File
from app.settings import Settings
from gbmixed_core.data import Finding
from gbmixed_core.data.column_inference import infer_column
from gbmixed_core.data.outcome import FamilyName, suggest_family
from gbmixed_core.errors import InputError


def preview(settings: Settings, file: File, description: Mapping[str, Any]) -> Answer:
    """`description` may be partial. The table is checked once it names the target and the cluster."""
    looked_at = sources.preview(file, settings, validation.roles_in(description))
    findings, features, refusal = looked_at.table.findings, None, _unreadable(looked_at, description)
    if not refusal and description.get("target") and description.get("cluster"):
        try:
            validated = validation.validate(settings, description, looked_at.table, file.options)
        except InputError as error:
            refusal = Finding(str(error), error.faults[0].column)
        except LimitError as error:
            refusal = Finding(str(error))
        else:
            findings, features = validated.findings, validated.definition.description.features
    findings = [*findings, refusal] if refusal else findings
    return {
        "n_rows": looked_at.table.n_rows,
        "columns": [column.model_dump() for column in looked_at.columns],
        "rows": looked_at.rows,
        "warnings": [finding.detail for finding in findings],
        "findings": [asdict(finding) for finding in findings],
        "problem": refusal and refusal.detail,
        "features": features,
        "suggested_family": _family(looked_at, description.get("target")),
    }


def _unreadable(looked_at: FilePreview, description: Mapping[str, Any]) -> Finding | None:
    """The first named column that has a problem. A name that is no column is an error."""
    headers = Headers([column.name for column in looked_at.columns])
    found = []
    for field, name in validation.named_columns(description):
        if (position := headers.find(name)) is None:
            validation.resolve(looked_at.table, field, name)
        elif problem := (column := looked_at.columns[position]).problem:
            found.append(Finding(problem, column.name, "times" if "`times`" in problem else None))
    return next(iter(found), None)


def _family(looked_at: FilePreview, target: str | None) -> FamilyName | None:
    columns = looked_at.table.columns
    position = None if target is None else Headers(list(columns)).find(target)
    if position is None:
        return None
    name, cells = list(columns.items())[position]
    return suggest_family(infer_column(name, cells, categorical=False), cells)
