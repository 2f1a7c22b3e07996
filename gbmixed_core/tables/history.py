"""The observations that a model's outcomes share."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from .column import Ties
from .facts import whole_histories
from .moments import numbered
from .rows import Rows
from .schema import Schema
from .table import Table
from .target import Target
from .values import are_missing

CENSORED = 0  # the code of that status. The causes follow it
_OFTEN = 0.2


class History(NamedTuple):
    """Observations as a model codes them, in any order. Each measures some outcomes, or states an end."""

    rows: Rows
    targets: Mapping[str, Target]  # by outcome, and NaN where a row did not measure it
    ends: np.ndarray | None = None  # with an event, (2, n): the time and the status that a row states, or NaN
    ids: np.ndarray | None = None  # (n,): of the observations, if they come from a store

    @classmethod
    def coded(cls, schemas: Sequence[Schema], table: Table, rows: Rows) -> Self:
        """Of a table that has every outcome's column, and whose inputs were coded as `rows`."""
        targets = {schema.target: schema.encode_target(table) for schema in schemas}
        return cls(rows, targets, coded_ends(schemas[0], table) if schemas[0].ending else None)

    @classmethod
    def unmeasured(cls, schemas: Sequence[Schema], rows: Rows) -> Self:
        nothing = np.full((2, len(rows)), np.nan)
        targets = {schema.target: Target.exact(nothing[0]) for schema in schemas}
        return cls(rows, targets, nothing if schemas[0].ending else None)

    @property
    def is_visit(self) -> np.ndarray:
        """(n,): whether each row measures any outcome."""
        return np.logical_or.reduce([~np.isnan(target.values) for target in self.targets.values()])

    def measured(self, schema: Schema) -> np.ndarray:
        """The positions of the rows that measure one outcome."""
        return np.flatnonzero(~np.isnan(self.targets[schema.target].values))

    def of(self, schema: Schema) -> tuple[Rows, Target]:
        """Those rows, with the facts that their clusters' other rows give. No cluster may be incomplete."""
        target, measured = self.targets[schema.target], self.measured(schema)
        if len(measured) == len(self.rows):
            return self.rows, target
        rows = _joined_by_visit(schema, whole_histories(schema, self.rows), np.isnan(target.values))
        return replace(rows, is_filled=True).take(measured), target.take(measured)

    def until(self, schema: Schema, time: float) -> Self:
        """What had been recorded by then."""
        known = self.take(np.flatnonzero(schema.times(self.rows.x) <= time))
        if known.ends is None:
            return known
        return known._replace(ends=np.where(known.ends[0] <= time, known.ends, np.nan))

    def take(self, index: np.ndarray) -> Self:
        targets = {name: one.take(index) for name, one in self.targets.items()}
        ends, ids = (None if one is None else one[..., index] for one in (self.ends, self.ids))
        return type(self)(self.rows.take(index), targets, ends, ids)

    def followed_by(self, other: Self) -> Self:
        targets = {name: one.followed_by(other.targets[name]) for name, one in self.targets.items()}
        ends, ids = (
            None if own is None or more is None else np.hstack([own, more])
            for own, more in ((self.ends, other.ends), (self.ids, other.ids))
        )
        return type(self)(self.rows.followed_by(other.rows), targets, ends, ids)


def _joined_by_visit(schema: Schema, rows: Rows, is_other: np.ndarray) -> Rows:
    """A marker that came by itself shares the covariates of the other rows at its time."""
    has_gaps = np.isnan(rows.x).any(axis=1)
    if schema.time is None or not has_gaps.any():
        return rows
    visit = numbered(rows.codes, schema.times(rows.x))
    if visit.max() == len(rows) - 1:
        return rows
    x = rows.x.copy()
    for values in (x[position] for position in np.flatnonzero(has_gaps)):
        of_visit = np.full(len(rows), np.nan)
        np.fmax.at(of_visit, visit[is_other], values[is_other])
        np.copyto(values, of_visit[visit], where=np.isnan(values))
    return replace(rows, x=x)


def ties_in(schema: Schema, rows: Rows, target: Target) -> Ties | None:
    """Whether any cluster has several of these responses at one time, and whether many such rows agree."""
    if schema.time is None or not len(rows):
        return None
    visit = numbered(rows.codes, schema.times(rows.x))
    if not len(tied := np.flatnonzero(np.bincount(visit)[visit] > 1)):
        return None
    cells = pd.DataFrame(np.vstack([visit[tied], target.values[tied], rows.x[:, tied]]).T)
    return "often_equal" if cells.duplicated(keep=False).mean() > _OFTEN else "distinct"


def coded_ends(schema: Schema, table: Table) -> np.ndarray:
    """`History.ends`. A row that is censored and gives no time says no more than its visit does."""
    end, status = schema.ending
    time, (codes, unknown) = np.asarray(table[end.name], float), status.encode_levels(table[status.name])
    statuses = ", ".join(map(repr, status.levels))
    for name, is_broken, rule in (
        (
            status.name,
            np.isin(np.arange(table.n_rows), unknown),
            f"is an unknown status. They are {statuses}",
        ),
        (end.name, np.isinf(time), "is not finite"),
        (end.name, np.isnan(time) & (codes > CENSORED), "is missing, and an event needs its time"),
        (
            status.name,
            are_missing(table[status.name]) & ~np.isnan(time),
            f"is missing. Give one of {statuses}",
        ),
    ):
        if is_broken.any():
            raise table.refusal(name, np.flatnonzero(is_broken), rule)
    return np.array([time, np.where(np.isnan(time), np.nan, codes)])
