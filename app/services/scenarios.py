"""Rows that state only some columns, and leave the others to their clusters' histories."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from app.files import Layout, Table
from app.files.errors import quoted, quoted_list
from app.files.names import fold
from gbmixed_core.errors import InputError, did_you_mean
from gbmixed_core.forecasting import Scenarios, misspelt_column_warning, read_scenarios
from gbmixed_core.mixed.inference import State
from gbmixed_core.tables import Schema

_COLUMNS_LISTED = 50
_UNUSED_COLUMNS_LISTED = 5


def encode(schema: Schema, table: Table, layout: Layout, without_treatment: bool) -> Scenarios:
    """The table's rows as the engine codes them, with a note of the inputs that they leave out."""
    description = schema.description
    blank_columns = [description.treatment] if without_treatment and description.treatment else []
    if any(name and name not in table.columns for name in (description.time, *description.id_columns)):
        blank_columns += table.unread  # so that the engine can point out a misspelling of it
    blank: list[Any] = [None] * table.n_rows
    columns = dict.fromkeys(blank_columns, blank) | table.columns
    # A record may be empty, and the engine counts the rows of a column.
    scenarios = read_scenarios(schema, columns or {schema.target: blank})
    if warnings := _unused_column_warnings(schema, table, layout, scenarios.absent):
        rows = replace(scenarios.rows, warnings=list(dict.fromkeys([*scenarios.rows.warnings, *warnings])))
        return scenarios._replace(rows=rows)
    return scenarios


def require_features_of_new_clusters(
    schema: Schema, table: Table, scenarios: Scenarios, states: Mapping[str, State]
) -> None:
    """Refuse a record that has no history and leaves out a feature.

    The engine checks whole columns only: it takes a key that one record leaves out for a null.
    """
    _refuse_misspelt_id(schema, table, scenarios.absent)
    omitted = _omitted_inputs(schema, table)
    if not omitted:
        return
    is_new = np.array([cluster is None or cluster not in states for cluster in scenarios.rows.ids])
    is_incomplete = is_new & np.any(list(omitted.values()), axis=0)
    if not is_incomplete.any():
        return
    row = int(is_incomplete.argmax())
    lacking = [name for name, is_omitted in omitted.items() if is_omitted[row]]
    lacking += [name for name in scenarios.absent if name not in schema.optional_columns]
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
        if name in schema.positions and name not in schema.optional_columns
    }


def _refuse_misspelt_id(schema: Schema, table: Table, absent: list[str]) -> None:
    """Blame a misspelt id column, before the rows are refused as new clusters that lack features."""
    for name in schema.description.id_columns:
        if name in table.columns or not set(absent) - schema.optional_columns:
            continue
        if hint := did_you_mean(name, table.unread):
            raise InputError(f"Column {name!r} is absent, so the rows have no history.{hint}", column=name)


def _unused_column_warnings(schema: Schema, table: Table, layout: Layout, absent: list[str]) -> list[str]:
    """Warn of columns that the model ignores, which the caller may have meant to state a scenario."""
    if not table.unread:
        return []
    unstated = [*absent, *table.omitted]
    expected = set(map(fold, [*schema.positions, schema.target, *table.copied, *(layout.where or ())]))
    unused = [name for name in table.unread if fold(name) not in expected] if unstated else []
    hints = {name: did_you_mean(name, unstated) for name in unused}
    warnings = [misspelt_column_warning(quoted(name), hint) for name, hint in hints.items() if hint]
    if others := [name for name, hint in hints.items() if not hint]:
        warnings.append(
            f"The model does not use {quoted_list(others, _UNUSED_COLUMNS_LISTED)}, so the answer does not "
            "depend on it. Leave out such a column, or name it in `include`."
        )
    return warnings
