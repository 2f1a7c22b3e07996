"""The tables that come after training: rows to answer for, and visits to add."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gbmixed_core.errors import Fault, InputError, did_you_mean
from gbmixed_core.findings import Finding, note, question, quoted_list
from gbmixed_core.questions import settled

from .cells.reader import Role
from .column import LARGEST, Column
from .encoding import encode
from .facts import merge_fact_rows
from .frames import grid_of
from .grid import Grid
from .history import History
from .reading import EVENT_ROLES, Known, read_as_trained
from .rows import Rows
from .schema import Schema
from .table import Table, cell_error
from .values import are_missing, fold

_UNUSED_COLUMNS_LISTED = 5


class Visits(NamedTuple):
    """New observations, as they are stored and as the model takes them."""

    table: Table
    history: History
    confirmed: Sequence[str] = ()  # the codes of the questions that need not be asked of them
    unused: Sequence[str] = ()  # the table's columns that only other versions of the model use
    replaces: bool = False  # whether each takes the place of any visit at its time

    @property
    def rows(self) -> Rows:
        return self.history.rows


class RequestReader:
    """Reads tables for the schemas of one model's outcomes, which differ only in their targets."""

    def __init__(self, schemas: Sequence[Schema]) -> None:
        self._schemas, schema = schemas, schemas[0]
        self._schema, description = schema, schema.description
        roles: dict[str | None, Role] = dict.fromkeys(schema.groups, "group")
        roles |= dict.fromkeys(description.id_columns, "id")
        columns = [*(Column(name, "category") for name in description.id_columns), *schema.input_columns]
        self._inputs = {
            one.name: Known(one, roles.get(one.name), schema.may_hold_anything(one)) for one in columns
        }
        optional = {*schema.optional_columns, description.weight}
        self._needed = [column.name for column in schema.input_columns if column.name not in optional]
        arm = {description.treatment} - {*description.id_columns}
        self._inputs_but_arm = {name: known for name, known in self._inputs.items() if name not in arm}
        recorded = [
            *(Known(each.target_column, "target") for each in schemas),
            *map(Known, schema.ending, EVENT_ROLES),
        ]
        self._with_targets = self._inputs | {one.column.name: one for one in recorded}

    def rows(self, grid: Grid, without_treatment: bool = False, partial: bool = False) -> Rows:
        """Rows to answer for. `partial` ones need only the time, and leave the rest to their histories.

        Any row may leave out its ids, its weight and the schema's optional columns.
        """
        rows = self._rows(grid, without_treatment, partial)
        return replace(rows, findings=settled(rows.findings, self._given(grid))) if rows.findings else rows

    def _given(self, grid: Grid) -> dict[str, list[str]]:
        return {"confirmed": [*(self._schema.description.confirmed or ()), *grid.confirmed]}

    def _rows(self, grid: Grid, without_treatment: bool, partial: bool) -> Rows:
        schema, known = self._schema, self._inputs_but_arm if without_treatment else self._inputs
        table = read_as_trained(grid, known)
        if len(table.values) == len(known) and not (table.omitted or table.unread):
            return encode(schema, table, partial=partial)
        inputs = [name for name in self._needed if name in known]
        absent = [name for name in inputs if name not in table.values]
        time = [schema.description.time] if schema.description.time else []
        self._require(table, time if partial else inputs)
        findings = self._id_findings(grid, table, needs_history=partial and bool(absent))
        if not partial:
            rows = encode(schema, self._with_blanks(table))
            return replace(rows, findings=[*rows.findings, *findings])
        omitted = {name: table.omitted[name] for name in inputs if name in table.omitted}
        omitted |= dict.fromkeys(absent, np.ones(table.n_rows, bool))
        rows = encode(schema, table, partial=True)
        if table.unread:
            findings += self._unused_findings(grid, table, known)
        return replace(rows, findings=[*rows.findings, *findings], omitted=omitted)

    def visits(self, grid: Grid, kept_too: Mapping[str, Known] | None = None) -> Visits:
        """Observations. Each needs its id, and an outcome or an end. One with only an end needs no more.

        Covariates that a visit leaves out are marked as `omitted`, for its history to give. `kept_too` are
        optional columns that only other versions of the model use.
        """
        schema, given = self._schema, read_as_trained(grid, {**(kept_too or {}), **self._with_targets})
        description, outcomes = schema.description, [each.target for each in self._schemas]
        table = self._with_blanks(given, *self._with_targets, *(kept_too or ()))
        is_visit, has_end = _has_any(table, outcomes), _has_any(table, description.event_columns[:1])
        self._require(given, description.id_columns)
        if len(outcomes) == 1:
            needed = filter(None, [description.time, description.size_column, schema.target])
            self._require(given, list(needed), is_visit | ~has_end)
        elif description.time:
            self._require(given, [description.time], is_visit)
        covariates = [
            name for name in (*self._inputs, *(kept_too or ())) if name not in description.id_columns
        ]
        omitted = {name: given.omitted[name] for name in covariates if name in given.omitted}
        omitted |= {name: np.ones(table.n_rows, bool) for name in covariates if name not in given.values}
        table = replace(table, omitted=omitted)
        if (is_only_end := has_end & ~is_visit).any():
            time, end = (
                np.asarray(table[name], float) for name in (description.time or "", schema.ending[0].name)
            )
            table = table.with_values(
                {description.time or "": np.where(is_only_end & np.isnan(time), end, time)}
            )
        if (is_empty := ~(is_visit | has_end)).any():
            table = self._without_empty_rows(table, is_empty, grid.was_reshaped)
        history = History.coded(self._schemas, table, encode(schema, table))
        if is_empty.any() and len(
            gaps := np.flatnonzero(~_has_any(table, [*outcomes, *description.event_columns[:1]]))
        ):
            others = " or a marker" * (len(outcomes) > 1) + ", or an event's columns" * bool(schema.ending)
            raise table.refusal(
                schema.target, gaps, f"is missing, and an observation needs its target{others}"
            )
        require_ids(schema, history.rows)
        if given.unread:
            history = history._replace(rows=self._with_misspellings(history.rows, given, grid))
        unused = [name for name in kept_too or () if name not in self._with_targets]
        return Visits(table, history, self._given(grid)["confirmed"], unused)

    def _with_misspellings(self, rows: Rows, table: Table, grid: Grid) -> Rows:
        """Markers, ends and fixed columns may be left out, so a misspelt one would be lost unseen."""
        optional = self._schema.optional_columns
        absent = [name for name in self._with_targets if name not in (*table.values, *optional)]
        hints = {name: did_you_mean(name, absent) for name in table.unread if name not in grid.expected}
        words = "Column {column} is not one of the model's, so it would not be stored.{hint}"
        questions = [
            question("misspelt_column", words, name, hint=hint, as_is="No, ignore it")
            for name, hint in hints.items()
            if hint
        ]
        return replace(rows, findings=[*rows.findings, *questions])

    def _without_empty_rows(self, table: Table, is_empty: np.ndarray, was_reshaped: bool) -> Table:
        """Without those that reshaping made, or that only state a cluster's facts."""
        if was_reshaped and not is_empty.all():
            return table.take(np.flatnonzero(~is_empty))
        return merge_fact_rows(self._schema, table, is_empty) if self._schema.facts else table

    def _require(self, table: Table, names: Sequence[str], among: np.ndarray | bool = True) -> None:
        """Refuse a table without these columns, or a record `among` some that leaves one out."""
        description, faults = self._schema.description, []
        never_null = {*description.id_columns, description.time, description.size_column, self._schema.target}
        for name in names if np.any(among) else ():
            if name not in table.values:
                remedy = (
                    "Give it in every row." if name in never_null else "Give it, with null where unknown."
                )
                advice = did_you_mean(name, table.unread) or f" {remedy}"
                faults.append(Fault(f"Column {name!r} is absent from the rows.{advice}", column=name))
            elif name not in description.id_columns and np.any(table.omitted.get(name, False) & among):
                row = int((table.omitted[name] & among).argmax())
                detail = (
                    f"Column {name!r} is absent from {table.row_names(row)}. Give it a value, or null if the "
                    "value is missing."
                )
                faults.append(Fault(detail, row=table.row_names.position(row), column=name))
        if faults:
            raise InputError.of(faults)

    def _with_blanks(self, table: Table, *others: str) -> Table:
        """With a blank column for each optional one that was left out. A history may fill it."""
        absent = [name for name in (*self._schema.optional_columns, *others) if name not in table.values]
        return table.with_values(dict.fromkeys(absent, [None] * table.n_rows)) if absent else table

    def _id_findings(self, grid: Grid, table: Table, needs_history: bool) -> list[Finding]:
        """Refuse, or note, absent id columns where that looks like a slip. Leaving the ids out is allowed."""
        id_columns = self._schema.description.id_columns
        name = next((name for name in id_columns if name not in table.values), None)
        if name is None:
            return []
        if present := [
            one for one in id_columns if one in table.values and one not in self._schema.positions
        ]:
            detail = (
                f"Column {name!r} is absent, but identifies a cluster together with {present[0]!r}. Give "
                "both, or for a new cluster neither."
            )
            raise InputError(detail, column=name)
        is_in_index = name in grid.index_names
        hint = " It is in the index: use reset_index()." if is_in_index else did_you_mean(name, table.unread)
        if hint and needs_history:
            raise InputError(f"Column {name!r} is absent, so the rows have no history.{hint}", column=name)
        words = "There is no column {column}, so every row is a new cluster.{hint}"
        return [note("no_id_column", words, name, hint=hint)] if hint else []

    def _unused_findings(self, grid: Grid, table: Table, known: Collection[str]) -> list[Finding]:
        """Of columns that the model ignores, which the caller may have meant to state a scenario."""
        stated = table.values.keys() - table.omitted.keys()
        unstated = [name for name in self._schema.positions if name in known and name not in stated]
        if not unstated:
            return []
        expected = set(map(fold, [*self._with_targets, *grid.expected]))
        hints = {name: did_you_mean(name, unstated) for name in table.unread if fold(name) not in expected}
        words = "Column {column} is not one of the model's, so it states no scenario.{hint}"
        misspelt = {name: hint for name, hint in hints.items() if hint}
        findings = [
            question("misspelt_column", words, name, hint=hint, as_is="No, ignore it")
            for name, hint in misspelt.items()
        ]
        if others := [name for name, hint in hints.items() if not hint]:
            words = (
                "The model does not use {names}, so the answer does not depend on it. Leave out such a "
                "column, or name it in `include`."
            )
            findings.append(note("unused_columns", words, names=quoted_list(others, _UNUSED_COLUMNS_LISTED)))
        return findings


