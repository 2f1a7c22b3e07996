"""A table whose cells have been read. A visit is typed once, and is stored as it is here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from gbmixed_core.errors import Fault, InputError
from gbmixed_core.findings import Finding, Positions, RowNames

from .column import Column
from .values import Values, is_missing, take

_FAULTS_NAMED = 5
_CHARACTERS_SHOWN = 40  # of a faulty cell


@dataclass(frozen=True)
class Table:
    """Typed values, by column. A target holds numbers in the user's units, or the names of its levels."""

    values: Mapping[str, Values]
    columns: Mapping[str, Column]  # how each was read
    n_rows: int
    row_names: RowNames = field(default_factory=RowNames)
    censoring: Mapping[str, np.ndarray] = field(default_factory=dict)  # as in `Target`, where there is any
    findings: Sequence[Finding] = ()
    unread: Sequence[str] = ()
    omitted: Mapping[str, np.ndarray] = field(default_factory=dict)  # the records that leave a column out
    # In training: unread columns that may explain a fault in the others, as plain text.
    spare: Mapping[str, Values] = field(default_factory=dict)
    # In training: number columns with ditto marks or dashes, each with its refusal in case it is no fact.
    marked: Mapping[str, InputError] = field(default_factory=dict)

    labels: Mapping[str, str] = field(default_factory=dict)  # in training: the source's own, by column
    faults: Sequence[Fault] = ()  # of the columns that could not be read

    def __getitem__(self, name: str) -> Values:
        return self.values[name]

    def with_values(self, values: Mapping[str, Values]) -> Self:
        return replace(self, values={**self.values, **values})

    def with_cells(self, name: str, rows: np.ndarray, cells: Any, censoring: Any = 0) -> Self:
        """With other cells in some rows of one column."""
        values = np.array(self[name], object)
        sides = np.array(self.censoring.get(name, np.zeros(self.n_rows)), np.int8)
        values[rows], sides[rows] = cells, censoring
        return replace(self.with_values({name: values}), censoring={**self.censoring, name: sides})

    def joined(self, *others: Self) -> Self:
        """With the columns of other tables of the same rows."""
        tables = (self, *others)
        by_column: dict[str, Any] = {
            part: {name: value for table in tables for name, value in getattr(table, part).items()}
            for part in ("values", "columns", "censoring", "marked")
        }
        findings = [finding for table in tables for finding in table.findings]
        faults = [one for table in tables for one in table.faults]
        return replace(self, **by_column, findings=findings, faults=faults)

    def checked(self) -> Self:
        if self.faults:
            raise InputError.of(self.faults)
        return self

    def take(self, rows: np.ndarray) -> Self:
        def taken(by_column: Mapping[str, Any]) -> dict[str, Any]:
            return {name: take(values, rows) for name, values in by_column.items()}

        parts: dict[str, Any] = {
            part: taken(getattr(self, part)) for part in ("values", "censoring", "omitted", "spare")
        }
        return replace(self, n_rows=len(rows), row_names=self.row_names.take(rows), **parts)

    def refusal(self, name: str, rows: Positions, rule: str) -> InputError:
        return cell_error(name, self[name], rows, rule, self.row_names)


def cell_error(name: str, values: Any, rows: Positions, rule: str, row_names: RowNames) -> InputError:
    """An error that names the first few of the faulty cells, and counts the rest."""
    faults = [
        Fault(f"Column {name!r}, {row_names(row)}: {_shown(values[row])} {rule}.", None, position, name)
        for position, row in {row_names.position(row): row for row in rows[:_FAULTS_NAMED]}.items()
    ]
    if len(rows) > _FAULTS_NAMED:
        faults.append(Fault(f"{len(rows) - _FAULTS_NAMED} more rows have the same fault.", column=name))
    return InputError.of(faults)


def _shown(value: Any) -> str:
    if is_missing(value):
        return "the value"
    text = str(value).removesuffix(".0") if isinstance(value, float) else str(value)
    return repr(text[:_CHARACTERS_SHOWN])
