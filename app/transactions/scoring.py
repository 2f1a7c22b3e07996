"""Predictions, forecasts, effects and explanations. They read, and never write."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from app.errors import LimitError, over_limit
from app.formats import Inline, Source, sources
from app.store.definition import require_storable_ids
from app.store.served import ServedModel
from app.store.sql_store import look_up
from app.transactions.context import Answer, Service
from gbmixed_core.checkpoints import checkpoint
from gbmixed_core.cohort import HISTORY, Cohort
from gbmixed_core.errors import about_argument
from gbmixed_core.findings import as_answer
from gbmixed_core.mixed.inference import Result, first_stated
from gbmixed_core.tables import Grid, Rows, Visits
from gbmixed_core.tables.unstacking import unstacked_as_trained

_FEW_OTHER_COLUMNS = 32  # than the model's. Each is compared with them for a misspelling


@dataclass(frozen=True)
class Scoring:
    """One request about some rows."""

    model: str
    version: int | None
    source: Source
    history: Inline | None
    include: Sequence[str]
    ask: Callable[[Cohort, Rows], Result]
    name: str  # of the answer's list of rows
    repeated: Answer  # the options that the answer repeats
    without_treatment: bool = False  # as in `RequestReader.rows`
    partial: bool = False
    marker: str | None = None
    as_of: float | str | None = None
    is_for_event: bool = False
    explains: bool = False

    @cached_property
    def batch_columns(self) -> tuple[str, ...]:
        """The keys of the request's one record, or none if it cannot share a batch."""
        record = sources.only_record(self.source)
        return (
            () if record is None or self.history or self.include or self.as_of is not None else tuple(record)
        )


class Scored(NamedTuple):
    """An answer whose rows are still columns, which are quicker to write as CSV."""

    about: Answer  # the model, the version and the options that it repeats
    name: str
    result: Result

    def answer(self) -> Answer:
        return {**self.about, self.name: self.result.records(), **as_answer(self.result.findings)}

    def answers_by_row(self) -> list[Answer]:
        """Each as if its row had been sent alone."""
        return [
            {
                **self.about,
                self.name: [record],
                **as_answer([own for finding in self.result.findings if (own := finding.of_row(row))]),
            }
            for row, record in enumerate(self.result.records())
        ]


def score(service: Service, scoring: Scoring) -> Scored:
    """Any request, in one transaction."""
    with service.database.read() as connection:
        cohort, store = service.cohort(connection, scoring.model, scoring.version)
        cohort = cohort.about(scoring.marker)
        rows, copied = _read_rows(service, store.served, scoring)
        checkpoint()
        if scoring.history is not None:
            cohort = cohort.supposing(_read_history(service, store.served, scoring.history, rows), rows)
        cohort = (
            cohort.detached_for(rows, scoring.explains and cohort.explains_forecasts(rows))
            if scoring.as_of is None
            else cohort.until(scoring.as_of, rows.clusters, scoring.is_for_event)
        )
    return _scored(store.served, scoring, scoring.ask(cohort, rows), copied)


async def score_batch(service: Service, batch: Sequence[Scoring]) -> Sequence[Answer | None]:
    """One-row requests with the same columns and options, scored as one on the event loop.

    An answer of None is left to `score`: its row is at fault, or its model or its state is not at hand.
    """
    try:
        scored = await _score_together(service, batch)
    except Exception:  # `score` will meet it again, with the version that is surely the active one
        return [None] if len(batch) == 1 else [(await score_batch(service, [each]))[0] for each in batch]
    return scored.answers_by_row() if scored else [None] * len(batch)


async def _score_together(service: Service, batch: Sequence[Scoring]) -> Scored | None:
    scoring = batch[0]
    if len(batch) > 1:
        scoring = replace(scoring, source=sources.together([each.source for each in batch]))
    served = service.cache.last_served(scoring.model, scoring.version)
    if served is None or len(batch[0].batch_columns) > len(served.definition.inputs) + _FEW_OTHER_COLUMNS:
        return None
    rows, _ = _read_rows(service, served, scoring)
    model = served.model.outcome(scoring.marker)
    names = model.schema.target, *served.model.event_names
    if len(rows.names) < len(rows):  # kept apart, so that one request's facts cannot fill another's blanks
        rows = replace(rows, names=rows.ids, codes=np.arange(len(rows)))
    store = await look_up(service.database, served, scoring.version, names, rows.clusters)
    if store is None:
        return None
    cohort, states = Cohort(served.model, store).about(scoring.marker), store.states(names[0], rows.clusters)
    if cohort.unmeasured(rows, states) or first_stated(model, rows, states) is not None:
        return None  # only `score` reads histories
    return _scored(served, scoring, scoring.ask(cohort, rows), {})


def _read_rows(service: Service, served: ServedModel, scoring: Scoring) -> tuple[Rows, dict[str, list[Any]]]:
    # A program that sends JSON pairs the answers with its rows by position, so none may be dropped.
    may_drop_rows, layout = not isinstance(scoring.source, Inline), served.definition.layout
    grid, copied = sources.later_grid(
        scoring.source, service.settings, layout, may_drop_rows, scoring.include
    )
    return served.model.reader.rows(grid, scoring.without_treatment, scoring.partial), copied


def read_visits(service: Service, served: ServedModel, source: Source) -> Visits:
    visits = served.model.reader.visits(grid_of_visits(service, served, source), served.unused_inputs)
    require_storable_ids(visits.rows, served.definition.description.id_name)
    return visits


def grid_of_visits(
    service: Service, served: ServedModel, source: Source, row_limit: str = "max_batch_rows"
) -> Grid:
    grid, _ = sources.later_grid(source, service.settings, served.definition.layout, row_limit=row_limit)
    return unstacked_as_trained(grid, served.definition.layout.long, served.model.target.schema)


def _read_history(service: Service, served: ServedModel, history: Inline, asked: Rows) -> Visits:
    try:
        with about_argument(HISTORY):
            visits = read_visits(service, served, history)
    except LimitError as error:
        raise LimitError(f"{HISTORY}: {error}", error.setting) from None
    if (n_rows := len(asked) + len(visits.rows)) > service.settings.max_batch_rows:
        finding = f"The rows and the history together are {n_rows:,} rows"
        raise over_limit(service.settings, "max_batch_rows", finding, "Send fewer at a time")
    return visits


def _scored(served: ServedModel, scoring: Scoring, result: Result, copied: dict[str, list[Any]]) -> Scored:
    if copied:
        rows = [dict(zip(copied, cells, strict=True)) for cells in zip(*copied.values(), strict=True)]
        result = replace(result, columns={**result.columns, "row": rows})
    return Scored({**served.identity, **scoring.repeated}, scoring.name, result)