def read_time(schema: Schema, value: Any, field: str) -> float:
    """One time that a request gives beside its rows, as the model codes it."""
    if schema.time is None:
        raise InputError(f"{field}: this model has no time. Leave it out.", field)
    column = schema.columns[schema.time]
    is_date = isinstance(value, date | np.datetime64)
    if not isinstance(value, bool) and (isinstance(value, str) or is_date == (column.kind == "date")):
        with suppress(InputError):
            grid = grid_of({field: pd.Series([value])})
            (time,) = np.asarray(
                read_as_trained(grid, {field: Known(replace(column, name=field), "time")})[field], float
            )
            if abs(time) < LARGEST:
                return float(time)
    contents = "dates such as 2024-01-31" if column.kind == "date" else "numbers"
    raise InputError(
        f"{field}: {value!r:.60} is no value of the time {column.name!r}, which holds {contents}.", field
    )


def _has_any(table: Table, names: Sequence[str]) -> np.ndarray:
    """(n,): whether each row has a value in any of these columns."""
    return ~np.logical_and.reduce(
        [np.ones(table.n_rows, bool), *(are_missing(table[name]) for name in names)]
    )


def require_ids(schema: Schema, rows: Rows) -> None:
    if None in rows.names:
        missing = np.flatnonzero(rows.codes == rows.names.index(None))
        rule = "is missing, and an observation needs its cluster id"
        raise cell_error(schema.description.id_name, rows.ids, missing, rule, rows.row_names)
