"""What posted rows change in a history: the rows to add, the cells that they take from it, and what goes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gbmixed_core.findings import Finding
from gbmixed_core.model import Model
from gbmixed_core.tables import History, Schema, Table, Target, Visits

from .amendments import amendments
from .endings import matched_ends
from .matching import NONE, Matches, matched
from .omissions import omitted_covariates


class Changes(NamedTuple):
    """A row is named as in `Matches`. Of n posted rows, the k that hold anything new are added."""

    stored: History  # of the posted clusters, as it was
    matches: Matches
    held_by: np.ndarray  # (n,): the row itself if it is added, and otherwise the one that it repeats
    added: History
    table: Table  # the added rows as they were posted, less the values that they repeat
    copied: Mapping[str, np.ndarray]  # by column, (k,): the stored row whose cell an added one takes
    amended: Mapping[str, np.ndarray]  # by column, for the stored rows and the k: likewise, one of the k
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

    def applied_to(self, schema: Schema, history: History) -> History:
        """Any part of the store's history, as it will be. The added rows come last."""
        if self.amended:
            ids = np.asarray(self.stored.ids), np.asarray(history.ids)
            x, (_, rows, places) = history.rows.x.copy(), np.intersect1d(*ids, return_indices=True)
            for name, sources in self.amended.items():
                position, own = schema.positions[name], sources[rows]
                x[position, places[own != NONE]] = self.added.rows.x[position, own[own != NONE]]
            history = history._replace(rows=replace(history.rows, x=x))
        if len(self.ends_cleared) and history.ends is not None:
            is_cleared = np.isin(np.asarray(history.ids), self.ids_of(self.ends_cleared))
            history = history._replace(ends=np.where(is_cleared, np.nan, history.ends))
        if len(self.removed):
            history = history.take(
                np.flatnonzero(~np.isin(np.asarray(history.ids), self.ids_of(self.removed)))
            )
        return history.followed_by(self.added)


def changes_from(model: Model, stored: History, posted: Visits) -> Changes:
    schema, n_stored = model.target.schema, len(stored.rows)
    matches = matched(model.schemas, stored, posted)
    ends = matched_ends(schema, stored, posted, matches)
    copied = omitted_covariates(schema, stored, posted, matches) | matches.carried
    copied |= dict.fromkeys(schema.description.event_columns, ends.carried)

    new, table = _without_repeats(posted, matches)
    is_added = new.is_visit | ends.is_new
    repeated = np.max([*matches.repeated.values(), ends.repeated], axis=0)
    added = _with_copied_cells(schema, new, stored, copied)
    amended = amendments(schema, stored, added, matches, copied)
    for name, sources in amended.items():
        own, sources = added.rows.x[schema.positions[name]], sources[n_stored:]
        own[sources != NONE] = own[sources[sources != NONE]]
    of_reading = [one for one in new.rows.findings if not _is_filled(schema, one, added.rows.x)]
    if len(kept := np.flatnonzero(is_added)) < len(is_added):
        added, table = added.take(kept), table.take(kept)
        added = added._replace(rows=replace(added.rows, row_names=table.row_names))
    place_among_kept = np.append(np.cumsum(is_added) - 1, NONE)
    is_kept = np.append(np.ones(n_stored, bool), is_added)

    is_removed = ends.is_superseded & ~stored.is_visit
    is_removed[matches.replaced] = True
    return Changes(
        stored=stored,
        matches=matches,
        held_by=np.where(is_added, n_stored + np.arange(len(is_added)), repeated),
        added=added,
        table=table,
        copied={name: sources[kept] for name, sources in copied.items() if (sources[kept] != NONE).any()},
        amended={name: place_among_kept[sources[is_kept]] for name, sources in amended.items()},
        ends_cleared=np.flatnonzero(ends.is_superseded & ~is_removed),
        removed=np.flatnonzero(is_removed),
        findings=[*(one.located(new.rows.row_names) for one in of_reading), *matches.findings],
    )


def _without_repeats(posted: Visits, matches: Matches) -> tuple[History, Table]:
    """With a blank for each value that is on record already."""
    table, targets = posted.table, dict(posted.history.targets)
    for name, (values, censoring) in posted.history.targets.items():
        if (is_repeat := matches.repeated[name] != NONE).any():
            table = table.with_cells(name, is_repeat, None)
            targets[name] = Target(np.where(is_repeat, np.nan, values), censoring * ~is_repeat)
    return posted.history._replace(targets=targets), table


def _with_copied_cells(
    schema: Schema, new: History, stored: History, copied: Mapping[str, np.ndarray]
) -> History:
    if all((sources == NONE).all() for sources in copied.values()):
        return new

    def filled(own: np.ndarray, on_record: np.ndarray, name: str) -> np.ndarray:
        return np.where(copied[name] == NONE, own, on_record[..., copied[name]]) if name in copied else own

    x = np.array(list(map(filled, new.rows.x, stored.rows.x, schema.positions)))
    rows = replace(new.rows, x=x, level_names={**stored.rows.level_names, **new.rows.level_names})
    targets = {
        name: Target(*map(filled, target, stored.targets[name], (name, name)))
        for name, target in new.targets.items()
    }
    if new.ends is None or stored.ends is None:
        return History(rows, targets)
    return History(rows, targets, filled(new.ends, stored.ends, schema.ending[0].name))


def _is_filled(schema: Schema, finding: Finding, x: np.ndarray) -> bool:
    """Whether it is of a group that was left out, and that the history has given."""
    if finding.code != "missing_level":
        return False
    return not np.isnan(x[schema.positions[str(finding.column)], list(finding.rows)]).any()
