"""The tables that come after training: rows to answer for, and visits to add."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gbmixed_core.errors import Fault, InputError, did_you_mean
from gbmixed_core.findings import Finding, note, question, quoted_list
from gbmixed_core.questions import settled

from .cells.reader import Role
from .column import Column
from .encoding import encode
from .facts import merge_fact_rows
from .grid import Grid
from .reading import Known, read_as_trained
from .rows import Rows
from .schema import Schema
from .table import Table, cell_error
from .target import Target
from .values import are_missing, fold

_UNUSED_COLUMNS_LISTED = 5


class Visits(NamedTuple):
    """New observations, as they are stored and as the model takes them."""

    table: Table
    rows: Rows
    targets: Mapping[str, Target]  # by outcome, and NaN where a visit did not measure it
    confirmed: Sequence[str] = ()  # the codes of the questions that need not be asked of them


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
        self._with_targets = self._inputs | {
            each.target: Known(each.target_column, "target") for each in schemas
        }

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
        """Observations. Unlike a row to answer for, each needs its id, its weight and some outcome.

        `kept_too` are optional columns that only other versions of the model use.
        """
        schema, table = self._schema, read_as_trained(grid, {**(kept_too or {}), **self._with_targets})
        outcomes = [each.target for each in self._schemas]
        measured = [name for name in outcomes if name in table.values] or outcomes[:1]
        may_be_absent = schema.optional_columns - {*schema.description.id_columns}
        self._require(table, [*(name for name in self._inputs if name not in may_be_absent), *measured[:1]])
        table = self._with_blanks(table, *outcomes, *(kept_too or ()))

        def is_unmeasured() -> np.ndarray:
            return np.logical_and.reduce([are_missing(table[name]) for name in measured])

        if grid.was_wide and not is_unmeasured().all():
            table = table.take(np.flatnonzero(~is_unmeasured()))
        if schema.facts and is_unmeasured().any():
            table = merge_fact_rows(schema, table, is_unmeasured())
        rows = encode(schema, table)
        targets = {each.target: each.encode_target(table) for each in self._schemas}
        if len(gaps := np.flatnonzero(is_unmeasured())):
            raise table.refusal(measured[0], gaps, "is missing, and an observation needs its target")
        require_ids(schema, rows)
        return Visits(table, rows, targets, self._given(grid)["confirmed"])

    def _require(self, table: Table, names: Sequence[str]) -> None:
        """Refuse a table without these columns, or a record that leaves one out."""
        description, faults = self._schema.description, []
        never_null = {*description.id_columns, description.time, description.size_column, self._schema.target}
        for name in names:
            if name not in table.values:
                remedy = (
                    "Give it in every row." if name in never_null else "Give it, with null where unknown."
                )
                advice = did_you_mean(name, table.unread) or f" {remedy}"
                faults.append(Fault(f"Column {name!r} is absent from the rows.{advice}", column=name))
            elif name in table.omitted and name not in description.id_columns:
                row = int(table.omitted[name].argmax())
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


def require_ids(schema: Schema, rows: Rows) -> None:
    if None in rows.names:
        missing = np.flatnonzero(rows.codes == rows.names.index(None))
        rule = "is missing, and an observation needs its cluster id"
        raise cell_error(schema.description.id_name, rows.ids, missing, rule, rows.row_names)
