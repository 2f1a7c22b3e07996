"""A cohort's `Store` in SQL: one version of a model, as one transaction sees it.

The history is the truth. A state that is not cached for it is computed from it.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from app.db import histories, live_scores, models, replays, states, vacuum
from app.db.database import Connection, Database, Record
from app.store import monitoring, redaction, rewriting
from app.store.definition import is_storable
from app.store.groups import GroupReader
from app.store.served import ServedModel, require_model
from gbmixed_core.cohort import MemoryStore, Removal, Update
from gbmixed_core.mixed.inference import GroupMessages, State, StateTable
from gbmixed_core.tables import History


class SqlStore:
    """`record` is the model's row. To change the history, the transaction must have locked it."""

    def __init__(self, connection: Connection, record: Record, served: ServedModel) -> None:
        self.connection, self.record, self.served = connection, record, served
        self.last_trained_id, self._has_added = served.last_trained_id, False
        self._revisions: dict[str, int] = {}  # of the clusters whose states have been asked for

    def history(self, clusters: Collection[str] | None = None, most_rows: int | None = None) -> History:
        model, definition = self.record, self.served.definition
        if clusters is None and most_rows is not None and model.n_observations > most_rows:
            step = math.ceil(model.n_observations / most_rows)
            clusters = histories.cluster_ids(self.connection, model.id)[::step]
        if clusters is None:
            table = definition.unpack(histories.of_model(self.connection, model.id))
        else:
            table = definition.unpack([histories.of_clusters(self.connection, model.id, list(clusters))])
        return definition.coded(table, self.served.model)

    def states(self, outcome: str, clusters: Sequence[str]) -> Mapping[str, State]:
        found, stale = self._cached(outcome, list(filter(is_storable, clusters)))
        if not stale:
            return found
        groups = self.groups(outcome) if outcome in self.served.model.outcomes else None
        return {**found, **self.computed(outcome, stale, groups)}

    def all_states(self, name: str) -> list[StateTable]:
        """Every cluster's state, a few thousand to a table."""
        model, tables = self.served.model.outcomes.get(name), []
        for table, stale in self._all_cached(name):
            computed = self.computed(name, stale, self.groups(name) if model else None) if stale else {}
            tables += [StateTable.of(some, model) for some in (table, computed) if some]
        return tables

    def computed(
        self, outcome: str, clusters: Sequence[str], groups: GroupMessages | None
    ) -> Mapping[str, State]:
        """These clusters' states from their histories, whatever `groups` knew of them."""
        return self.served.model.states(
            outcome, self.history(clusters), groups.priors_without(clusters) if groups else None
        )

    def _cached(self, outcome: str, clusters: Sequence[str]) -> tuple[dict[str, State], list[str]]:
        """The cached states, and the ids of the clusters that have a history but no cached state."""
        entries = states.of_clusters(self.connection, self.record.id, self.served.version, outcome, clusters)
        self._revisions |= {cluster: entry.revision for cluster, entry in entries.items()}
        read = partial(self.served.model.stored_state, outcome)
        found = {cluster: read(one.state) for cluster, one in entries.items() if one.state}
        return found, [cluster for cluster, entry in entries.items() if entry.state is None]

    def _all_cached(self, outcome: str) -> Iterator[tuple[Mapping[str, State], list[str]]]:
        for batch in states.of_model(self.connection, self.record.id, self.served.version, outcome):
            stored = {cluster: state for cluster, _, state in batch if state}
            stale = [cluster for cluster, _, state in batch if state is None]
            model = self.served.model.outcomes.get(outcome)
            yield StateTable.from_bytes(list(stored), list(stored.values()), model) if stored else {}, stale

    def has_long_history(self, clusters: Sequence[str], n_rows: int) -> set[str]:
        """Those that have at least so many observations, or no cached state by which to tell."""
        found, stale = self._cached(self.served.model.target.schema.target, clusters)
        return {*stale, *(cluster for cluster, state in found.items() if state.n_rows >= n_rows)}

    def groups(self, outcome: str) -> GroupMessages:
        kept, revision = self.served.kept_groups[outcome], self.record.revision
        if groups := kept.at(revision):
            return groups
        changed_since = partial(histories.changed_since, self.connection, self.record.id)
        load, reread = partial(self._load_groups, outcome), partial(self._reread_groups, outcome)
        reader = GroupReader(load, changed_since, reread)
        return kept.brought_to(revision, reader)

    def _load_groups(self, outcome: str) -> GroupMessages:
        batches = list(self._all_cached(outcome))
        groups = self.served.kept_groups[outcome].empty.updated(*(table for table, _ in batches))
        stale = [cluster for _, some in batches for cluster in some]
        return groups.updated(self.computed(outcome, stale, groups)) if stale else groups

    def _reread_groups(
        self, outcome: str, groups: GroupMessages, changed: Collection[str]
    ) -> tuple[GroupMessages, set[str]]:
        """An erased cluster has no row to mark as changed, so it shows only in the number of clusters."""
        found, stale = self._cached(outcome, sorted(changed))
        groups, differing = groups.updated(found, removed=changed), set(changed)
        has_every_cluster = len(self.served.model.outcomes) == 1  # or some may never have been measured
        if not has_every_cluster or len(groups.number_of) + len(stale) != self.record.n_clusters:
            on_record = set(histories.cluster_ids(self.connection, self.record.id))
            others = (on_record ^ set(groups.number_of)) - differing
            found, more_stale = self._cached(outcome, sorted(others))
            groups, stale = groups.updated(found, removed=others), stale + more_stale
            differing |= others
        # Last, so that no erased cluster is among their priors.
        return groups.updated(self.computed(outcome, stale, groups)) if stale else groups, differing

    def has_outdated(self, update: Update, earlier: "SqlStore") -> bool:
        """Whether a write since `earlier` changed a history that its update rests on: with groups, any."""
        if self.record.revision == earlier.record.revision:
            return False
        if self.served.definition.description.groups:
            return True
        clusters = update.posted.rows.clusters
        seen = {cluster: earlier._revisions[cluster] for cluster in clusters if cluster in earlier._revisions}
        return histories.revisions(self.connection, self.record.id, clusters) != seen

    def add(self, update: Update) -> Sequence[int]:
        connection, model, served, changes = self.connection, self.record, self.served, update.changes
        if not len(rows := changes.added.rows) and not len(changes.removed) and not len(changes.ends_cleared):
            return []
        first_id = histories.observation_id(model.id, model.last_observation + 1)
        ids, revision = rewriting.ids_of_added(changes, first_id, self.last_trained_id), model.revision + 1
        replaced = rewriting.apply(connection, model.id, served.definition, changes, ids)
        clusters = update.posted.rows.clusters
        changed = sorted(set(clusters).union(*update.states.values()))
        n_new_clusters = len(changed) - histories.mark_changed(connection, model.id, changed, revision)
        for outcome, fresh in update.states.items():
            entries = as_entries(fresh, dict.fromkeys([*clusters, *fresh], revision))
            states.add(connection, model.id, served.version, outcome, entries)
        models.record_change(connection, model, len(rows), len(changes.removed), n_new_clusters)
        monitoring.record(connection, served, changes.added._replace(ids=np.array(ids)), update.scores)
        if replaced:
            corrected = self.history({cluster for _, cluster, *_ in replaced})
            monitoring.score_again(connection, served, corrected, update.groups)
            redaction.clear_lost_text(connection, require_model(connection, model.name), replaced)
        self._has_added = True
        return ids

    def note_commit(self, update: Update) -> None:
        """Call this once `add` has been committed."""
        for outcome, groups in update.groups.items() if self._has_added else ():
            changed = list(update.states[outcome])
            self.served.kept_groups[outcome].note_commit(self.record.revision + 1, changed, groups)

    def remove(self, cluster: str, observation: int | None, linked: Collection[str]) -> Removal:
        groups = {name: self.groups(name) for name in self.served.model.outcomes}
        removal = remove(self.connection, self.record, cluster, observation, linked)
        if cluster in removal.outdated and live_scores.has_any(self.connection, self.record.id, cluster):
            monitoring.score_again(self.connection, self.served, self.history([cluster]), groups)
        return removal


