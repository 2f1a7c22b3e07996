"""A request's rows, which state some covariates and leave the others to the clusters' histories."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gbmixed_core.errors import InputError, did_you_mean
from gbmixed_core.mixed.fitted import MixedModel
from gbmixed_core.mixed.inference import State, Summaries, summaries_for
from gbmixed_core.tables import Rows, Schema, Table, fill_facts, gap_warnings, rows_named
from gbmixed_core.tables.columns import cell_error
from gbmixed_core.tables.row_names import listed
from gbmixed_core.tables.tables import table_columns

from .covariates import carried_covariates


class Scenarios(NamedTuple):
    """The coded rows of a request, before their histories complete them."""

    rows: Rows  # with NaN for all that a row does not state
    absent: list[str]  # the columns that no row has


class CompletedRows(NamedTuple):
    rows: Rows  # what each states, and otherwise what its history carries forward
    stated: np.ndarray  # their x, with NaN for all that was carried forward
    summaries: Summaries  # of each row's history; NaN without one


def read_scenarios(schema: Schema, table: Table) -> Scenarios:
    """Code a table in which only the time is required, and warn of columns that look misspelt."""
    given = table_columns(table)
    rows = schema.encode(table, partial=True)
    absent = [name for name in schema.positions if name not in given]
    known = {*schema.positions, *schema.description.id_columns, schema.target}
    misspelt = [
        misspelt_column_warning(repr(name), hint)
        for name in given
        if name not in known and (hint := did_you_mean(name, absent))
    ]
    return Scenarios(replace(rows, warnings=[*rows.warnings, *misspelt]) if misspelt else rows, absent)


def misspelt_column_warning(quoted_name: str, hint: str) -> str:
    return f"Column {quoted_name} is not one of the model's, so it states no scenario.{hint}"


def carry_forward(model: MixedModel, scenarios: Scenarios, states: Mapping[str, State]) -> Rows:
    """The rows completed from their histories for an effect, which needs no arm.

    The effect itself warns of any fact that is missing.
    """
    return complete(model, scenarios, states, for_effect=True).rows


def complete(
    model: MixedModel, scenarios: Scenarios, states: Mapping[str, State], for_effect: bool = False
) -> CompletedRows:
    """Fill in what each row does not state from its history. A new cluster must state every feature."""
    schema, rows = model.schema, scenarios.rows
    summaries = summaries_for(model, rows, states)
    latest_time, time = summaries.response.latest_time, schema.times(rows.x)
    arm = [schema.description.treatment] if for_effect else []
    _require_features(scenarios, np.isnan(latest_time), optional=[*schema.optional_columns, *arm])

    carried = carried_covariates(model, summaries, time)
    x = np.where(np.isnan(rows.x), carried, rows.x)
    completed, warnings = replace(rows, x=x), []
    if np.isnan(x).any():
        _require_exposure(schema, x)
        completed = fill_facts(schema, completed)
        skipped = [schema.description.weight, *arm, *(schema.facts if for_effect else ())]
        warnings += _gap_warnings(schema, completed.x, skipped)
    if (is_past := time < latest_time).any():
        warnings.append(
            f"The time in {rows_named(np.flatnonzero(is_past))} precedes the cluster's latest visit. The "
            "answer there uses the later visits too, and the latest covariates."
        )
    stated = np.where(np.isnan(carried), completed.x, rows.x)
    return CompletedRows(replace(completed, warnings=[*rows.warnings, *warnings]), stated, summaries)


def _require_features(scenarios: Scenarios, is_new: np.ndarray, optional: list[str | None]) -> None:
    if not is_new.any() or not (needed := [name for name in scenarios.absent if name not in optional]):
        return
    row = int(is_new.argmax())
    cluster = scenarios.rows.ids[row]
    problem = "names no cluster" if cluster is None else f"is of cluster {cluster!r}, which has no history"
    detail = (
        f"Without a history every feature is needed, and row {row + 1} {problem}. Check the id, or give "
        f"{listed([repr(name) for name in needed])}, with null where unknown."
    )
    raise InputError(detail, row=row, column=needed[0])


def _require_exposure(schema: Schema, x: np.ndarray) -> None:
    name = schema.description.exposure
    if name is not None and len(gaps := np.flatnonzero(np.isnan(x[schema.size_column]))):
        raise cell_error(name, x[schema.size_column], gaps, "is missing, and no history gives the exposure")


def _gap_warnings(schema: Schema, x: np.ndarray, skipped: list[str | None]) -> list[str]:
    return [
        warning
        for column, is_missing in zip(schema.columns, np.isnan(x), strict=True)
        if column.name not in skipped
        for warning in gap_warnings(column, np.flatnonzero(is_missing), column.name == schema.start_name)
    ]
