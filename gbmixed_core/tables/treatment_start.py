"""Check `treatment_start` against a training table: one time for all, or a column with each cluster's."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, Final

import numpy as np

from gbmixed_core.errors import InputError, did_you_mean

from .cells import distinct
from .column_inference import with_range
from .columns import Cells, Column
from .description import COLUMN_LISTS, Description
from .findings import Finding
from .row_names import rows_named
from .rows import Rows
from .schema import Schema

_FIELD: Final = "treatment_start"


def check_start_role(description: Description, given: Mapping[str, Any], target: str) -> None:
    """Refuse a column of starts that has any other role."""
    name = description.start_among([*given, target])
    if name is None:
        return
    roles = {
        "the target": name not in given,
        "the time": name == description.time,
        "the treatment": name == description.treatment,
        "the cluster id": name in description.id_columns,
    }
    for role, has_role in roles.items():
        if has_role:
            detail = f"{_FIELD}: {name!r} is {role}. Give a time, or a column with each cluster's start."
            raise InputError(detail, _FIELD, column=name)
    for field in COLUMN_LISTS:
        if name in (getattr(description, field) or ()):
            detail = f"{_FIELD}: column {name!r} is never a covariate. Take it out of {field}."
            raise InputError(detail, _FIELD, column=name)


def infer_start_column(name: str, cells: Cells, time: Column) -> Column:
    """The `Column` of the starts, which is read as the time is, so that the two can be compared."""
    rule = f"{_FIELD}: column {name!r} must hold {_contents(time)}, as the time {time.name!r} does."
    if any(isinstance(value, bool | np.bool_) for value in distinct(cells)[0]):
        raise InputError(f"{rule} It holds true or false.", _FIELD, column=name)
    try:
        return with_range(replace(time, name=name), cells)
    except InputError as error:
        fault = error.faults[0]
        raise InputError(f"{rule} {fault.detail}", _FIELD, fault.row, name) from None


def read_start(description: Description, given: Mapping[str, Any], time: Column) -> float | str | None:
    """`treatment_start` as a model keeps it: a column's name, a number, or a date in ISO text."""
    start = description.treatment_start
    if start is None or description.start_among(given):
        return start
    try:
        (coded,) = time.floats([start])
    except InputError:
        coded = np.nan
    if np.isfinite(coded):
        return start if time.kind == "date" else float(coded)
    hint = did_you_mean(start, given) if isinstance(start, str) else ""
    raise InputError(
        f"{_FIELD}: {start!r} is neither a column nor a value of the time {time.name!r}, which holds "
        f"{_contents(time)}.{hint}",
        _FIELD,
    )


def _contents(time: Column) -> str:
    if time.kind == "date":
        return "dates such as 2024-01-31"
    return "numbers or the names of visits" if time.time_unit else "numbers"


def check_starts(schema: Schema, rows: Rows) -> None:
    """Refuse starts from which no effect could be learned. `rows` have their facts filled in."""
    start = schema.description.treatment_start
    if schema.start_column is not None:
        if schema.description.control is None and not schema.has_binary_arms:
            detail = (
                f"{_FIELD}: name the control arm, which a cluster counts as having until its start. "
                f"The arms are {', '.join(map(repr, schema.arms))}."
            )
            raise InputError(detail, "control")
        starts = rows.x[schema.start_column]
        _, first_rows, cluster = np.unique(rows.codes, return_index=True, return_inverse=True)
        if len(conflicts := np.flatnonzero(np.abs(starts - starts[first_rows][cluster]) > 0)):
            detail = (
                f"{_FIELD}: column {start!r} gives a cluster a second start in {rows_named(conflicts)}. "
                "Give each cluster one, or none."
            )
            raise InputError(detail, _FIELD, int(conflicts[0]), schema.start_name)
    if schema.before_treatment(rows.x).all():
        detail = (
            f"{_FIELD}: no row comes after {_named(schema)}, so none shows an effect. "
            f"Give the last value of {schema.description.time!r} that precedes treatment."
        )
        raise InputError(detail, _FIELD)


def start_findings(schema: Schema, rows: Rows) -> Iterator[Finding]:
    """Warn of starts that are allowed, but probably not what was meant."""
    description = schema.description
    if description.treatment_start is None or schema.treatment is None:
        return
    column = schema.start_name
    if not schema.before_treatment(rows.x).any():
        detail = f"No row is at or before {_named(schema)}, so {_FIELD} has no effect on the fit."
        yield Finding(detail, column or description.time, _FIELD)
    elif schema.start_column is not None:
        arms = rows.x[schema.treatment]
        is_treated = ~np.isnan(arms) & (arms != schema.reference_arm)
        if n := len(np.unique(rows.codes[is_treated & np.isnan(rows.x[schema.start_column])])):
            yield Finding(
                f"Column {column!r} gives no start for {n:,} of the clusters outside the arm "
                f"{schema.arms[schema.reference_arm]!r}, so all their visits count as treated. Fill it in, "
                "or if they were never treated, name their arm as control.",
                column,
            )
    if n := _n_changing_arm_at_start(schema, rows):
        detail = (
            f"In {n:,} of the clusters the arm changes in the very row that is at {_named(schema)}. Such a "
            "row counts as untreated: if it was treated, give a start that lies before it."
        )
        yield Finding(detail, column or description.time)


def _n_changing_arm_at_start(schema: Schema, rows: Rows) -> int:
    """How many clusters name the reference arm before their start, and another at it."""
    x, n_clusters = rows.x, len(rows.names)
    arms, time, start = x[schema.treatment], x[schema.time], schema.treatment_starts(x)
    is_control_before = (time < start) & (arms == schema.reference_arm)
    is_treated_at_start = (time == start) & ~np.isnan(arms) & (arms != schema.reference_arm)
    counts = [
        np.bincount(rows.codes[mask], minlength=n_clusters)
        for mask in (is_control_before, is_treated_at_start)
    ]
    return int(np.all(counts, axis=0).sum())


def _named(schema: Schema) -> str:
    start = schema.description.treatment_start
    if schema.start_column is not None:
        return f"its cluster's start in column {start!r}"
    return f"the start, {start if isinstance(start, str) else format(start, '.10g')}"