def as_entries(fresh: Mapping[str, State], revisions: Mapping[str, int]) -> dict[str, states.Cached]:
    """A cluster in which the outcome was never measured has no state, which is cached as no bytes."""
    return {
        cluster: states.Cached(revision, fresh[cluster].to_bytes() if cluster in fresh else b"")
        for cluster, revision in revisions.items()
    }


def remove(
    connection: Connection, model: Record, cluster: str, observation: int | None, linked: Collection[str] = ()
) -> Removal:
    """As `Store.remove`, which needs no version. A cluster's last observation takes all trace of it along."""
    if not (lost := histories.delete(connection, model.id, cluster, observation)):
        return Removal(0, [])
    live_scores.delete(connection, [id_ for id_, *_ in lost])
    has_more = histories.has_any(connection, model.id, cluster)
    outdated = [*linked, cluster] if has_more else list(linked)
    revision = models.record_change(connection, model, 0, len(lost), 0 if has_more else -1)
    histories.mark_changed(connection, model.id, outdated, revision)
    if not has_more:
        histories.drop_clusters(connection, model.id, [cluster])
        replays.erase(connection, model.id, cluster)
        redaction.clear_reasons_for_failure(connection, model.id)
        vacuum.note_erasure(connection)
    redaction.clear_lost_text(connection, model, lost)
    return Removal(len(lost), outdated)


async def look_up(
    database: Database,
    served: ServedModel,
    version: int | None,
    names: Sequence[str],
    clusters: Sequence[str],
) -> MemoryStore | None:
    """A store of these clusters' states, for an outcome and any event, by one query from the event loop.

    That query confirms the version and the groups' revision, so the store is as fresh as any other. None if
    `served` is no longer the version asked for, or anything has yet to be computed.
    """
    found = await states.look_up(database, served.name, version, names, list(filter(is_storable, clusters)))
    if found is None or found.job_id != served.job_id or found.redactions > served.redactions:
        return None
    groups = served.kept_groups[names[0]].at(found.revision)
    if groups is None or any(by_name.keys() != {*names} for by_name in found.states.values()):
        return None
    known = {
        name: {
            cluster: served.model.stored_state(name, own[name])
            for cluster, own in found.states.items()
            if own[name]
        }
        for name in names
    }
    return MemoryStore.of_states(served.model, known, {names[0]: groups})
