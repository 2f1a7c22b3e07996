"""A request's rows, which state some covariates and leave the others to the clusters' histories."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gbmixed_core.errors import Fault, InputError
from gbmixed_core.findings import listed, note
from gbmixed_core.mixed.fitted import MixedModel
from gbmixed_core.mixed.inference import State, Summaries, summaries_for, with_baselines
from gbmixed_core.tables import Rows, Schema, fill_facts, gaps_in
from gbmixed_core.tables.table import cell_error

from .covariates import carried_covariates

_ROWS_NAMED = 5


class CompletedRows(NamedTuple):
    rows: Rows  # what each states, and otherwise what its history carries forward
    stated: np.ndarray  # their x, with NaN for all that was carried forward
    summaries: Summaries  # of each row's history; NaN without one


def carry_forward(model: MixedModel, rows: Rows, states: Mapping[str, State]) -> Rows:
    """The rows completed from their histories for an effect, which itself notes any fact that is missing."""
    return complete(model, rows, states, for_effect=True).rows


def complete(
    model: MixedModel, rows: Rows, states: Mapping[str, State], for_effect: bool = False
) -> CompletedRows:
    """Fill in what each row does not state from its history. A new cluster must state every feature."""
    schema = model.schema
    asked, rows = rows, with_baselines(schema, rows, states)
    summaries = summaries_for(model, rows, states)
    latest_time, time = summaries.response.latest_time, schema.times(rows.x)
    require_features(rows, np.isnan(latest_time))
    carried = carried_covariates(model, summaries, time, rows.x)
    x = np.where(np.isnan(rows.x), carried, rows.x)
    completed, findings = replace(rows, x=x), [*rows.findings]
    if np.isnan(x).any():
        _require_denominator(schema, completed)
        completed = fill_facts(schema, completed)
        findings += gaps_in(
            schema, completed.x, schema.positions.keys() - {*(schema.facts if for_effect else ())}
        )
    for name in schema.baseline_features:
        position = schema.positions[name]
        if len(ignored := np.flatnonzero(~np.isnan(asked.x[position]) & (asked.x[position] != x[position]))):
            words = "Column {column} counts by its value before treatment, so that in {rows} changes nothing."
            findings.append(note("baseline_stated", words, name, ignored))
    if (is_past := time < latest_time).any():
        words = (
            "The time in {rows} precedes the cluster's latest visit. The answer there uses the later visits "
            "too, and the latest covariates."
        )
        findings.append(note("before_latest_visit", words, rows=np.flatnonzero(is_past)))
    stated = np.where(np.isnan(carried), completed.x, rows.x)
    return CompletedRows(replace(completed, findings=findings), stated, summaries)


def require_as_of(rows: Rows, start: np.ndarray) -> None:
    """Refuse a risk whose `start` is NaN, as a new cluster's is if entries differed in training."""
    if (is_unknown := np.isnan(start)).any():
        row = int(is_unknown.argmax())
        detail = (
            f"as_of: {rows.row_names(row)} has no history, so its risk has no start. Check the id, or give "
            "as_of."
        )
        raise InputError(detail, "as_of", rows.row_names.position(row))


def require_features(rows: Rows, is_new: np.ndarray) -> None:
    """Refuse the rows that leave a feature to a history which they lack. The finding has them all."""
    if not (rows.omitted and is_new.any()):
        return
    if not len(refused := np.flatnonzero(is_new & np.any(list(rows.omitted.values()), axis=0))):
        return
    faults, ids, names = [], rows.ids, rows.row_names
    for row in refused[:_ROWS_NAMED].tolist():
        needed = [name for name, is_omitted in rows.omitted.items() if is_omitted[row]]
        problem = (
            "names no cluster" if ids[row] is None else f"is of cluster {ids[row]!r}, which has no history"
        )
        detail = (
            f"Without a history every feature is needed, and {names(row)} {problem}. Check the id, or give "
            f"{listed(list(map(repr, needed)))}, with null where unknown."
        )
        faults.append(Fault(detail, row=names.position(row), column=needed[0]))
    words = "There is no history for {rows}."
    if n_others := len(rows) - len(refused):
        words += f" The other {n_others:,} would be answered, if they were sent alone."
    finding = note("no_history", words, rows=refused, lists_rows=True).located(names)
    error = InputError.of([*faults, Fault(finding.detail)] if len(rows) > 1 else faults)
    error.findings = [finding]
    raise error


def _require_denominator(schema: Schema, rows: Rows) -> None:
    name = schema.description.denominator
    if name and len(gaps := np.flatnonzero(np.isnan(rows.x[schema.size_column]))):
        rule = f"is missing, and no history gives the {schema.description.size_role}"
        raise cell_error(name, rows.x[schema.size_column], gaps, rule, rows.row_names)
