"""What posted rows change in a history: the rows to add, the cells that they take from it, and what goes."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gbmixed_core.errors import Fault, InputError, did_you_mean
from gbmixed_core.findings import Finding
from gbmixed_core.model import Model
from gbmixed_core.tables import CENSORED, History, Schema, Table, Target, Visits

from .matching import NONE, Matches, matched

_STAYS = 0.95  # the persistence of a group or an arm that clusters do not leave


class Changes(NamedTuple):
    """A row is named as in `Matches`. Of n posted rows, the k that hold anything new are added."""

    stored: History  # of the posted clusters, as it was
    matches: Matches
    held_by: np.ndarray  # (n,): the row itself if it is added, and otherwise the one that it repeats
    added: History
    table: Table  # the added rows as they were posted, less the values that they repeat
    copied: Mapping[str, np.ndarray]  # by column, (k,): the stored row whose cell an added one takes
    ends_cleared: np.ndarray  # stored visits that stay, without the end that they state
    removed: np.ndarray
    findings: list[Finding]

    @property
    def added_rows(self) -> np.ndarray:
        """(k,): their positions among the posted ones."""
        return np.flatnonzero(self.held_by == len(self.stored.rows) + np.arange(len(self.held_by)))

    def ids_of(self, rows: np.ndarray) -> np.ndarray:
        """The observations' ids of some stored rows."""
        assert self.stored.ids is not None
        return self.stored.ids[rows]

    def applied_to(self, history: History) -> History:
        """Any part of the store's history, as it will be. The added rows come last."""
        if len(self.ends_cleared) and history.ends is not None:
            is_cleared = np.isin(np.asarray(history.ids), self.ids_of(self.ends_cleared))
            history = history._replace(ends=np.where(is_cleared, np.nan, history.ends))
        if len(self.removed):
            history = history.take(
                np.flatnonzero(~np.isin(np.asarray(history.ids), self.ids_of(self.removed)))
            )
        return history.followed_by(self.added)


def changes_from(model: Model, stored: History, posted: Visits) -> Changes:
    schema, new, n_stored = model.target.schema, posted.history, len(stored.rows)
    matches = matched(model.schemas, stored, posted)
    copied = _omitted_covariates(schema, stored, posted, matches) | matches.carried
    is_removed, is_cleared = np.zeros((2, n_stored), bool)
    is_removed[matches.replaced] = True

    held_by, is_added = np.max([*matches.repeated.values()], axis=0), np.zeros(len(new.rows), bool)
    table, targets = posted.table, {}
    for name, target in new.targets.items():
        if (is_repeat := matches.repeated[name] != NONE).any():
            table = table.with_cells(name, is_repeat, None)
            target = Target(np.where(is_repeat, np.nan, target.values), target.censoring * ~is_repeat)
        is_added |= ~np.isnan(target.values)
        targets[name] = Target(*map(_with_copies, target, stored.targets[name], [copied[name]] * 2))
    ends = new.ends
    if ends is not None and stored.ends is not None:
        is_cleared = _superseded_ends(stored, new) & posted.replaces
        is_removed |= is_cleared & ~stored.is_visit
        has_own = ~np.isnan(ends[0])
        same_end = _with_same_end(stored, new, ~(is_removed | is_cleared))
        held_by, is_added = np.maximum(held_by, same_end), is_added | (has_own & (same_end == NONE))
        sources = np.where(has_own, NONE, _ends_of_replaced(schema, stored, matches, is_cleared))
        copied |= dict.fromkeys(schema.description.event_columns, sources)
        ends = _with_copies(ends, stored.ends, sources)

    x = new.rows.x.copy()
    for name in copied.keys() & schema.positions.keys():
        position = schema.positions[name]
        x[position] = _with_copies(x[position], stored.rows.x[position], copied[name])
    added = History(
        replace(new.rows, x=x, level_names={**stored.rows.level_names, **new.rows.level_names}), targets, ends
    )
    of_reading = [one for one in new.rows.findings if not _is_filled(schema, one, x)]
    if len(kept := np.flatnonzero(is_added)) < len(is_added):
        added, table = added.take(kept), table.take(kept)
        added = added._replace(rows=replace(added.rows, row_names=table.row_names))
    return Changes(
        stored,
        matches,
        np.where(is_added, n_stored + np.arange(len(is_added)), held_by),
        added,
        table,
        {name: sources[kept] for name, sources in copied.items() if (sources[kept] != NONE).any()},
        np.flatnonzero(is_cleared & ~is_removed),
        np.flatnonzero(is_removed),
        [*(one.located(new.rows.row_names) for one in of_reading), *matches.findings],
    )


def _with_copies(own: np.ndarray, stored: np.ndarray, sources: np.ndarray) -> np.ndarray:
    return np.where(sources == NONE, own, stored[..., sources]) if stored.size else own


