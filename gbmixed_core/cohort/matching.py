"""Posted values beside those on record at the same time: repeats, second values and corrections."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from gbmixed_core.errors import InputError, SecondValueError
from gbmixed_core.findings import Choice, Finding, question, repaired
from gbmixed_core.questions import settled
from gbmixed_core.tables import History, Schema, Visits, fill_facts
from gbmixed_core.tables.schema import ENTRY
from gbmixed_core.tables.target import shown_response

REPEATED_VISIT, SECOND_VALUE = "repeated_visit", "second_value"
NONE = -1  # in place of a row


class Matches(NamedTuple):
    """For n posted rows. A row is named by its position among the stored ones, followed by the posted."""

    repeated: dict[str, np.ndarray]  # by outcome, (n,): the row that already has the same value
    at_same_time: np.ndarray  # (n,): a stored visit, which the row joins or replaces, by its last row
    visit_of: np.ndarray  # for each stored row of those visits, that last row
    is_replacement: np.ndarray  # (n,)
    joins_posted: np.ndarray  # (n,): whether an earlier posted row has its time, and other markers
    carried: dict[str, np.ndarray]  # by outcome, (n,): a replaced row, whose value the row keeps
    replaced: list[int]
    findings: list[Finding]

    def rows_with(self, has_value: np.ndarray) -> np.ndarray:
        """(n,): of the stored rows at each posted one's time, the first that has a value, or else any."""
        rows = np.flatnonzero(has_value & (self.visit_of != NONE))[::-1]
        chosen = np.append(self.visit_of, NONE)
        chosen[self.visit_of[rows]] = rows
        return chosen[self.at_same_time]


def matched(schemas: Sequence[Schema], stored: History, posted: Visits) -> Matches:
    """Refuse a second value at one time, unless it is a correction or training had such ties."""
    schema, n = schemas[0], len(posted.rows)
    if posted.replaces and schema.time is None:
        detail = (
            "replace: this model has no time to tell visits by. Withdraw the observation, and add another."
        )
        raise InputError(detail, "replace")
    repeated, carried = ({each.target: np.full(n, NONE) for each in schemas} for _ in range(2))
    at_same_time, visit_of = np.full(n, NONE), np.full(len(stored.rows), NONE)
    matches = Matches(repeated, at_same_time, visit_of, np.zeros(n, bool), np.zeros(n, bool), carried, [], [])
    if not (visits := list(_shared_visits(schema, stored, posted.history))):
        return matches
    matcher = _Matcher(schemas, stored, posted, matches)
    for old, new in visits:
        matcher.match(old, new)
    return matches._replace(findings=matcher.findings())


def _shared_visits(schema: Schema, stored: History, new: History) -> Iterator[tuple[list[int], list[int]]]:
    """The stored rows and the posted ones, at each cluster and time that has a posted one and another."""
    if schema.time is None:
        return
    time, n_stored = np.append(stored.rows.x[schema.time], new.rows.x[schema.time]), len(stored.rows)
    suspects = np.append(stored.is_visit, new.is_visit) & np.isin(time, time[n_stored:])
    ids, rows_at = [*stored.rows.ids, *new.rows.ids], defaultdict(list)
    for row, when in zip(np.flatnonzero(suspects).tolist(), time[suspects].tolist(), strict=True):
        rows_at[ids[row], when].append(row)
    for rows in rows_at.values():
        if len(rows) > 1 and rows[-1] >= n_stored:
            yield [row for row in rows if row < n_stored], [row for row in rows if row >= n_stored]


