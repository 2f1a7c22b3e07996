"""Descriptions and tables that no model can be fitted to."""

import numpy as np

from gbmixed_core.errors import Fault, InputError
from gbmixed_core.tables.column import Column
from gbmixed_core.tables.description import Description
from gbmixed_core.tables.requests import require_ids
from gbmixed_core.tables.rows import Rows
from gbmixed_core.tables.schema import Schema

MAX_ARMS = 20
MAX_RANDOM_EFFECTS = 10

_NOUNS = {"target": "the target", "markers": "a marker", "event": "a column of the event"}


def check_roles(description: Description, target: str) -> None:
    """Refuse a description that gives an outcome, a column of the event or the cluster id a second role."""
    id_columns = description.id_columns
    recorded = [("target", target), *(("markers", name) for name in description.markers or ())]
    recorded += [("event", name) for name in description.event_columns]
    named = [*recorded, *(("cluster", name) for name in id_columns), *description.named_columns()]
    named += [
        ("treatment_start", name) for _, name in recorded if name == description.treatment_start != target
    ]
    faults = []
    for place, (field, name) in enumerate(named):
        if role := next((role for role, other in recorded[:place] if other == name), None):
            detail = (
                f"{field}: {name!r} is {_NOUNS[role]}, which can have no other role. Name another column."
            )
            faults.append(Fault(detail, field, column=name))
        elif (
            name in id_columns
            and field not in ("cluster", "categorical", "groups", *_NOUNS)
            and (len(id_columns) == 1 or field == "time")
        ):
            detail = f"{field}: {name!r} is the cluster id, not a covariate. Leave it out of {field}."
            faults.append(Fault(detail, field, column=name))
    if faults:
        raise InputError.of(faults)


def check_time(time: Column) -> None:
    if time.kind == "category":
        detail = (
            f"time: column {time.name!r} must hold numbers or dates, or the names of visits, "
            "such as 'Week 4'."
        )
        raise InputError(detail, "time", column=time.name)


def check_size_column(description: Description, column: Column) -> None:
    if column.kind != "number":
        role = description.size_role
        detail = f"{role}: column {column.name!r} must hold numbers, and not categories or dates."
        raise InputError(detail, role, column=column.name)


def check_arms(schema: Schema) -> None:
    description, treatment = schema.description, schema.description.treatment
    if treatment is None:
        return
    if not 2 <= len(schema.arms) <= MAX_ARMS:
        detail = (
            f"treatment: column {treatment!r} needs from 2 to {MAX_ARMS} arms, but has {len(schema.arms)}: "
            f"{', '.join(map(repr, schema.arms[:MAX_ARMS])) or 'it is empty'}."
        )
        raise InputError(detail, "treatment", column=treatment)
    for field in ("control", "treated"):
        if getattr(description, field) is not None:
            schema.arm(getattr(description, field), field)
    if description.control is not None and description.treated is not None:
        schema.contrast()


def check_slopes(schema: Schema) -> None:
    slopes = [schema.columns[schema.positions[name]] for name in schema.description.random_slopes or ()]
    for column in slopes:
        if column.name == "intercept":
            detail = "random_slopes: 'intercept' names the effect that every cluster has. Rename the column."
            raise InputError(detail, "random_slopes", column=column.name)
        if column.low == column.high and len(column.levels) < 2:
            detail = (
                f"random_slopes: column {column.name!r} is constant, so it can have no slope. Leave it out."
            )
            raise InputError(detail, "random_slopes", column=column.name)
    q = 1 + sum(max(1, len(column.levels) - 1) for column in slopes)
    if q > MAX_RANDOM_EFFECTS:
        detail = (
            f"random_slopes gives {q} random effects with the intercept; the most is {MAX_RANDOM_EFFECTS}. "
            "List fewer columns. A category has a slope for each level but one."
        )
        raise InputError(detail, "random_slopes")


def check_clusters(schema: Schema, rows: Rows) -> None:
    name = schema.description.id_name
    require_ids(schema, rows)
    if len(rows.names) < 2:
        detail = f"Column {name!r} has only one cluster. The variance between clusters needs at least two."
        raise InputError(detail, "cluster", column=name)
    if len(rows.names) == len(rows):
        detail = (
            f"Every cluster in column {name!r} has a single row, so the variances between and within "
            "clusters cannot be told apart. Name a column whose ids repeat or, if each visit has a "
            "column, reshape the table: for a file, set the option `wide`."
        )
        raise InputError(detail, "cluster", column=name)
    if schema.treatment is not None:
        with_arm = rows.codes[~np.isnan(rows.x[schema.treatment])]
        if not 1 < np.count_nonzero(np.bincount(with_arm)) < len(with_arm):
            treatment = schema.description.treatment
            detail = (
                f"Column {treatment!r} is blank in so many rows that too few are left to fit. "
                "Give each row its arm."
            )
            raise InputError(detail, "treatment", column=treatment)