def _is_filled(schema: Schema, finding: Finding, x: np.ndarray) -> bool:
    """Whether it is of a group that was left out, and that the history has given."""
    if finding.code != "missing_level":
        return False
    return not np.isnan(x[schema.positions[str(finding.column)], list(finding.rows)]).any()


def _omitted_covariates(
    schema: Schema, stored: History, posted: Visits, matches: Matches
) -> dict[str, np.ndarray]:
    """A visit takes what it leaves out from the one at its time, or else a fixed column from its cluster."""
    table, is_visit = posted.table, posted.history.is_visit
    if not table.omitted:
        return {}
    copied, faults, fixed = {}, [], _fixed_columns(schema)
    for name, position in schema.positions.items():
        is_omitted = table.omitted.get(name, False) & is_visit
        if not is_omitted.any():
            continue
        copied[name] = sources = np.where(is_omitted, matches.at_same_time, NONE)
        if name in fixed:
            np.copyto(
                sources, _latest_with(schema, position, stored, posted), where=is_omitted & (sources == NONE)
            )
        is_lacking = is_omitted & (sources == NONE) & ~matches.joins_posted
        if name not in (*schema.optional_columns, schema.description.size_column) and is_lacking.any():
            faults.append(_absence(name, int(is_lacking.argmax()), posted, fixed, stored.rows.clusters))
    if faults:
        raise InputError.of(faults)
    return copied


def _fixed_columns(schema: Schema) -> set[str]:
    """Those that no cluster changed in training. A baseline feature did, though only its first counts."""
    kept = {column.name for column in schema.columns if (column.persistence or 0) > _STAYS}
    return kept | {*schema.facts, *schema.constants} - {*schema.baseline_features}


def _latest_with(schema: Schema, position: int, stored: History, posted: Visits) -> np.ndarray:
    """(n,): for each posted row, its cluster's latest visit that has a value in this column, or else any."""
    x, is_source = stored.rows.x, stored.is_visit
    if position == schema.treatment:  # the control arm before the start says nothing of the arm to come
        is_source &= ~(schema.before_treatment(x) & (x[position] == schema.reference_arm))
    order = np.lexsort((schema.times(x), ~np.isnan(x[position])))
    order = order[is_source[order]].tolist()
    ids = stored.rows.ids
    latest = {ids[row]: row for row in order}
    return np.array([latest.get(name, NONE) for name in posted.rows.names])[posted.rows.codes]


def _absence(name: str, row: int, posted: Visits, fixed: Collection[str], known: Collection[str]) -> Fault:
    table, cluster = posted.table, posted.rows.ids[row]
    advice = did_you_mean(name, table.unread) or " Give it, with null where unknown."
    if name in fixed and cluster not in known:
        advice = f" Cluster {cluster!r} has no history that could give it, so check the id.{advice}"
    if table.omitted[name].all() and not (name in fixed and row):
        return Fault(f"Column {name!r} is absent from the rows.{advice}", column=name)
    detail = f"Column {name!r} is absent from {table.row_names(row)}.{advice}"
    return Fault(detail, row=table.row_names.position(row), column=name)


def _superseded_ends(stored: History, new: History) -> np.ndarray:
    """A mask of the stored ends that a correction cannot stand beside.

    A row with only an end is the whole truth, so it also takes back an event or a later contact.
    """
    assert stored.ends is not None
    assert new.ends is not None
    ids = new.rows.ids
    correction_of = {ids[row]: row for row in np.flatnonzero(~np.isnan(new.ends[0])).tolist()}
    rows = np.array([correction_of.get(name, NONE) for name in stored.rows.names], np.intp)[stored.rows.codes]
    (time, status), (new_time, new_status) = stored.ends, new.ends[:, rows]
    is_final = (new_status > CENSORED) | ~new.is_visit[rows]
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
    schema: Schema, stored: History, matches: Matches, is_cleared: np.ndarray
) -> np.ndarray:
    """(n,): for each replacement, the replaced row with the latest end, which must not be lost with it."""
    assert stored.ends is not None
    sources = np.full(len(matches.is_replacement), NONE)
    if not matches.replaced:
        return sources
    visits = list(zip(stored.rows.codes.tolist(), schema.times(stored.rows.x).tolist(), strict=True))
    with_end = [row for row in matches.replaced if not (np.isnan(stored.ends[0, row]) or is_cleared[row])]
    ends = stored.ends.T.tolist()
    latest = {visits[row]: row for row in sorted(with_end, key=ends.__getitem__)}
    replaced = matches.at_same_time[matches.is_replacement].tolist()
    sources[matches.is_replacement] = [latest.get(visits[row], NONE) for row in replaced]
    return sources
