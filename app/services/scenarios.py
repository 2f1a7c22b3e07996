"""Rows that state only some columns, and leave the others to their clusters' histories."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from app.files import Table
from app.files.errors import quoted, quoted_list
from gbmixed_core.data import Schema
from gbmixed_core.errors import InputError, did_you_mean
from gbmixed_core.forecasting import Scenarios, read_scenarios
from gbmixed_core.inference import State

_COLUMNS_LISTED = 50


def encode(schema: Schema, table: Table, without_treatment: bool) -> Scenarios:
    """The engine is shown the names of the unread columns too, so that it can point out a misspelt one."""
    blank_columns = list(table.unread)
    if without_treatment and schema.description.treatment is not None:
        blank_columns.append(schema.description.treatment)
    blank: list[Any] = [None] * table.n_rows
    columns = dict.fromkeys(blank_columns, blank) | table.columns
    # A record may be empty, and the engine counts the rows of a column.
    scenarios = read_scenarios(schema, columns or {schema.target: blank})
    if misspelt := _misspelt_in_some_records(schema, table, scenarios.absent):
        rows = replace(scenarios.rows, warnings=[*scenarios.rows.warnings, *misspelt])
        return scenarios._replace(rows=rows)
    return scenarios


def require_features_of_new_clusters(
    schema: Schema, table: Table, scenarios: Scenarios, states: Mapping[str, State]
) -> None:
    """The engine sees a key that one record leaves out as a null, so only here can it be missed."""
    omitted = _omitted_inputs(schema, table)
    if not omitted:
        return
    is_new = np.array([cluster is None or cluster not in states for cluster in scenarios.rows.ids])
    is_incomplete = is_new & np.any(list(omitted.values()), axis=0)
    if not is_incomplete.any():
        return
    row = int(is_incomplete.argmax())
    lacking = [name for name, is_omitted in omitted.items() if is_omitted[row]]
    lacking += [name for name in scenarios.absent if name != schema.start_name]
    raise InputError(
        f"Without a history every feature is needed, and the cluster in row {row + 1} has none. "
        f"Check the id, or give {quoted_list(lacking, _COLUMNS_LISTED)}, with null where unknown.",
        row=row,
        column=lacking[0],
    )


def _omitted_inputs(schema: Schema, table: Table) -> dict[str, np.ndarray]:
    return {
        name: is_omitted
        for name, is_omitted in table.omitted.items()
        if name in schema.positions and name != schema.start_name
    }


def _misspelt_in_some_records(schema: Schema, table: Table, absent: list[str]) -> list[str]:
    """The engine compares a strange name only with the columns that no record has."""
    known = {*schema.positions, schema.target}
    return [
        f"Column {quoted(name)} is not one of the model's, so it states no scenario.{hint}"
        for name in table.unread
        if name not in known
        and (hint := did_you_mean(name, table.omitted))
        and not did_you_mean(name, absent)
    ]
