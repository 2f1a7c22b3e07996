"""What training decided about the columns, applied to every later table."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np

from gbmixed_core.errors import InputError

from .column import LARGEST, Column, by_name
from .description import Description
from .rows import Rows
from .table import Table
from .target import Target, finite_exp, modelled_target
from .values import days, label

ENTRY = "(first visit)"  # the column of each cluster's first time, which is derived and never read
_ROUNDING = 1e-12
_TIME_DECIMALS = 8


@dataclass(frozen=True)
class Schema:
    """A model's columns and their roles. A table is coded as x, whose rows are `columns` in order."""

    description: Description  # with its defaults filled in
    # By name, so that the table's column order cannot change a fit; then any ENTRY.
    columns: tuple[Column, ...]
    target_column: Column  # it has levels if the target is binary or ordinal
    facts: tuple[str, ...] = ()  # columns in which a cluster's one value holds for its blank rows
    # Of a parallel trial with no `treatment_start`: the last time of the first visit, or else ENTRY. That
    # visit may or may not precede treatment, so it has an effect of its own.
    first_visit: float | str | None = None
    constants: tuple[str, ...] = ()  # other features that no cluster changed in training. They hold likewise
    # With an event, its time and its status, which are not in x. The status's first level means "censored".
    ending: tuple[Column, ...] = ()

    @property
    def target(self) -> str:
        return self.target_column.name

    @property
    def causes(self) -> tuple[str, ...]:
        """Of the event."""
        return self.ending[1].levels[1:]

    def column(self, name: str) -> Column:
        return self.columns[self.positions[name]]

    @cached_property
    def fact_positions(self) -> np.ndarray:
        """Those of the facts and of the constants."""
        return self.sorted_positions([*self.facts, *self.constants])

    @cached_property
    def holds_for_history(self) -> np.ndarray:
        """A mask of `fact_positions`: those whose value in a request is true of earlier visits too."""
        others = {self.treatment, *self.clocks, *self.sorted_positions(self.baseline_features).tolist()}
        return np.isin(self.fact_positions, list({*self.features.tolist()} - others))

    @cached_property
    def positions(self) -> dict[str, int]:
        return {column.name: position for position, column in enumerate(self.columns)}

    @cached_property
    def features(self) -> np.ndarray:
        """Positions of the covariates of f and R."""
        return self.sorted_positions(self.description.features)

    @cached_property
    def cluster_features(self) -> np.ndarray:
        """Positions of the covariates of G."""
        return self.sorted_positions(self.description.cluster_features)

    @property
    def groups(self) -> Sequence[str]:
        return self.description.groups or ()

    @cached_property
    def group_positions(self) -> np.ndarray:
        """In the order of `groups`."""
        return np.array([self.positions[name] for name in self.groups], dtype=np.int64)

    @cached_property
    def input_columns(self) -> list[Column]:
        """Those that come from the user's table."""
        return [column for column in self.columns if column.name != ENTRY]

    @property
    def baseline_features(self) -> Sequence[str]:
        return self.description.baseline_features or ()

    @cached_property
    def optional_columns(self) -> set[str]:
        """The columns that any later row may leave out."""
        return {*filter(None, (self.start_name, *self.groups, *self.baseline_features))}

    @cached_property
    def n_levels(self) -> np.ndarray:
        """For each column, its number of categories; 0 for numbers, dates and groups."""
        return np.array([len(column.levels) for column in self.columns], dtype=np.int64)

    @property
    def time(self) -> int | None:
        return None if self.description.time is None else self.positions[self.description.time]

    @property
    def treatment(self) -> int | None:
        return None if self.description.treatment is None else self.positions[self.description.treatment]

    @cached_property
    def size_column(self) -> int | None:
        """The position of the exposure, the trials or the weight."""
        name = self.description.size_column
        return None if name is None else self.positions[name]

    @property
    def arms(self) -> tuple[str, ...]:
        """By their codes, which follow the data and not the names."""
        return () if self.treatment is None else self.columns[self.treatment].levels

    @cached_property
    def reference_arm(self) -> int:
        """The code of the control arm or, without one, of the largest."""
        if self.treatment is None:
            return 0
        column, description = self.columns[self.treatment], self.description
        if description.control is None and self.has_binary_arms:
            return column.code(int(column.code(description.treated) == column.code(0))) or 0
        return column.code(description.control) or 0

    @property
    def has_control(self) -> bool:
        return self.description.control is not None or self.has_binary_arms

    @property
    def has_binary_arms(self) -> bool:
        """Whether the arms' names say which is the control."""
        return by_name(self.arms) in (("0", "1"), ("false", "true"))

    @cached_property
    def start_name(self) -> str | None:
        """The column with each cluster's start of treatment, if there is one. Later rows may leave it out."""
        return self.description.start_among(self.positions)

    @cached_property
    def start_column(self) -> int | None:
        """The position of each cluster's start of treatment, or of the time of its first visit."""
        return self.positions.get(self.start_name or ENTRY)

    @cached_property
    def clocks(self) -> list[int]:
        """The time, and any column of starts, which a model reads as the time since the start."""
        return [column for column in (self.time, self.start_column) if column is not None]

    def times(self, x: np.ndarray) -> np.ndarray:
        """(n,): the time of each row of x. Without a time they are all 0, so that every visit is tied."""
        return np.zeros(x.shape[1]) if self.time is None else x[self.time]

    def bare_rows(self, clusters: Sequence[str], times: np.ndarray | float) -> Rows:
        """A row for each of these clusters, which states only a time."""
        x = np.full((len(self.columns), len(clusters)), np.nan)
        x[self.time] = times
        return Rows(clusters, np.arange(len(clusters)), x)

    @property
    def has_one_row_per_time(self) -> bool:
        return self.time is not None and self.target_column.ties is None

    def visit_times(self, x: np.ndarray) -> np.ndarray:
        """(n,): the time or, where each cluster has its own start, the time since then, rounded."""
        if self.start_column is None:
            return self.times(x)
        return np.round(x[self.time] - x[self.start_column], _TIME_DECIMALS)

    def log_exposures(self, x: np.ndarray) -> np.ndarray | float:
        """(n,): the offset of a count's linear predictor. Without an exposure it is 0."""
        return 0.0 if self.description.exposure is None else np.log(x[self.size_column])

    def trials(self, x: np.ndarray) -> np.ndarray | None:
        """(n,): each row's number of trials. None without such a column."""
        return None if self.description.trials is None else x[self.size_column]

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

    def is_first_visit(self, x: np.ndarray) -> np.ndarray:
        """(n,): likewise, whether each row is of a `first_visit` that has an effect of its own."""
        if self.first_visit is None:
            return np.zeros(x.shape[1], bool)
        return x[self.time] <= (self.first_visit if self.start_column is None else x[self.start_column])

    def follows_start(self, x: np.ndarray) -> np.ndarray:
        """(n,): whether each row is neither of those, and so shows the treatment's effect."""
        return ~(self.before_treatment(x) | self.is_first_visit(x))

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
        return start if isinstance(start, float) else days(datetime.fromisoformat(str(start)))

    def units_named(self, group: int | None) -> str:
        """For a message that counts the clusters or, given its place among the groups, one group's levels."""
        return "clusters" if group is None else f"levels of {self.groups[group]!r}"

    def sorted_positions(self, names: Sequence[str] | None) -> np.ndarray:
        return np.array(sorted(self.positions[name] for name in names or ()), dtype=np.int64)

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
                control = int(column.code(treated) == column.code(0))
            if treated is None:
                treated = int(column.code(control) == column.code(0))
        pair = self.arm(control, "control"), self.arm(treated, "treated")
        if pair[0] == pair[1]:
            raise InputError(f"control and treated must differ. {self.arms_listed()}", "treated")
        return pair

    def arm(self, value: Any, field: str) -> int:
        assert self.treatment is not None
        if value is None:
            raise InputError(f"Name the arms to compare as control and treated. {self.arms_listed()}", field)
        if (code := self.columns[self.treatment].code(value)) is None:
            raise InputError(f"{field}: arm {label(value)!r} was never seen. {self.arms_listed()}", field)
        return code

    def arms_listed(self) -> str:
        return f"The arms of {self.description.treatment!r} are {', '.join(map(repr, by_name(self.arms)))}."

    def may_hold_anything(self, column: Column) -> bool:
        """Nothing was learned from a column that was empty, so its later values may be of any kind."""
        return column.is_empty and column.kind == "number" and column.name != self.start_name

    @cached_property
    def coded_columns(self) -> list[tuple[int, Column]]:
        """All but those that may hold anything, with their positions."""
        return [(k, column) for k, column in enumerate(self.columns) if not self.may_hold_anything(column)]

    @cached_property
    def usual_range(self) -> np.ndarray:
        """(2, columns, 1): a value is far out when it is more than the training range beyond that range."""
        ends = np.empty((2, len(self.columns), 1))
        for k, column in enumerate(self.columns):
            if column.low is None or column.high is None or k in (self.start_column, self.size_column):
                ends[:, k, 0] = -LARGEST, LARGEST
            else:
                ends[:, k, 0] = 2 * column.low - column.high, 2 * column.high - column.low
        return ends.clip(-LARGEST, LARGEST)

    def encode_target(self, table: Table) -> Target:
        """The table's responses, on the scale that is modelled."""
        return modelled_target(self.description, self.target_column, table)

    def decode_target(self, y: np.ndarray) -> np.ndarray:
        """From the scale that is modelled back to the user's."""
        if self.description.transform != "log":
            return y
        decoded = finite_exp(y)
        if (bounds := self.description.bounds) is None:
            return decoded
        # The exponential of a bound's log may round past that bound.
        for bound, modelled in zip(bounds, self.description.modelled_bounds, strict=True):
            if bound is not None and np.isfinite(modelled):
                decoded[np.abs(y - modelled) < _ROUNDING] = bound
        return decoded
