"""Check a training table against its description, and decide its schema."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gbmixed_core.errors import Fault, InputError, did_you_mean

from .cells import as_cells, distinct, label, number, readable
from .columns import FEW_LEVELS, LARGEST, Cells, Column, cell_error, infer_column
from .description import Description
from .schema import Rows, Schema
from .tables import Table, count_rows, table_columns, target_cells

MIN_ROWS = 6
MAX_ARMS = 20
MAX_RANDOM_EFFECTS = 10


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
    _check_names(description, given, target_name)
    y = Schema(description, (), target_name).encode_target(target_values, allow_missing=True)
    if len(y) != count_rows(given):
        raise InputError(f"X has {count_rows(given)} rows, but y has {len(y)} values.", "y")
    kept = np.flatnonzero(~np.isnan(y))
    if len(kept) < MIN_ROWS:
        raise InputError(f"Too few rows: {len(kept)} have a target, and a fit needs at least {MIN_ROWS}.")
    typed = {name for name, values in given.items() if str(getattr(values, "dtype", "")) == "category"}
    warnings = []
    if len(kept) < len(y):
        warnings.append(f"Dropped {len(y) - len(kept)} of {len(y)} rows, whose target is missing.")
    try:
        if len(kept) < len(y):
            given = {name: _take(as_cells(values), kept) for name, values in given.items()}
        schema = _infer_schema(description, given, typed, target_name, warnings)
        rows = schema.encode(given)
        _check_clusters(schema, rows)
    except InputError as error:
        raise InputError.of([_at_input_row(fault, kept) for fault in error.faults]) from None
    if np.ptp(y[kept]) == 0:
        value = target_cells(target_values)[kept[0]]
        detail = f"The target is constant, always {value}: there is nothing to learn."
        raise InputError(detail, column=target_name)
    return TrainingSet(schema, rows, y[kept], kept, warnings)


def _take(cells: list[Any] | np.ndarray, index: np.ndarray) -> list[Any] | np.ndarray:
    return cells[index] if isinstance(cells, np.ndarray) else [cells[row] for row in index.tolist()]


def _at_input_row(fault: Fault, kept: np.ndarray) -> Fault:
    """Count rows as the user does, with the dropped ones."""
    if fault.row is None:
        return fault
    row = int(kept[fault.row])
    return replace(
        fault, row=row, detail=fault.detail.replace(f", row {fault.row + 1}:", f", row {row + 1}:", 1)
    )


def _check_names(description: Description, given: Mapping[str, Any], target: str) -> None:
    faults = []
    for field, name in [("cluster", description.cluster), *description.named_columns()]:
        if name not in given:
            problem = "is the target" if name == target else f"is not a column.{did_you_mean(name, given)}"
            faults.append(Fault(f"{field}: {name!r} {problem}", field, column=name))
        elif name == description.cluster and field not in ("cluster", "categorical"):
            faults.append(Fault(f"{field}: {name!r} is the cluster id, not a covariate.", field, column=name))
    if faults:
        raise InputError.of(faults)


def _infer_schema(
    description: Description, given: Mapping[str, Any], typed: set[str], target: str, warnings: list[str]
) -> Schema:
    """`typed` names the columns that pandas holds as categories."""
    d = description
    named = {name for _, name in d.named_columns()} - {d.cluster}
    categorical = {*(d.categorical or ()), *(typed - {d.time}), d.treatment}
    features = [name for name in given if name != d.cluster] if d.features is None else list(d.features)
    if d.treatment is not None and d.treatment not in features:
        features.append(d.treatment)
    columns = {}
    for name in sorted({*features, *named}):
        cells = as_cells(given[name])
        column = infer_column(name, cells, name in categorical)
        if max(abs(column.low or 0), abs(column.high or 0)) > LARGEST:
            raise InputError(f"Column {name!r} holds a number too large to compute with.", column=name)
        unit = None if name == d.treatment else _unique_to(column, cells, as_cells(given[d.cluster]))
        if unit and name not in named:
            features.remove(name)
            warnings.append(
                f"Column {name!r} is text that is unique to each {unit}, so it is not used as a feature."
            )
        else:
            columns[name] = column
            warnings += _doubts(column, unit, name in categorical)
    if d.cluster_features is None:
        d = replace(d, cluster_features=[name for name in features if name not in (d.treatment, d.time)])
    d = replace(d, features=features, control=label(d.control), treated=label(d.treated))
    if d.time is not None and columns[d.time].kind == "category":
        raise InputError(f"time: column {d.time!r} must hold numbers or dates.", "time", column=d.time)
    schema = Schema(d, tuple(columns.values()), target)
    _check_arms(schema)
    _check_slopes([columns[name] for name in d.random_slopes or ()])
    return schema


def _doubts(column: Column, unique_to: str | None, declared: bool) -> Iterator[str]:
    """Of a column that is used. `declared` says whether the user made it a category."""
    name, levels = column.name, column.levels
    if unique_to:
        yield (
            f"Column {name!r} is unique to each {unique_to}, so it says nothing of a new one and can make "
            "intervals too narrow. Its values are also kept in the model file. Leave it out of features."
        )
    if not declared and len(levels) > FEW_LEVELS and all(readable(number, level) for level in levels):
        yield (
            f"Column {name!r} holds numbers as text, which makes {len(levels)} categories. "
            "Convert it to numbers, or list it in categorical."
        )


def _unique_to(column: Column, cells: Cells, ids: Cells) -> str | None:
    """The row, for a note or a visit code; the cluster, for a name or a record number; else None.

    Neither says anything of a new patient, and both would be written into the model file.
    """
    if len(column.levels) < MIN_ROWS:
        return None
    codes = column.encode_levels(cells)[0]
    known = ~np.isnan(codes)
    if len(column.levels) >= 0.9 * known.sum():
        return "row"
    cluster = distinct(ids)[1][known]
    pairs = np.unique(cluster * len(column.levels) + codes[known].astype(np.int64))
    return "cluster" if len(column.levels) >= 0.9 * len(pairs) else None


def _check_arms(schema: Schema) -> None:
    d = schema.description
    if d.treatment is None:
        return
    if not 2 <= len(schema.arms) <= MAX_ARMS:
        detail = (
            f"treatment: column {d.treatment!r} needs from 2 to {MAX_ARMS} arms, but has {len(schema.arms)}: "
            f"{', '.join(map(repr, schema.arms[:MAX_ARMS]))}."
        )
        raise InputError(detail, "treatment", column=d.treatment)
    for field in ("control", "treated"):
        if getattr(d, field) is not None:
            schema.arm(getattr(d, field), field)
    if d.control is not None and d.treated is not None:
        schema.contrast()


def _check_slopes(slopes: list[Column]) -> None:
    for column in slopes:
        if column.name == "intercept":
            detail = "random_slopes: 'intercept' names the effect that every cluster has. Rename the column."
            raise InputError(detail, "random_slopes", column=column.name)
        if column.low == column.high and len(column.levels) < 2:
            detail = f"random_slopes: column {column.name!r} is constant, so it can have no slope."
            raise InputError(detail, "random_slopes", column=column.name)
    q = 1 + sum(max(1, len(column.levels) - 1) for column in slopes)
    if q > MAX_RANDOM_EFFECTS:
        detail = (
            f"random_slopes gives {q} random effects with the intercept; the most is {MAX_RANDOM_EFFECTS}."
        )
        raise InputError(detail, "random_slopes")


def _check_clusters(schema: Schema, rows: Rows) -> None:
    name = schema.description.cluster
    if None in rows.names:
        missing = np.flatnonzero(rows.codes == rows.names.index(None))
        raise cell_error(name, rows.ids, missing, "is missing, and every training row needs its cluster id")
    if len(rows.names) < 2:
        detail = f"Column {name!r} has only one cluster. The variance between clusters needs at least two."
        raise InputError(detail, "cluster", column=name)
    if len(rows.names) == len(rows):
        detail = (
            f"Every cluster in column {name!r} has a single row, so the variances between and within "
            "clusters cannot be told apart. Name a column whose ids repeat."
        )
        raise InputError(detail, "cluster", column=name)
