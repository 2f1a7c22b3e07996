"""Where a row's level is probably not the one that was meant."""

from collections.abc import Mapping

import numpy as np

from gbmixed_core.tables import Rows, Schema, gap_warnings, rows_named

from .facts import with_facts
from .states import CohortState, State


def new_level_warnings(schema: Schema, rows: Rows, states: CohortState) -> list[str]:
    """Warn where a cluster with a history is at a site with none, whose name may be misspelt."""
    if states.levels is None:
        return []
    keys = rows.x[schema.group_positions]
    is_new = ~states.levels.knows(keys) & ~np.isnan(keys)
    if not is_new.any():
        return []
    is_new &= np.array([name in states for name in rows.names])[rows.codes]
    return [
        f"Column {name!r} has a level with no history, {rows.level_names[keys[k, found[0]]]!r}, in "
        f"{rows_named(found)}, although the cluster has one. If it has not moved, check the spelling."
        for k, name in enumerate(schema.groups)
        if schema.column(name).holds_clusters and len(found := np.flatnonzero(is_new[k]))
    ]


def visit_level_warnings(schema: Schema, rows: Rows, states: CohortState) -> list[str]:
    """Warn of the missing and new levels in new visits, given the `states` from before them."""
    return [*_unfilled_fact_warnings(schema, rows, states), *new_level_warnings(schema, rows, states)]


def _unfilled_fact_warnings(schema: Schema, rows: Rows, states: Mapping[str, State]) -> list[str]:
    """Warn of gaps in a group that is a fact, which reading the rows left for the history to fill."""
    if not (names := [name for name in schema.groups if name in schema.facts]):
        return []
    x = with_facts(schema, rows, states).x
    return [
        warning
        for name in names
        for warning in gap_warnings(schema.column(name), np.flatnonzero(np.isnan(x[schema.positions[name]])))
    ]
