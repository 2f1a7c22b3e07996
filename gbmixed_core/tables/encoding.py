"""A table's columns as the arrays that a schema calls for, with what is wrong or unusual in them."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import chain
from types import NoneType
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gbmixed_core.errors import Fault, InputError, did_you_mean

from .cells import as_cells, label
from .columns import LARGEST, Cells, Column, cell_error
from .ids import Ids, check_absent_ids, read_ids
from .levels import LevelNames, read_levels
from .row_names import rows_named
from .rows import Rows
from .tables import Table, count_rows, table_columns

if TYPE_CHECKING:
    from .schema import Schema


class TableEncoder:
    """Codes tables for one schema, and keeps what it can reuse from one request to the next."""

    def __init__(self, schema: "Schema") -> None:
        self.schema, self.description = schema, schema.description

    def encode(self, table: Table, without_treatment: bool, stored: bool, partial: bool) -> Rows:
        """As `Schema.encode`."""
        given = self.schema.with_blank_columns(table_columns(table))
        skipped = self.description.treatment if without_treatment else None
        optional = (skipped, self.description.weight)
        needed = (
            [name for name in self.schema.positions if name == self.description.time]
            if partial
            else self.schema.positions
        )
        if absent := [name for name in needed if name not in given and name not in optional]:
            raise InputError.of([self._absent(name, given) for name in absent])
        n = len(table) if isinstance(table, pd.DataFrame) else count_rows(given)
        x = np.full((len(self.schema.columns), n), np.nan)
        warnings: list[str] = []
        level_names = LevelNames()
        for column in self.schema.columns if partial else self._copy_plain_numbers(given, x):
            if column.kind == "group" and column.name in given:
                keys, names_by_key = read_levels(column.name, as_cells(given[column.name]))
                x[self.schema.positions[column.name]] = keys
                level_names |= names_by_key
                if not partial and column.name not in self.schema.facts:  # which the history may yet fill
                    warnings += gap_warnings(column, np.flatnonzero(np.isnan(keys)))
            elif column.name != skipped and column.name in given:
                cells = as_cells(given[column.name])
                x[self.schema.positions[column.name]] = self._encode_column(
                    column, cells, stored, partial, warnings
                )
        if self.schema.size_column is not None:
            self._check_sizes(given, x[self.schema.size_column], partial)
        lowest, highest = self._usual_range
        if ((x < lowest) | (x > highest)).any():
            self._check_far_values(x, warnings)
        names, codes = self._encode_ids(table, given, n, warnings)
        return Rows(names, codes, x, warnings, level_names)

    def _check_sizes(self, given: Mapping[str, Any], sizes: np.ndarray, partial: bool) -> None:
        name, role = self.description.size_column, "an exposure" if self.description.exposure else "a weight"
        if name is None or name not in given:
            return
        rules = [
            (sizes <= 0, f"is not positive, as {role} must be. Correct it, or drop the row"),
            (np.isnan(sizes) & (not partial), f"is missing, and each row needs {role}"),
        ]
        for broken, rule in rules:
            if broken.any():
                raise cell_error(name, as_cells(given[name]), np.flatnonzero(broken), rule)

    def require_weight(self, given: Mapping[str, Any]) -> None:
        if (weight := self.description.weight) is not None and weight not in given:
            raise InputError.of([self._absent(weight, given)])

    def _encode_ids(self, table: Table, given: Mapping[str, Any], n: int, warnings: list[str]) -> Ids:
        id_columns = self.description.id_columns
        if not (absent := [name for name in id_columns if name not in given]):
            return read_ids(id_columns, given)
        unused = [name for name in given if name not in self.schema.positions]
        index = table.index.names if isinstance(table, pd.DataFrame) else []
        warnings += check_absent_ids(absent, [name for name in id_columns if name in unused], unused, index)
        return Ids([None] if n else [], np.zeros(n, np.intp))

    def _copy_plain_numbers(self, given: Mapping[str, Any], x: np.ndarray) -> Sequence[Column]:
        """Fill in the numbers at one stroke if they need no reading, and return the columns that are left.

        For a row or two, going column by column costs twice as much as the prediction itself.
        """
        names, positions, others = self._numbers
        lists: list[Any] = [given.get(name) for name in names]  # a weight may be absent
        are_lists = set(map(type, lists)) == {list}
        if are_lists and set(map(type, chain(*lists))) <= {float, int, NoneType}:
            with suppress(OverflowError):
                x[positions] = lists
                gaps = positions[np.isnan(x[positions]).any(axis=1)].tolist()
                return [*others, *(self.schema.columns[position] for position in gaps)]
        return self.schema.columns

    @cached_property
    def _numbers(self) -> tuple[list[str], np.ndarray, list[Column]]:
        """Names and positions of the numbers (not the time, which may not be missing), and the rest."""
        numbers = [c.name for c in self.schema.columns if c.kind == "number" and not c.is_empty]
        names = [name for name in numbers if name != self.description.time]
        return (
            names,
            self.schema.sorted_positions(names),
            [c for c in self.schema.columns if c.name not in names],
        )

    def _absent(self, name: str, given: Mapping[str, Any]) -> Fault:
        hint = did_you_mean(name, (other for other in given if other not in self.schema.positions))
        description = self.description
        roles = {description.time: "time", description.exposure: "exposure", description.weight: "weight"}
        remedy = f"Give each row's {roles[name]}" if name in roles else "Give it, with null where unknown"
        return Fault(f"Column {name!r} is absent.{hint} {remedy}.", column=name)

    def _encode_column(
        self, column: Column, cells: Cells, stored: bool, partial: bool, warnings: list[str]
    ) -> np.ndarray:
        if column.kind == "category":
            coded, unseen = column.encode_levels(cells)
        else:
            # Nothing was learned from a column that was empty, so it may yet turn out to hold anything.
            holds_times = column.name in (self.description.time, self.schema.start_name)
            lenient = (stored or column.is_empty) and not holds_times
            coded, unseen = column.floats(cells, lenient), []
        if unseen and column.name == self.description.treatment and not stored:
            rule = f"is an arm never seen. {self.schema.arms_listed().removesuffix('.')}"
            raise cell_error(column.name, cells, unseen, rule)
        is_gap = np.isnan(coded)
        if unseen:
            is_gap[unseen] = False
            unknown = "rare or unseen" if column.has_rare_levels else "unseen"
            warnings.append(
                f"Column {column.name!r} has a category {unknown} in training, {label(cells[unseen[0]])!r}, "
                f"in {rows_named(unseen)}. It is treated as missing."
            )
        if len(gaps := np.flatnonzero(is_gap)):
            if column.name == self.description.time:
                rule = "is missing, but the time orders a cluster's rows. Fill it in, or drop the row"
                raise cell_error(column.name, cells, gaps, rule)
            if not partial and column.name not in self.schema.facts:  # which the history may yet fill
                warnings += gap_warnings(column, gaps)
        return coded

    def _check_far_values(self, x: np.ndarray, warnings: list[str]) -> None:
        """Refuse infinite values, warn of those far outside the training range, and clip x in place."""
        for column, values, low, high in zip(self.schema.columns, x, *self._usual_range, strict=True):
            if np.isinf(values).any():
                rule = "is not finite. Correct it, or leave it empty"
                raise cell_error(column.name, values, np.flatnonzero(np.isinf(values)), rule)
            far = np.flatnonzero((values < low) | (values > high))
            if len(far) and column.low is not None and column.high is not None:
                least, most = (
                    column.decode(end) if column.kind == "date" else f"{end:g}"
                    for end in (column.low, column.high)
                )
                warnings.append(
                    f"Column {column.name!r} is far outside its training range, {least} to {most}, "
                    f"in {rows_named(far)}. The answer is an extrapolation."
                )
        x.clip(-LARGEST, LARGEST, out=x)

    @cached_property
    def _usual_range(self) -> np.ndarray:
        """(2, columns, 1): a value is far out when it is more than the training range beyond that range."""
        ends = np.empty((2, len(self.schema.columns), 1))
        for k, column in enumerate(self.schema.columns):
            if (
                column.low is None
                or column.high is None
                or k in (self.schema.start_column, self.schema.size_column)
            ):
                ends[:, k, 0] = -LARGEST, LARGEST
            else:
                ends[:, k, 0] = 2 * column.low - column.high, 2 * column.high - column.low
        return ends.clip(-LARGEST, LARGEST)


def gap_warnings(column: Column, gaps: np.ndarray, is_start: bool = False) -> list[str]:
    """Warn that a column is missing in the rows `gaps`, unless it had gaps in training too."""
    if column.has_gaps or not len(gaps):
        return []
    if column.kind == "group":
        return [
            f"Column {column.name!r} is missing in {rows_named(gaps)}. It is taken for a level of no history."
        ]
    consequence = (
        "Without a start, no visit precedes treatment."
        if is_start
        else "The estimate averages over it, and the interval does not allow for that."
    )
    return [
        f"Column {column.name!r} is missing in {rows_named(gaps)}, as it never was in training. {consequence}"
    ]
