"""Check a training table against its description, and decide its schema."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gbmixed_core.errors import Fault, InputError

from .cells import as_cells, label
from .checks import check_arms, check_clusters, check_names, check_slopes
from .description import Description
from .features import choose_columns
from .rows import Rows
from .schema import Schema
from .tables import Table, count_rows, table_columns, target_cells

MIN_ROWS = 6


@dataclass(frozen=True)
class TrainingSet:
    schema: Schema
    rows: Rows
    y: np.ndarray  # after the transform
    kept: np.ndarray  # positions of the input rows that have a target
    warnings: list[str]


def prepare(
    description: Description, table: Table, target_values: Any, target_name: str = "y"
) -> TrainingSet:
    """Everything that can be checked before fitting. Raises InputError."""
    given = table_columns(table)
    check_names(description, given, target_name)
    y = Schema(description, (), target_name).encode_target(target_values, allow_missing=True)
    if len(y) != count_rows(given):
        raise InputError(f"X has {count_rows(given)} rows, but y has {len(y)} values.", "y")
    kept = np.flatnonzero(~np.isnan(y))
    if len(kept) < MIN_ROWS:
        raise InputError(f"Too few rows: {len(kept)} have a target, and a fit needs at least {MIN_ROWS}.")
    categories = _declared_categories(description, given)
    warnings = []
    if len(kept) < len(y):
        warnings.append(f"Dropped {len(y) - len(kept)} of {len(y)} rows, whose target is missing.")
        given = {name: _take(as_cells(values), kept) for name, values in given.items()}
    try:
        schema, column_warnings = _infer_schema(description, given, categories, target_name)
        rows = schema.encode(given)
        check_clusters(schema, rows)
    except InputError as error:
        raise InputError.of([_at_input_row(fault, kept) for fault in error.faults]) from None
    if np.ptp(y[kept]) == 0:
        value = target_cells(target_values)[kept[0]]
        detail = f"The target is constant, always {value}: there is nothing to learn."
        raise InputError(detail, column=target_name)
    return TrainingSet(schema, rows, y[kept], kept, [*warnings, *column_warnings])


def _take(cells: list[Any] | np.ndarray, index: np.ndarray) -> list[Any] | np.ndarray:
    return cells[index] if isinstance(cells, np.ndarray) else [cells[row] for row in index.tolist()]


def _at_input_row(fault: Fault, kept: np.ndarray) -> Fault:
    """Count rows as the user does, with the dropped ones."""
    if fault.row is None:
        return fault
    row = int(kept[fault.row])
    detail = fault.detail.replace(f", row {fault.row + 1}:", f", row {row + 1}:", 1)
    return replace(fault, row=row, detail=detail)


def _declared_categories(description: Description, given: Mapping[str, Any]) -> set[str]:
    """Those that the user lists, the treatment, and those that pandas holds as categories, but the time."""
    typed = {name for name, values in given.items() if str(getattr(values, "dtype", "")) == "category"}
    treatment = [] if description.treatment is None else [description.treatment]
    return {*(description.categorical or ()), *treatment, *(typed - {description.time})}


def _infer_schema(
    description: Description, given: Mapping[str, Any], categories: set[str], target: str
) -> tuple[Schema, list[str]]:
    """With the description's defaults filled in, and the warnings about its columns."""
    features, columns, warnings = choose_columns(description, given, categories)
    time, cluster_features = description.time, description.cluster_features
    if time is not None and columns[time].kind == "category":
        raise InputError(f"time: column {time!r} must hold numbers or dates.", "time", column=time)
    if cluster_features is None:
        cluster_features = [name for name in features if name not in (description.treatment, time)]
    completed = replace(
        description,
        features=features,
        cluster_features=cluster_features,
        control=label(description.control),
        treated=label(description.treated),
    )
    schema = Schema(completed, tuple(columns.values()), target)
    check_arms(schema)
    check_slopes(schema)
    return schema, warnings
