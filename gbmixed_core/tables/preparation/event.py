"""The event of a training table: its statuses, and each cluster's end."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gbmixed_core.errors import InputError
from gbmixed_core.findings import Choice, Finding, question, quoted, quoted_list, repaired
from gbmixed_core.questions import asked_first
from gbmixed_core.tables.cells.labels import may_mean_missing
from gbmixed_core.tables.column import FEW_LEVELS, Column
from gbmixed_core.tables.description import Description
from gbmixed_core.tables.ends import check_ends, ends_of
from gbmixed_core.tables.facts import has_id
from gbmixed_core.tables.history import CENSORED, History, coded_ends
from gbmixed_core.tables.ids import Ids
from gbmixed_core.tables.rows import Rows
from gbmixed_core.tables.schema import Schema
from gbmixed_core.tables.table import Table
from gbmixed_core.tables.target import Target
from gbmixed_core.tables.values import Values, label

from .checks import check_time
from .naming import read_arm

MIN_EVENTS = 10
_FEWEST_WITH_CAUSE = 3  # a rarer status may be a slip


class SettledEvent(NamedTuple):
    description: Description  # with the status that means "censored"
    columns: tuple[Column, ...] = ()  # as `Schema.ending`
    values: dict[str, Values] = {}  # noqa: RUF012 - of those, with each cluster's end on all its rows
    findings: tuple[Finding, ...] = ()


def settled_event(
    description: Description, table: Table, ids: Ids, y: np.ndarray, is_upload: bool
) -> SettledEvent:
    """`y` is NaN in rows that measure nothing. Unlike an upload, a stored history has several contacts."""
    if description.event is None or description.time is None:
        return SettledEvent(description)
    time, end, status = (table.columns[name] for name in (description.time, *description.event_columns))
    check_time(time)
    status, findings = _statuses(description, status, table) if is_upload else (status, [])
    schema = Schema(description, (time,), end, ending=(end, status))  # with all that the ends rest on
    rows = Rows(ids.names, ids.codes, np.asarray(table[time.name], float)[None])
    with asked_first(findings, {"confirmed": description.confirmed}):
        history = History(
            rows, {"y": Target.exact(y)}, np.where(has_id(ids), coded_ends(schema, table), np.nan)
        )
        check_ends(schema, history, table.row_names, has_one_end=is_upload)
    ends, is_seen = ends_of(schema, history), np.bincount(ids.codes, history.is_visit) > 0
    entry = np.full(len(ids.names), np.inf)
    np.fmin.at(entry, ids.codes[history.is_visit], rows.x[0, history.is_visit])
    if (n_events := np.count_nonzero((ends.status > CENSORED) & (ends.time > entry))) < MIN_EVENTS:
        detail = (
            f"Too few events: column {status.name!r} has {n_events} that follow a visit, and a risk needs at "
            f"least {MIN_EVENTS} to learn from. Every status but {status.levels[CENSORED]!r} counts as one."
        )
        raise InputError(detail, "event", column=status.name)
    if is_upload:
        findings += _doubtful_causes(status, ends.status, ids)
    findings += _unstated_ends(schema, history, ends.time, is_seen & (ends.status == CENSORED))
    values = {
        end.name: ends.time[ids.codes],
        status.name: np.array(status.levels, object)[ends.status.astype(int)][ids.codes],
    }
    description = replace(description, event={**description.event, "censored": status.levels[CENSORED]})
    return SettledEvent(
        description, (end, status), values, tuple(one.located(table.row_names) for one in findings)
    )


def _statuses(description: Description, status: Column, table: Table) -> tuple[Column, list[Finding]]:
    """The column with its levels, of which the first means "censored"."""
    event, seen = description.event or {}, status.seen_in(table[status.name])
    if len(seen.levels) > FEW_LEVELS:
        detail = (
            f"event: column {status.name!r} has {len(seen.levels):,} statuses, and the most is {FEW_LEVELS}. "
            "Group the causes, and check that the time and the status have not changed places."
        )
        raise InputError(detail, "event", column=status.name)
    censored = read_arm(event["censored"] or 0, status)
    code = seen.code(censored)
    causes = [level for k, level in enumerate(seen.levels) if k != code]
    first = str(label(censored)) if code is None else seen.levels[code]
    column = replace(seen, levels=(first, *causes), has_gaps=False)
    if code is not None or not causes:
        return column, []
    words = "Column {column} is never {censored}. Which status means that follow-up ended without an event?"
    choices = [Choice(quoted(one), {"event": {**event, "censored": one}}) for one in causes]
    as_is = "None: each is an event"
    return column, [
        question(
            "no_censored_status", words, status.name, censored=quoted(first), choices=choices, as_is=as_is
        )
    ]


def _doubtful_causes(status: Column, of_clusters: np.ndarray, ids: Ids) -> list[Finding]:
    counts = np.bincount(of_clusters.astype(int), minlength=len(status.levels))
    doubtful = [
        code
        for code, level in enumerate(status.levels)
        if code != CENSORED and (counts[code] < _FEWEST_WITH_CAUSE or may_mean_missing(level))
    ]
    if not doubtful:
        return []
    rows = np.unique(ids.codes, return_index=True)[1][np.isin(of_clusters, doubtful)]
    words = "Column {column} has {shown} in {rows}, which may be an unknown status. If so, correct it."
    shown = quoted_list([status.levels[code] for code in doubtful], FEW_LEVELS)
    return [
        question(
            "unknown_status",
            words,
            status.name,
            np.sort(rows),
            shown=shown,
            as_is="It is a cause of the event",
        )
    ]


def _unstated_ends(
    schema: Schema, history: History, until: np.ndarray, is_censored: np.ndarray
) -> list[Finding]:
    """Of censored clusters whose follow-up is known only from their last visit."""
    assert history.ends is not None
    stated, name = np.full(len(until), np.nan), schema.ending[0].name
    np.fmax.at(stated, history.rows.codes, history.ends[0])
    if not (n_unstated := np.count_nonzero(is_censored & ~(stated >= until))):
        return []
    words = (
        "Column {column} is blank, or precedes the last visit, for {n} of the clusters without an event. "
        "Their last visit is taken as their last contact."
    )
    return [repaired("censored_at_last_visit", words, name, n=f"{n_unstated:,}")]