class _Matcher:
    """Fills in the `Matches`, one visit at a time."""

    def __init__(self, schemas: Sequence[Schema], stored: History, posted: Visits, matches: Matches) -> None:
        self.schemas, self.posted, self.matches = schemas, posted, matches
        self.stored, self.n_stored = stored, len(stored.rows)
        self.whole = stored._replace(rows=fill_facts(schemas[0], stored.rows)).followed_by(posted.history)
        self.is_compared = self._compared_cells()
        self.clashes: dict[int, tuple[Schema, int]] = {}  # by posted row: the outcome, and the other row

    def _compared_cells(self) -> np.ndarray:
        """(columns, n): the covariates in which a posted row must agree with a visit, to be its repeat."""
        schema, table, rows = self.schemas[0], self.posted.table, self.whole.rows
        is_compared = ~np.isnan(self.posted.rows.x)
        first_time = np.full(len(rows.names), np.inf)
        np.minimum.at(first_time, rows.codes, schema.times(rows.x))
        for name, position in schema.positions.items():
            if self.posted.replaces and name not in (ENTRY, *schema.facts, *schema.constants):
                is_compared[position] = np.logical_not(table.omitted.get(name, False))  # a null corrects too
            if name in schema.baseline_features:  # whose later values count for nothing
                is_compared[position] &= (schema.times(rows.x) == first_time[rows.codes])[self.n_stored :]
        return is_compared

    def match(self, old: list[int], new: list[int]) -> None:
        own = np.array(new) - self.n_stored
        self.matches.at_same_time[own] = self.matches.visit_of[old] = old[-1] if old else NONE
        by_outcome = [(each, self._with(each, old), self._with(each, new)) for each in self.schemas]
        self.matches.joins_posted[own[1:]] = all(len(given) <= 1 for *_, given in by_outcome)
        if self.posted.replaces and old and not self._changes_nothing(by_outcome, own):
            self.matches.is_replacement[own] = True
            self.matches.replaced.extend(old)
            for schema, on_record, given in by_outcome:
                self._carry(schema, on_record, given, own)
            by_outcome = [(schema, [], given) for schema, _, given in by_outcome]
        for schema, on_record, given in by_outcome:
            self._match_values(schema, on_record, given)

    def _with(self, schema: Schema, rows: list[int]) -> list[int]:
        values = self.whole.targets[schema.target].values
        return [row for row in rows if not np.isnan(values[row])]

    def _changes_nothing(
        self, by_outcome: list[tuple[Schema, list[int], list[int]]], own: np.ndarray
    ) -> bool:
        """A column that only other versions use is not in the history, so it may differ for all we know."""
        omitted = self.posted.table.omitted
        return all(name in omitted and omitted[name][own].all() for name in self.posted.unused) and all(
            len(old) == len(new) and not any(map(partial(self._difference, schema), old, new))
            for schema, old, new in by_outcome
            if new
        )

    def _difference(self, schema: Schema, other: int, row: int) -> str | None:
        """The first column in which a posted row differs from another, beginning with the outcome."""
        if any(field[other] != field[row] for field in self.whole.targets[schema.target]):
            return schema.target
        theirs, own = self.whole.rows.x[:, other], self.whole.rows.x[:, row]
        differs = (theirs != own) & ~(np.isnan(theirs) & np.isnan(own))
        differs &= self.is_compared[:, row - self.n_stored]
        return schema.columns[differs.argmax()].name if differs.any() else None

    def _carry(self, schema: Schema, old: list[int], new: list[int], posted_rows: np.ndarray) -> None:
        """A correction keeps the markers that it does not mention, and drops no genuine second reading."""
        is_lossy = len(old) > len(new) and schema.target_column.ties if new else len(old) > len(posted_rows)
        if is_lossy:
            names, row = self.posted.rows.row_names, int(posted_rows[0])
            detail = (
                f"The visit in {names(row)} has {len(old)} values of {schema.target!r}, and replace would "
                "drop some. Send all that it should have, or withdraw the wrong one by its id."
            )
            raise SecondValueError(detail, row=names.position(row), column=schema.target)
        if not new:
            self.matches.carried[schema.target][posted_rows[: len(old)]] = old

    def _match_values(self, schema: Schema, others: list[int], new: list[int]) -> None:
        """Where training had ties, each stored value accounts for one repeat, and the rest are new."""
        ties, confirmed = schema.target_column.ties, self.posted.confirmed
        if ties == "often_equal" and not self.posted.replaces:  # so an equal row may well be another reading
            return
        for row in new:
            equal = [] if REPEATED_VISIT in confirmed else others
            same = next((other for other in equal if not self._difference(schema, other, row)), NONE)
            self.matches.repeated[schema.target][row - self.n_stored] = same
            if ties:
                others = [other for other in others if other != same]
            elif same == NONE:
                if others and self._difference(schema, others[0], row):
                    self.clashes.setdefault(row - self.n_stored, (schema, others[0]))
                others = [*others, row]

    def findings(self) -> list[Finding]:
        names = self.posted.rows.row_names
        if self.clashes:
            asked = self._question(sorted(self.clashes)).located(names)
            settled([asked], {"confirmed": self.posted.confirmed}, SecondValueError)
        if not len(
            rows := np.flatnonzero(np.any([one != NONE for one in self.matches.repeated.values()], 0))
        ):
            return []
        words = "The history already holds the visit in {rows}, so it was not stored again."
        choice = Choice("It is another reading: store it too", {"confirmed": [REPEATED_VISIT]})
        return [repaired(REPEATED_VISIT, words, rows=rows, choices=(choice,)).located(names)]

    def _question(self, rows: list[int]) -> Finding:
        (schema, other), row = self.clashes[rows[0]], rows[0] + self.n_stored
        name, coded = str(self._difference(schema, other, row)), self.whole.rows

        def shown(at: int) -> str:
            if name == schema.target:
                return shown_response(schema.description, schema.target_column, self.whole.targets[name], at)
            value = coded.x[schema.positions[name], at]
            return coded.level_names.get(value) or schema.column(name).shown(value)

        is_stored, time = other < self.n_stored, schema.columns[schema.time or 0]
        if is_stored and self.stored.ids is not None:
            place = f"observation {self.stored.ids[other]}"
        else:
            place = self.posted.rows.row_names(other - self.n_stored)
        words = (
            "Cluster {cluster} already has {stored} for {column} at {time}, in {place}, and {rows} would add "
            "a second value, {given}."
        )
        return question(
            SECOND_VALUE,
            words,
            name,
            rows,
            cluster=repr(coded.names[coded.codes[row]]),
            stored=shown(other),
            given=shown(row),
            time=f"{time.name} {time.shown(schema.times(coded.x)[row])}",
            place=place,
            choices=[Choice("It is a correction: replace the visit", {"replace": True})] * is_stored,
            as_is="Both are real: keep both",
        )
