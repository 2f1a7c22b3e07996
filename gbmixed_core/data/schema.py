"""What training decided about the columns, applied to every later table."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from types import NoneType
from typing import Any

import numpy as np
import pandas as pd

from gbmixed_core.errors import Fault, InputError, did_you_mean

from .cells import as_cells, days, label
from .columns import LARGEST, Cells, Column, cell_error
from .description import Description
from .ids import Ids, check_absent_ids, read_ids
from .row_names import rows_named
from .rows import Rows
from .tables import Table, count_rows, table_columns, target_cells
from .target import Target, level_column, read_target

_LARGEST_LOG = 700.0  # whose exponential is still finite


@dataclass(frozen=True)
class Schema:
    description: Description  # with its defaults filled in
    columns: tuple[Column, ...]  # sorted by name, so that the table's column order cannot change a fit
    target: str = "y"
    facts: tuple[str, ...] = ()  # columns in which a cluster's one value holds for its blank rows

    def column(self, name: str) -> Column:
        return self.columns[self.positions[name]]

    @cached_property
    def fact_positions(self) -> np.ndarray:
        return self._sorted_positions(self.facts)

    @cached_property
    def positions(self) -> dict[str, int]:
        return {column.name: position for position, column in enumerate(self.columns)}

    @cached_property
    def features(self) -> np.ndarray:
        """Positions of the covariates of f and R."""
        return self._sorted_positions(self.description.features)

    @cached_property
    def cluster_features(self) -> np.ndarray:
        """Positions of the covariates of G."""
        return self._sorted_positions(self.description.cluster_features)

    @cached_property
    def n_levels(self) -> np.ndarray:
        """For each column, its number of categories; 0 for numbers and dates."""
        return np.array([len(column.levels) for column in self.columns], dtype=np.int64)

    @property
    def time(self) -> int | None:
        return None if self.description.time is None else self.positions[self.description.time]

    @property
    def treatment(self) -> int | None:
        return None if self.description.treatment is None else self.positions[self.description.treatment]

    @cached_property
    def size_column(self) -> int | None:
        """The position of the exposure or the weight."""
        name = self.description.size_column
        return None if name is None else self.positions[name]

    @cached_property
    def target_levels(self) -> Column:
        """The target as a category. It has no levels unless it is binary or ordinal."""
        return level_column(self.description, self.target)

    @property
    def arms(self) -> tuple[str, ...]:
        return () if self.treatment is None else self.columns[self.treatment].levels

    @cached_property
    def reference_arm(self) -> int:
        """The code of the control arm, or of the first if none was named."""
        if self.treatment is None:
            return 0
        column, description = self.columns[self.treatment], self.description
        if description.control is None and self.has_binary_arms and column.code(description.treated) == 0:
            return 1
        return column.code(description.control) or 0

    @property
    def has_binary_arms(self) -> bool:
        """Whether the arms' names say which is the control."""
        return self.arms in (("0", "1"), ("false", "true"))

    @cached_property
    def start_name(self) -> str | None:
        """The column with each cluster's start of treatment, if there is one. Later rows may leave it out."""
        return self.description.start_among(self.positions)

    @cached_property
    def start_column(self) -> int | None:
        return None if self.start_name is None else self.positions[self.start_name]

    @cached_property
    def clocks(self) -> list[int]:
        """The time, and any column of starts, which a model reads as the time since the start."""
        return [column for column in (self.time, self.start_column) if column is not None]

    @cached_property
    def planned_columns(self) -> list[int]:
        """The clocks, and any exposure or weight: they say which visit is meant, and are not forecast."""
        return self.clocks if self.size_column is None else [*self.clocks, self.size_column]

    def times(self, x: np.ndarray) -> np.ndarray:
        """(n,): the time of each row of x. Without a time they are all 0, so that every visit is tied."""
        return np.zeros(x.shape[1]) if self.time is None else x[self.time]

    def log_exposures(self, x: np.ndarray) -> np.ndarray | float:
        """(n,): the offset of a count's linear predictor. Without an exposure it is 0."""
        return 0.0 if self.description.exposure is None else np.log(x[self.size_column])

    def weights(self, x: np.ndarray) -> np.ndarray | None:
        """(n,): each row's, or 1 for a row that gives none. None without a column of weights."""
        return None if self.description.weight is None else np.nan_to_num(x[self.size_column], nan=1.0)

    def decode_times(self, times: np.ndarray) -> list[float | str | None]:
        """As an answer shows them: numbers or dates, or without a time, None."""
        if self.time is None:
            return [None] * len(times)
        return list(map(self.columns[self.time].decode, times.tolist()))

    def before_treatment(self, x: np.ndarray) -> np.ndarray:
        """(n,): whether each row of x, with its facts filled in, has a start and is at or before it."""
        if self.description.treatment_start is None:
            return np.zeros(x.shape[1], bool)
        return x[self.time] <= self.treatment_starts(x)

    def treatment_starts(self, x: np.ndarray) -> float | np.ndarray:
        """The start that all rows of x share, or each row's own. The description must give one."""
        return self._shared_start if self.start_column is None else x[self.start_column]

    def lacks_arm(self, rows: Rows) -> np.ndarray:
        """(n,): whether each row's arm is unknown. Before treatment, any arm of the cluster's will do."""
        if self.treatment is None:
            return np.zeros(len(rows), bool)
        is_blank = np.isnan(rows.x[self.treatment])
        cluster_has_arm = np.bincount(rows.codes[~is_blank], minlength=len(rows.names)) > 0
        return is_blank & ~(self.before_treatment(rows.x) & cluster_has_arm[rows.codes])

    @cached_property
    def _shared_start(self) -> float:
        start = self.description.treatment_start
        return start if isinstance(start, float) else days(start)

    def _sorted_positions(self, names: Sequence[str] | None) -> np.ndarray:
        return np.array(sorted(self.positions[name] for name in names or ()), dtype=np.int64)

    @cached_property
    def _usual_range(self) -> np.ndarray:
        """(2, columns, 1): a value is far out when it is more than the training range beyond that range."""
        ends = np.empty((2, len(self.columns), 1))
        for k, column in enumerate(self.columns):
            if column.low is None or column.high is None or k in (self.start_column, self.size_column):
                ends[:, k, 0] = -LARGEST, LARGEST
            else:
                ends[:, k, 0] = 2 * column.low - column.high, 2 * column.high - column.low
        return ends.clip(-LARGEST, LARGEST)

    def contrast(self, control: Any = None, treated: Any = None) -> tuple[int, int]:
        """Codes of the two arms to compare: those given, else the description's, else 0 and 1."""
        if self.treatment is None:
            raise InputError("Effects need a model that was trained with a treatment column.", "treatment")
        column = self.columns[self.treatment]
        control = self.description.control if control is None else control
        treated = self.description.treated if treated is None else treated
        if self.has_binary_arms:
            # An arm that is left open is the other of the two.
            if control is None:
                control = 1 if column.code(treated) == 0 else 0
            if treated is None:
                treated = 1 if column.code(control) == 0 else 0
        pair = self.arm(control, "control"), self.arm(treated, "treated")
        if pair[0] == pair[1]:
            raise InputError(f"control and treated must differ. {self._arms_listed()}", "treated")
        return pair

    def arm(self, value: Any, field: str) -> int:
        assert self.treatment is not None
        if value is None:
            raise InputError(f"Name the arms to compare as control and treated. {self._arms_listed()}", field)
        if (code := self.columns[self.treatment].code(value)) is None:
            raise InputError(f"{field}: arm {label(value)!r} was never seen. {self._arms_listed()}", field)
        return code

    def _arms_listed(self) -> str:
        return f"The arms of {self.description.treatment!r} are {', '.join(map(repr, self.arms))}."

    def encode(
        self, table: Table, without_treatment: bool = False, stored: bool = False, partial: bool = False
    ) -> Rows:
        """Code a table. Extra columns are ignored; without the cluster column every row is a new cluster.

        Rows that are already `stored` cannot be refused, so there an arm that was never seen is missing.
        `partial` rows need no column but the time, and their gaps are for a history to fill.
        A column of weights may be left out, and is then NaN.
        """
        given = self.with_start(table_columns(table))
        skipped = self.description.treatment if without_treatment else None
        optional = (skipped, self.description.weight)
        needed = (
            [name for name in self.positions if name == self.description.time] if partial else self.positions
        )
        if absent := [name for name in needed if name not in given and name not in optional]:
            raise InputError.of([self._absent(name, given) for name in absent])
        n = len(table) if isinstance(table, pd.DataFrame) else count_rows(given)
        x = np.full((len(self.columns), n), np.nan)
        warnings: list[str] = []
        for column in self.columns if partial else self._copy_plain_numbers(given, x):
            if column.name != skipped and column.name in given:
                cells = as_cells(given[column.name])
                x[self.positions[column.name]] = self._encode_column(column, cells, stored, partial, warnings)
        if self.size_column is not None:
            self._check_sizes(given, x[self.size_column], partial)
        lowest, highest = self._usual_range
        if ((x < lowest) | (x > highest)).any():
            self._check_far_values(x, warnings)
        names, codes = self._encode_ids(table, given, n, warnings)
        return Rows(names, codes, x, warnings)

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

    def encode_observations(self, table: Table, values: Any, stored: bool = False) -> tuple[Rows, Target]:
        """Rows with their responses. Unlike a row to predict, an observation needs its weight."""
        weight, given = self.description.weight, table_columns(table)
        if weight is not None and weight not in given:
            raise InputError.of([self._absent(weight, given)])
        return self.encode(table, stored=stored), self.encode_target(values)

    def with_start(self, given: Mapping[str, Any]) -> Mapping[str, Any]:
        """A column of starts that was left out is blank, for the clusters' histories to fill."""
        if self.start_name is None or self.start_name in given:
            return given
        return {**given, self.start_name: [None] * count_rows(given)}

    def _encode_ids(self, table: Table, given: Mapping[str, Any], n: int, warnings: list[str]) -> Ids:
        id_columns = self.description.id_columns
        if not (absent := [name for name in id_columns if name not in given]):
            return read_ids(id_columns, given)
        unused = [name for name in given if name not in self.positions]
        index = table.index.names if isinstance(table, pd.DataFrame) else []
        warnings += check_absent_ids(absent, [name for name in id_columns if name in unused], unused, index)
        return Ids([None] if n else [], np.zeros(n, np.intp))

    def _copy_plain_numbers(self, given: Mapping[str, Any], x: np.ndarray) -> Sequence[Column]:
        """Fill in the numbers at one stroke if they need no reading, and return the columns that are left.

        For a row or two, going column by column costs twice as much as the prediction itself.
        """
        names, positions, others = self._numbers
        lists = [given.get(name) for name in names]
        are_lists = set(map(type, lists)) == {list}
        if are_lists and set(map(type, chain(*lists))) <= {float, int, NoneType}:
            with suppress(OverflowError):
                x[positions] = lists
                gaps = positions[np.isnan(x[positions]).any(axis=1)].tolist()
                return [*others, *(self.columns[position] for position in gaps)]
        return self.columns

    @cached_property
    def _numbers(self) -> tuple[list[str], np.ndarray, list[Column]]:
        """Names and positions of the numbers (not the time, which may not be missing), and the rest."""
        numbers = [c.name for c in self.columns if c.kind == "number" and not c.is_empty]
        names = [name for name in numbers if name != self.description.time]
        return names, self._sorted_positions(names), [c for c in self.columns if c.name not in names]

    def _absent(self, name: str, given: Mapping[str, Any]) -> Fault:
        hint = did_you_mean(name, (other for other in given if other not in self.positions))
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
            holds_times = column.name in (self.description.time, self.start_name)
            lenient = (stored or column.is_empty) and not holds_times
            coded, unseen = column.floats(cells, lenient), []
        if unseen and column.name == self.description.treatment and not stored:
            rule = f"is an arm never seen. {self._arms_listed().removesuffix('.')}"
            raise cell_error(column.name, cells, unseen, rule)
        if unseen:
            warnings.append(
                f"Column {column.name!r} has a category unseen in training, {label(cells[unseen[0]])!r}, "
                f"in {rows_named(unseen)}. It is treated as missing."
            )
        elif len(gaps := np.flatnonzero(np.isnan(coded))):
            if column.name == self.description.time:
                rule = "is missing, but the time orders a cluster's rows. Fill it in, or drop the row"
                raise cell_error(column.name, cells, gaps, rule)
            if not partial and column.name not in self.facts:  # which the history may yet fill
                warnings += gap_warnings(column, gaps)
        return coded

    def _check_far_values(self, x: np.ndarray, warnings: list[str]) -> None:
        for column, values, low, high in zip(self.columns, x, *self._usual_range, strict=True):
            if np.isinf(values).any():
                raise cell_error(column.name, values, np.flatnonzero(np.isinf(values)), "is not finite")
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

    def encode_target(self, values: Any) -> Target:
        """The responses of observations, on the scale that is modelled."""
        return read_target(self.description, self.target, target_cells(values))

    def decode_target(self, y: np.ndarray) -> np.ndarray:
        """From the scale that is modelled back to the user's."""
        if self.description.transform == "log":
            y = np.exp(np.minimum(np.maximum(y, -_LARGEST_LOG), _LARGEST_LOG))  # np.clip is slow on one row
            if self.description.bounds is not None:  # which the log and the exponential may round past
                y = y.clip(*self.description.bounds)
        return y


def gap_warnings(column: Column, gaps: np.ndarray, is_start: bool = False) -> list[str]:
    if column.has_gaps or not len(gaps):
        return []
    consequence = (
        "Without a start, no visit precedes treatment."
        if is_start
        else "The estimate averages over it, and the interval does not allow for that."
    )
    return [
        f"Column {column.name!r} is missing in {rows_named(gaps)}, as it never was in training. {consequence}"
    ]
