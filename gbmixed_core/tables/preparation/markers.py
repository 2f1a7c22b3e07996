"""The further outcomes of a training table. Each is settled, checked and reviewed as a target is."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gbmixed_core.errors import InputError, about_argument
from gbmixed_core.findings import Choice, Finding
from gbmixed_core.tables.column import Column
from gbmixed_core.tables.description import Description
from gbmixed_core.tables.rows import Rows
from gbmixed_core.tables.schema import Schema
from gbmixed_core.tables.table import Table

from .outcome import settled_target
from .usable_rows import MIN_ROWS


def settled_markers(
    description: Description, table: Table
) -> tuple[Description, list[Column], list[Finding]]:
    """The description with each marker's family, and the markers' columns."""
    options, columns, findings = {}, [], []
    for name in description.markers or ():
        with about_argument("markers"):
            own, column, found = settled_target(description.of_marker(name), table.columns[name], table)
        options[name] = own.outcome_options
        columns.append(column)
        findings += [_with_choices_for(name, description.markers or {}, one) for one in found]
    return replace(description, markers=options), columns, findings


def _with_choices_for(name: str, markers: Mapping[str, Mapping[str, Any]], finding: Finding) -> Finding:
    """With choices that set the marker's options, and not the target's."""

    def of_marker(choice: Choice) -> Choice:
        own = {option: value for option, value in choice.set.items() if option in markers[name]}
        others = {field: value for field, value in choice.set.items() if field not in own}
        return Choice(choice.label, {**others, "markers": {**markers, name: {**markers[name], **own}}})

    choices = tuple(one if "confirmed" in one.set else of_marker(one) for one in finding.choices)
    return replace(finding, choices=choices, remedy=None, values=())


def outcome_schemas(schema: Schema, markers: Collection[Column]) -> list[Schema]:
    """The target's schema, and one for each marker."""
    described = schema.description.of_marker
    return [
        schema,
        *(replace(schema, description=described(one.name), target_column=one, ending=()) for one in markers),
    ]


def check_measured(schema: Schema, rows: Rows) -> None:
    """Refuse an outcome that shares its table with others, if its own `rows` are too few to fit."""
    arms = rows.x[schema.treatment] if schema.arms else np.zeros(0)
    if len(rows) < MIN_ROWS or len(rows.names) < 2:
        lack = f"has {len(rows)} values in {len(rows.names)} clusters, which are too few"
    elif len(rows) == len(rows.names):
        lack = "was never measured twice in one cluster"
    elif unseen := [arm for code, arm in enumerate(schema.arms) if code not in arms]:
        lack = f"was never measured in the arm {unseen[0]!r}"
    else:
        return
    detail = f"Column {schema.target!r} {lack}, so it cannot be followed. It may serve as a feature."
    raise InputError(detail, "markers", column=schema.target)
