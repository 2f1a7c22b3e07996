"""Posted ends beside those on record: repeats, corrections, and the end of a visit that is replaced."""

from typing import NamedTuple

import numpy as np

from gbmixed_core.tables import CENSORED, History, Schema, Visits

from .matching import NONE, Matches


class MatchedEnds(NamedTuple):
    """For n posted rows, with the stored ones named as in `Matches`."""

    is_superseded: np.ndarray  # of each stored row's end
    repeated: np.ndarray  # (n,): the row that already states the same end
    is_new: np.ndarray  # (n,)
    carried: np.ndarray  # (n,): a replaced row, whose end the row keeps


def matched_ends(schema: Schema, stored: History, posted: Visits, matches: Matches) -> MatchedEnds:
    new, n = posted.history, len(posted.rows)
    if new.ends is None:
        return MatchedEnds(
            np.zeros(len(stored.rows), bool), np.full(n, NONE), np.zeros(n, bool), np.full(n, NONE)
        )
    is_superseded, has_own = _superseded_ends(stored, new, matches) & posted.replaces, ~np.isnan(new.ends[0])
    stays = ~is_superseded
    stays[matches.replaced] = False
    repeated = _with_same_end(stored, new, stays)
    carried = np.where(has_own, NONE, _ends_of_replaced(schema, stored, matches, is_superseded))
    return MatchedEnds(is_superseded, repeated, has_own & (repeated == NONE), carried)


def _superseded_ends(stored: History, new: History, matches: Matches) -> np.ndarray:
    """A mask of the stored ends that a correction cannot stand beside.

    A row with only an end is the whole truth, so it also takes back an event or a later contact. So does
    a visit that stated an event, and now has another status at that same end.
    """
    assert stored.ends is not None
    assert new.ends is not None
    ids = new.rows.ids
    correction_of = {ids[row]: row for row in np.flatnonzero(~np.isnan(new.ends[0])).tolist()}
    rows = np.array([correction_of.get(name, NONE) for name in stored.rows.names], np.intp)[stored.rows.codes]
    (time, status), (new_time, new_status) = stored.ends, new.ends[:, rows]
    stating = matches.rows_with(status > CENSORED)[rows]
    restates = (stating != NONE) & (status[stating] > CENSORED) & (time[stating] == new_time)
    is_final = (new_status > CENSORED) | ~new.is_visit[rows] | restates
    is_other_event = (status > CENSORED) & ((time != new_time) | (status != new_status))
    outlived = (status > CENSORED) & (new_time > time)
    return (rows != NONE) & (outlived | (is_final & (is_other_event | (time > new_time))))


def _with_same_end(stored: History, new: History, stays: np.ndarray) -> np.ndarray:
    """(n,): for each posted row, a stored one that states the same end."""
    assert stored.ends is not None
    assert new.ends is not None
    on_record = zip(zip(stored.rows.ids, *stored.ends.tolist(), strict=True), stays.tolist(), strict=True)
    row_of = {end: row for row, (end, is_kept) in enumerate(on_record) if is_kept}
    return np.array([row_of.get(end, NONE) for end in zip(new.rows.ids, *new.ends.tolist(), strict=True)])


def _ends_of_replaced(
    schema: Schema, stored: History, matches: Matches, is_superseded: np.ndarray
) -> np.ndarray:
    """(n,): for each replacement, the replaced row with the latest end, which must not be lost with it."""
    assert stored.ends is not None
    sources = np.full(len(matches.is_replacement), NONE)
    if not matches.replaced:
        return sources
    visits = list(zip(stored.rows.codes.tolist(), schema.times(stored.rows.x).tolist(), strict=True))
    with_end = [row for row in matches.replaced if not (np.isnan(stored.ends[0, row]) or is_superseded[row])]
    ends = stored.ends.T.tolist()
    latest = {visits[row]: row for row in sorted(with_end, key=ends.__getitem__)}
    replaced = matches.at_same_time[matches.is_replacement].tolist()
    sources[matches.is_replacement] = [latest.get(visits[row], NONE) for row in replaced]
    return sources
