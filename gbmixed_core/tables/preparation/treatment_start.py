"""Check `treatment_start` against a training table: one time for all, or a column with each cluster's."""

from collections.abc import Container, Iterator
from typing import Final

import numpy as np

from gbmixed_core.errors import InputError
from gbmixed_core.findings import Choice, Finding, question, repaired
from gbmixed_core.tables.description import COLUMN_LISTS, Description
from gbmixed_core.tables.rows import Rows
from gbmixed_core.tables.schema import Schema

_FIELD: Final = "treatment_start"


def check_start_role(description: Description, columns: Container[str], target: str) -> None:
    """Refuse a column of starts that has any other role."""
    name = description.start_among(columns)
    if name is None:
        return
    roles = {
        "the target": name == target,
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


def check_starts(schema: Schema, rows: Rows) -> None:
    """Refuse starts from which no effect could be learned. `rows` have their facts filled in."""
    start = schema.description.treatment_start
    if schema.start_column is not None:
        if not schema.has_control:
            detail = (
                f"{_FIELD}: name the control arm, which a cluster counts as having until its start. "
                + schema.arms_listed()
            )
            raise InputError(detail, "control")
        starts = rows.x[schema.start_column]
        _, first_rows, cluster = np.unique(rows.codes, return_index=True, return_inverse=True)
        if len(conflicts := np.flatnonzero(np.abs(starts - starts[first_rows][cluster]) > 0)):
            detail = (
                f"{_FIELD}: column {start!r} gives a cluster a second start in "
                f"{rows.row_names.counted(conflicts)}. Give each cluster one, or none."
            )
            raise InputError(detail, _FIELD, rows.row_names.position(conflicts[0]), schema.start_name)
    if schema.before_treatment(rows.x).all():
        detail = (
            f"{_FIELD}: no row comes after {_named(schema)}, so none shows an effect. "
            f"Give the last value of {schema.description.time!r} that precedes treatment."
        )
        raise InputError(detail, _FIELD)


def arm_findings(schema: Schema, rows: Rows) -> Iterator[Finding]:
    """Of rows without an arm, and of starts that are probably not what was meant."""
    description = schema.description
    if len(gaps := np.flatnonzero(schema.lacks_arm(rows))):
        words = (
            "Column {column} has no arm in {rows}. Such rows are left out of the fit, so that they cannot "
            "sway the effect, but stay in the histories. Fill in the arm to use them."
        )
        yield repaired("missing_arm", words, description.treatment, gaps)
    if description.treatment_start is None or schema.treatment is None:
        return
    column = schema.start_name
    if column is not None:
        arms = rows.x[schema.treatment]
        is_treated = ~np.isnan(arms) & (arms != schema.reference_arm)
        if n := len(np.unique(rows.codes[is_treated & np.isnan(rows.x[schema.start_column])])):
            words = (
                "Column {column} gives no start for {n} of the clusters outside the arm {arm}. Were they "
                "treated from their first visit? If not, fill it in, or give the untreated that arm."
            )
            arm = repr(schema.arms[schema.reference_arm])
            yield question(
                "treated_without_start", words, column, n=f"{n:,}", arm=arm, as_is="Yes, they were"
            )
    if n := _n_changing_arm_at_start(schema, rows):
        yield question(
            "arm_changes_at_start",
            "In {n} of the clusters the arm changes in the very row that is at {start}. Was it treated?",
            column or description.time,
            n=f"{n:,}",
            start=_named(schema),
            choices=[Choice("Yes, go by each row's arm", {_FIELD: None})],
            as_is="No, treatment began after it",
        )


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
        return f"its start in column {start!r}"
    return f"the start, {start if isinstance(start, str) else format(start, '.10g')}"
