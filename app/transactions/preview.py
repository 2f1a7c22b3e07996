"""What training would make of a file, with nothing stored."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from app.errors import LimitError
from app.formats import File, sources
from app.settings import Settings
from app.store.definition import shown_kind
from app.transactions.context import Answer
from app.transactions.training import check_storable, with_default_family
from gbmixed_core.errors import Fault, InputError
from gbmixed_core.findings import Finding, as_answer, refused
from gbmixed_core.mixed.problem import Params
from gbmixed_core.questions import unconfirmed
from gbmixed_core.tables import Grid, Headers, Table, prepare_table, read_for_training
from gbmixed_core.tables.cells.text import as_text
from gbmixed_core.tables.description import named_columns
from gbmixed_core.tables.ids import encode_ids
from gbmixed_core.tables.preparation import (
    MAX_ARMS,
    as_in_table,
    no_such_column,
    suggest_family,
    why_uninformative,
)
from gbmixed_core.tables.reading import start_column
from gbmixed_core.tables.values import are_missing

_ROWS_SHOWN = 10
_FILLED_IN = ("features", "baseline_features")


def preview(
    settings: Settings, file: File, description: Mapping[str, Any], params: Mapping[str, Any]
) -> Answer:
    """`description` may be partial. The table is checked once it names the target and the cluster."""
    description = with_default_family(description, Params(**params))
    grid, _, description = sources.training_grid(file, settings, description)
    rows, columns = _as_written(grid)  # first, since reading a column empties it
    table = read_for_training(grid, description, every_column=True)
    named = _named_columns(grid, table, description)
    findings = [finding for finding in table.findings if finding.column not in table.unread]
    problems = [_as_finding(fault) for fault in table.faults if fault.column not in table.unread]
    filled_in = dict.fromkeys(_FILLED_IN)
    if (
        description.get("target")
        and description.get("cluster")
        and all(name in table.columns for _, name in named)
    ):
        try:
            training = prepare_table(*as_in_table(description, table), replace(table, findings=findings))
            check_storable(settings, training)
        except InputError as error:
            problems.append(_as_finding(replace(error.faults[0], detail=str(error))))
        except LimitError as error:
            problems.append(_as_finding(Fault(str(error))))
        else:
            findings = training.findings
            filled_in = {field: getattr(training.schema.description, field) for field in _FILLED_IN}
    ids = [name for field, name in named if field == "cluster" and name in table.columns]
    clusters = encode_ids(ids, table.values).codes if ids else None
    target = next((name for field, name in named if field == "target" and name in table.columns), None)
    given = {**description, "read_options": file.options.model_dump(exclude_none=True)}
    findings = unconfirmed([*findings, *problems], given)
    return {
        "n_rows": table.n_rows,
        "columns": [column | _as_read(table, column["name"], ids, clusters) for column in columns],
        "rows": rows,
        **as_answer(findings),
        "problem": " ".join(one.detail for one in findings if one.kind == "question") or None,
        **filled_in,
        "target": target,
        "suggested_family": target and suggest_family(table, target),
    }


def _named_columns(grid: Grid, table: Table, description: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Each (field, column) of the description, as the file spells it. An unknown name is an error."""
    headers, named = Headers(grid.headers), []
    for field, name in named_columns(description):
        if (position := headers.find(name)) is None:
            raise InputError.of([no_such_column(table, field, name)])
        named.append((field, grid.headers[position]))
    start = start_column(grid.headers, description.get("treatment_start"))
    return [*named, ("treatment_start", start)] if start else named


def _as_written(grid: Grid) -> tuple[list[list[str | None]], list[Answer]]:
    """The first rows, and a preview of each column as plain text."""
    first_cells, columns = [], []
    for position, (name, cells) in enumerate(zip(grid.headers, grid.cells, strict=True)):
        text = as_text(cells)
        first_cells.append(text.slice(0, _ROWS_SHOWN).to_pylist())
        counts = {"n_missing": text.null_count, "n_distinct": len(text.drop_null().unique())}
        unknown = dict.fromkeys(("levels", "problem", "uninformative"))
        label = grid.codebook(position).label
        columns.append({"name": name, "label": label, "kind": "text", **counts, **unknown})
    return [list(row) for row in zip(*first_cells, strict=True)], columns


def _as_read(table: Table, name: str, ids: list[str], clusters: np.ndarray | None) -> Answer:
    """A column's kind and the counts of its values as read, or why it cannot be read."""
    if name not in table.columns:
        return {"problem": next((fault.detail for fault in table.faults if fault.column == name), None)}
    read, values = table.columns[name], table[name]
    is_measured, is_missing = read.kind in ("number", "date"), are_missing(values)
    column = (read if is_measured else replace(read, kind="category")).seen_in(values)
    n_distinct = len(np.unique(np.asarray(values)[~is_missing])) if is_measured else len(column.levels)
    lists_levels = read.kind != "date" and n_distinct <= MAX_ARMS
    return {
        "kind": shown_kind(read, name in ids),
        "n_missing": int(is_missing.sum()),
        **({} if name in ids else {"n_distinct": n_distinct}),
        "levels": replace(read, kind="category").seen_in(values).levels if lists_levels else None,
        "uninformative": None if name in ids else why_uninformative(column, values, clusters),
    }


def _as_finding(fault: Fault) -> Finding:
    return fault.finding or refused(
        "{reason}", fault.column, reason=fault.detail.removeprefix(f"{fault.field}: ")
    )
