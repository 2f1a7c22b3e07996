"""How each cluster's follow-up ended: in an event, or so far at its last contact."""

from typing import NamedTuple

import numpy as np

from gbmixed_core.errors import Fault, InputError
from gbmixed_core.findings import RowNames

from .history import CENSORED, History
from .schema import Schema
from .table import cell_error

_FAULTS_NAMED = 5


class Ends(NamedTuple):
    """Each is (c,), in the order of the history's names."""

    time: np.ndarray  # of the event, or else of the latest visit or contact
    status: np.ndarray


def ends_of(schema: Schema, history: History) -> Ends:
    assert history.ends is not None
    rows, (stated, status) = history.rows, history.ends
    visited = np.where(history.is_visit | np.isnan(stated), schema.times(rows.x), np.nan)
    ends = Ends(np.full(len(rows.names), np.nan), np.zeros(len(rows.names)))
    np.fmax.at(ends.time, rows.codes, np.fmax(stated, visited))
    events = np.flatnonzero(status > CENSORED)
    ends.time[rows.codes[events]], ends.status[rows.codes[events]] = stated[events], status[events]
    return ends


def check_ends(
    schema: Schema, history: History, row_names: RowNames, n_earlier: int = 0, has_one_end: bool = False
) -> None:
    """Refuse a visit or a contact after a cluster's event, and a second event.

    The rows after the first `n_earlier` are new, and `row_names` are theirs. A later contact or an event
    follows on an earlier contact, unless each cluster `has_one_end`, as in a table to train on.
    """
    assert history.ends is not None
    rows, (stated, status), (end, _) = history.rows, history.ends, schema.ending
    is_final = status >= CENSORED if has_one_end else status > CENSORED
    owners, firsts = np.unique(rows.codes[is_final], return_index=True)
    final = np.full(len(rows.names), -1)
    final[owners] = np.flatnonzero(is_final)[firsts]
    final, time = final[rows.codes], schema.times(rows.x)  # for each row, the first with its cluster's end
    is_other = (stated != stated[final]) | (status != status[final])
    is_second = (final >= 0) & np.where(is_final, is_other, stated > stated[final])
    is_late = (final >= 0) & (status[final] > CENSORED) & history.is_visit & (time > stated[final])

    def end_in(row: int) -> str:
        return f"{schema.ending[1].decode(status[row])!r} at {end.shown(stated[row])}"

    faults, remedy = [], " To correct the end on record, send the right one with replace." * (n_earlier > 0)
    for row in np.flatnonzero(is_second | is_late)[:_FAULTS_NAMED].tolist():
        cluster, blamed = rows.names[rows.codes[row]], max(row, final[row]) - n_earlier
        if is_second[row]:
            what = f"two different ends, {end_in(final[row])} and {end_in(row)}. Correct one of them"
        else:
            what = (
                f"a visit at {end.shown(time[row])}, after its event, {end_in(final[row])}. Correct one of "
                f"the two times, which are both in the units of {schema.description.time!r}"
            )
        if blamed >= 0:
            detail = (
                f"Column {end.name!r}, {row_names(blamed)}: cluster {cluster!r} would have {what}.{remedy}"
            )
            faults.append(Fault(detail, row=row_names.position(blamed), column=end.name))
    if faults:
        raise InputError.of(list({fault.row: fault for fault in faults}.values()))


def require_visits(schema: Schema, whole: History, new: History) -> None:
    """Refuse a new end for a cluster with no visit in the `whole` history: its id may be misspelt."""
    has_visit = np.bincount(whole.rows.codes, whole.is_visit) > 0
    if len(rows := np.flatnonzero(~has_visit[whole.rows.codes[-len(new.rows) :]])):
        rule = "has no visit, so its follow-up cannot end. Check the id"
        raise cell_error(schema.description.id_name, new.rows.ids, rows, rule, new.rows.row_names)
