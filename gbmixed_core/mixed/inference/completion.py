"""A request's rows beside their clusters' histories: the facts that those fill in, and new levels."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gbmixed_core.findings import Finding, note
from gbmixed_core.mixed.fitted import MixedModel
from gbmixed_core.tables import Rows, Schema, fill_facts, gaps_in, whole_histories

from .states import CohortState, State
from .summaries import latest_covariates


def with_facts(model: MixedModel, rows: Rows, states: Mapping[str, State]) -> Rows:
    """The rows with each blank fact or constant filled in, from the history or else the cluster's other rows.

    The history comes first, so that one row's answer does not depend on a scenario in another.
    """
    schema, positions = model.schema, model.schema.fact_positions
    if not (schema.baseline_features or np.isnan(rows.x[positions]).any()):
        return rows
    x = with_baselines(schema, rows, states).x.copy()
    x[positions] = np.where(np.isnan(x[positions]), _known_facts(model, rows, states), x[positions])
    rows = fill_facts(schema, replace(rows, x=x))
    return replace(rows, findings=[*rows.findings, *gaps_in(schema, rows.x, schema.facts)])


def _known_facts(model: MixedModel, rows: Rows, states: Mapping[str, State]) -> np.ndarray:
    """(facts and constants, n): as each row's history has them, and NaN without one."""
    known = np.full((len(rows.names), len(model.schema.columns)), np.nan)
    for place, name in enumerate(rows.names):
        if name is not None and name in states:
            known[place] = latest_covariates(model, states[name].summary)
    return known.T[model.schema.fact_positions][:, rows.codes]


def first_stated(model: MixedModel, rows: Rows, states: Mapping[str, State]) -> np.ndarray | None:
    """(columns, n): the lasting features that a row states and its history lacks, and NaN for all else.

    None if there is no such row.
    """
    positions, holds = model.schema.fact_positions, model.schema.holds_for_history
    if not holds.any():
        return None
    is_first = np.isnan(_known_facts(model, rows, states)) & ~np.isnan(rows.x[positions]) & holds[:, None]
    is_first &= np.array([name in states for name in rows.names], bool)[rows.codes]
    if not is_first.any():
        return None
    stated = np.full(rows.x.shape, np.nan)
    stated[positions] = np.where(is_first, rows.x[positions], np.nan)
    return stated


def with_baselines(schema: Schema, rows: Rows, states: Mapping[str, State]) -> Rows:
    """The rows with the baseline features blank where a history will give them.

    A new cluster's are those of its earliest row. If all its rows follow the start, each keeps its own.
    """
    if not schema.baseline_features:
        return rows
    positions, x = schema.sorted_positions(schema.baseline_features), rows.x.copy()
    first = whole_histories(schema, rows).x[positions]
    is_observed = np.array([name in states for name in rows.names])[rows.codes]
    has_id = np.array([name is not None for name in rows.names])[rows.codes]
    x[positions] = np.where(is_observed, np.nan, np.where(has_id & ~np.isnan(first), first, x[positions]))
    return replace(rows, x=x)


def new_level_findings(schema: Schema, rows: Rows, states: CohortState) -> list[Finding]:
    """Where a cluster with a history is at a site with none, whose name may be misspelt."""
    if states.levels is None:
        return []
    keys = rows.x[schema.group_positions]
    is_new = ~states.levels.knows(keys) & ~np.isnan(keys)
    if not is_new.any():
        return []
    is_new &= np.array([name in states for name in rows.names])[rows.codes]
    words = (
        "Column {column} has a level with no history, {level}, in {rows}, although the cluster has one. If "
        "it has not moved, check the spelling."
    )
    findings = []
    for name, of_rows, found in zip(schema.groups, keys, map(np.flatnonzero, is_new), strict=True):
        if schema.column(name).holds_clusters and len(found):
            levels = [repr(rows.level_names[key]) for key in of_rows[found].tolist()]
            findings.append(note("new_level", words, name, found, level=levels[0], by_row={"level": levels}))
    return findings
