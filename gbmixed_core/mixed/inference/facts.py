"""A request's rows, with the facts that they leave blank taken from their clusters' histories."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gbmixed_core.tables import Rows, Schema, fill_facts, gap_warnings

from .states import State


def with_facts(schema: Schema, rows: Rows, states: Mapping[str, State], needs_arm: bool = True) -> Rows:
    """The rows with each blank fact filled in, from the history or else from the cluster's other rows.

    The history comes first, so that one row's answer does not depend on a scenario in another.
    """
    positions = schema.fact_positions
    if not schema.facts or not np.isnan(rows.x[positions]).any():
        return rows
    unknown = np.full(len(positions), np.nan)
    known = [states[name].facts if name is not None and name in states else unknown for name in rows.names]
    x = rows.x.copy()
    x[positions] = np.where(np.isnan(x[positions]), np.array(known)[rows.codes].T, x[positions])
    rows = fill_facts(schema, replace(rows, x=x))
    warnings = [
        warning
        for position in positions
        if needs_arm or position != schema.treatment
        for warning in gap_warnings(
            schema.columns[position],
            np.flatnonzero(np.isnan(rows.x[position])),
            position == schema.start_column,
        )
    ]
    return replace(rows, warnings=[*rows.warnings, *warnings])
