"""A cluster's facts: columns, such as the age or the arm, that are written once and hold for all its rows."""

from dataclasses import replace

import numpy as np

from .description import Description
from .ids import Ids, encode_ids
from .rows import Rows
from .schema import ENTRY, Schema
from .table import Table
from .values import are_missing, take


def fill_facts(schema: Schema, rows: Rows) -> Rows:
    """Fill the blanks in the schema's facts and constants from the same cluster's other rows."""
    has_blanks = np.isnan(rows.x[schema.fact_positions]).any(axis=1)
    if not has_blanks.any():
        return rows
    x, ids = rows.x.copy(), Ids(list(rows.names), rows.codes)
    time = schema.times(x)
    for position in schema.fact_positions[has_blanks]:
        values = x[position]
        x[position] = values[source_rows(np.isnan(values), ids, time, tie_break=values)]
    return replace(rows, x=x)


def with_constants(schema: Schema, rows: Rows) -> Schema:
    """The schema with its `constants`. A feature that a cluster has in only some rows is not one."""
    one_row_of = np.zeros(len(rows.names), np.intp)
    one_row_of[rows.codes] = np.arange(len(rows))
    reference = one_row_of[rows.codes]
    others = {*schema.facts, schema.description.treatment, schema.description.time, schema.start_name}
    constants = [
        name
        for name in sorted({*(schema.description.features or ())} - others - {schema.description.size_column})
        if np.array_equal(values := rows.x[schema.positions[name]], values[reference], equal_nan=True)
    ]
    return replace(schema, constants=tuple(constants) if len(rows) > len(rows.names) else ())


def with_kept_arms(schema: Schema, rows: Rows) -> Schema:
    """With a persistence of 1 for the treatment, if no cluster changes its arm after the start."""
    if (position := schema.treatment) is None:
        return schema
    has_arm, columns = ~(np.isnan(rows.x[position]) | schema.before_treatment(rows.x)), list(schema.columns)
    spells = np.unique(rows.codes[has_arm] * len(schema.arms) + rows.x[position, has_arm])
    if has_arm.sum() > len(spells) == len(np.unique(rows.codes[has_arm])):
        columns[position] = replace(columns[position], persistence=1.0)
    return replace(schema, columns=tuple(columns))


def whole_histories(schema: Schema, rows: Rows) -> Rows:
    """As `fill_facts`, for rows that are all that their clusters have. Only those show what came first."""
    if rows.is_filled:
        return rows
    filled = fill_facts(schema, rows)
    if not schema.baseline_features and schema.first_visit != ENTRY:
        return filled
    x, time = filled.x.copy(), schema.times(rows.x)
    first_time = np.full(len(rows.names), np.inf)
    np.minimum.at(first_time, rows.codes, time)
    if schema.first_visit == ENTRY:
        x[schema.start_column] = first_time[rows.codes]
    is_in_time = time == first_time[rows.codes]
    if schema.description.treatment_start is not None:
        is_in_time = np.where(np.isnan(schema.treatment_starts(x)), is_in_time, schema.before_treatment(x))
    for position in schema.sorted_positions(schema.baseline_features):
        x[position] = _first_values(np.where(is_in_time, rows.x[position], np.nan), rows, time)
    return replace(rows, x=x)


def _first_values(values: np.ndarray, rows: Rows, time: np.ndarray) -> np.ndarray:
    """(n,): on each row, its cluster's earliest value that is not missing."""
    order = np.lexsort((values, time, np.isnan(values), rows.codes))
    clusters, first = np.unique(rows.codes[order], return_index=True)
    by_cluster = np.full(len(rows.names), np.nan)
    by_cluster[clusters] = values[order[first]]
    return by_cluster[rows.codes]


def latest_values(rows: Rows, order: np.ndarray) -> np.ndarray:
    """(columns, clusters): each one's last value that is not missing. `order` is by cluster and time."""
    x, firsts = rows.x.take(order, axis=1), np.flatnonzero(np.diff(rows.codes[order], prepend=-1))
    latest = np.maximum.reduceat(np.where(np.isnan(x), -1, np.arange(len(order))), firsts, axis=1)
    return np.where(latest < 0, np.nan, np.take_along_axis(x, latest, axis=1))


def merge_fact_rows(schema: Schema, table: Table, is_unmeasured: np.ndarray) -> Table:
    """New observations, without the rows that only state a cluster's facts, which pass to its other rows."""
    description = schema.description
    ids, time = encode_ids(description.id_columns, table.values), row_times(description, table)
    no_visit = is_unmeasured if description.time is None else is_unmeasured & (time == -np.inf)
    has_visit = np.bincount(ids.codes[~no_visit], minlength=len(ids.names)) > 0
    kept = np.flatnonzero(~(no_visit & has_visit[ids.codes]))
    if len(kept) == table.n_rows:
        return table
    filled = {
        name: take(table[name], source_rows(are_missing(table[name]), ids, time))
        for name in schema.facts
        if name not in (ENTRY, *schema.baseline_features)
    }
    return table.with_values(filled).take(kept)


def source_rows(
    blank: np.ndarray, ids: Ids, time: np.ndarray, tie_break: np.ndarray | None = None
) -> np.ndarray:
    """For each row, the one that gives its value: itself, else its cluster's latest before, else the next."""
    n = len(blank)
    order = np.lexsort((blank if tie_break is None else tie_break, time, ids.codes))
    cluster, place = ids.codes[order], np.arange(n)
    source = place.copy()
    before = np.maximum.accumulate(np.where(blank[order], 0, place))
    after = np.minimum.accumulate(np.where(blank[order], n - 1, place)[::-1])[::-1]
    for nearest in (after, before):
        usable = ~blank[order][nearest] & (cluster[nearest] == cluster) & has_id(ids)[order]
        source[usable] = nearest[usable]
    return order[source][np.argsort(order)]


def row_times(description: Description, table: Table) -> np.ndarray:
    """Each row's time, with none counted as the earliest; or its place, if there is no column to go by."""
    if description.time is None:
        return np.arange(table.n_rows, dtype=float)
    time = np.asarray(table[description.time], float)
    return np.where(np.isnan(time), -np.inf, time)


def has_id(ids: Ids) -> np.ndarray:
    return ids.codes != (ids.names.index(None) if None in ids.names else -1)
