"""The covariates that a posted visit leaves out, and the stored rows that give them."""

from collections.abc import Collection

import numpy as np

from gbmixed_core.errors import Fault, InputError, did_you_mean
from gbmixed_core.tables import History, Schema, Visits

from .matching import NONE, Matches

_STAYS = 0.95  # the persistence of a group or an arm that clusters do not leave


def omitted_covariates(
    schema: Schema, stored: History, posted: Visits, matches: Matches
) -> dict[str, np.ndarray]:
    """A visit takes what it leaves out from the one at its time, or else a fixed column from its cluster."""
    table, is_visit = posted.table, posted.history.is_visit
    if not table.omitted:
        return {}
    copied, faults, fixed = {}, [], fixed_columns(schema)
    for name, position in schema.positions.items():
        is_omitted = table.omitted.get(name, False) & is_visit
        if not is_omitted.any():
            continue
        at_same_time = matches.rows_with(~np.isnan(stored.rows.x[position]))
        copied[name] = sources = np.where(is_omitted, at_same_time, NONE)
        if name in fixed:
            np.copyto(
                sources, _latest_with(schema, position, stored, posted), where=is_omitted & (sources == NONE)
            )
        is_lacking = is_omitted & (sources == NONE) & ~matches.joins_posted
        if name not in (*schema.optional_columns, schema.description.size_column) and is_lacking.any():
            faults.append(_absence(name, int(is_lacking.argmax()), posted, fixed, stored.rows.clusters))
    if faults:
        raise InputError.of(faults)
    return copied


def fixed_columns(schema: Schema) -> set[str]:
    """Those that no cluster changed in training. A baseline feature did, though only its first counts."""
    kept = {column.name for column in schema.columns if (column.persistence or 0) > _STAYS}
    return kept | {*schema.facts, *schema.constants} - {*schema.baseline_features}


def _latest_with(schema: Schema, position: int, stored: History, posted: Visits) -> np.ndarray:
    """(n,): for each posted row, its cluster's latest visit that has a value in this column, or else any."""
    x, is_source = stored.rows.x, stored.is_visit
    if position == schema.treatment:  # the control arm before the start says nothing of the arm to come
        is_source &= ~(schema.before_treatment(x) & (x[position] == schema.reference_arm))
    order = np.lexsort((schema.times(x), ~np.isnan(x[position])))
    order = order[is_source[order]].tolist()
    ids = stored.rows.ids
    latest = {ids[row]: row for row in order}
    return np.array([latest.get(name, NONE) for name in posted.rows.names])[posted.rows.codes]


def _absence(name: str, row: int, posted: Visits, fixed: Collection[str], known: Collection[str]) -> Fault:
    table, cluster = posted.table, posted.rows.ids[row]
    advice = did_you_mean(name, table.unread) or " Give it, with null where unknown."
    if name in fixed and cluster not in known:
        advice = f" Cluster {cluster!r} has no history that could give it, so check the id.{advice}"
    if table.omitted[name].all() and not (name in fixed and row):
        return Fault(f"Column {name!r} is absent from the rows.{advice}", column=name)
    detail = f"Column {name!r} is absent from {table.row_names(row)}.{advice}"
    return Fault(detail, row=table.row_names.position(row), column=name)
