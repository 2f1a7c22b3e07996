"""The groups' levels. They follow from the states of all clusters, so nothing is stored for them.

Each process keeps those states' messages in memory. A request first brings them to the revision that its own
transaction sees, so it reflects every visit and erasure, whichever replica took it.
"""

import threading
from collections.abc import Callable, Collection
from typing import NamedTuple

from gbmixed_core.mixed.fitted import MixedModel
from gbmixed_core.mixed.inference import GroupMessages

_CHANGES_KEPT = 64


class _Change(NamedTuple):
    """The clusters that changed after the revision `since`, up to the revision `until`."""

    since: int
    until: int
    clusters: Collection[str]


class _Kept(NamedTuple):
    revision: int
    groups: GroupMessages
    changes: tuple[_Change, ...] = ()  # the latest that led there, for transactions that began earlier

    def after(self, clusters: Collection[str], revision: int, groups: GroupMessages) -> "_Kept":
        changes = (*self.changes, _Change(self.revision, revision, clusters))
        return _Kept(revision, groups, changes[-_CHANGES_KEPT:])


class GroupReader(NamedTuple):
    """What one transaction can read."""

    load: Callable[[], GroupMessages]
    changed_since: Callable[[int], Collection[str]]
    # The groups with these clusters read again, and the ids of all that differed.
    reread: Callable[[GroupMessages, Collection[str]], tuple[GroupMessages, set[str]]]


class KeptGroups:
    """Of one outcome. What it keeps is replaced whole, so the event loop may read that without the lock."""

    def __init__(self, model: MixedModel) -> None:
        self.empty = GroupMessages.empty(model)
        self._kept: _Kept | None = None
        self._lock = threading.Lock()

    def at(self, revision: int) -> GroupMessages | None:
        """The groups at this revision of the history, if nothing need be read for that."""
        if not self.empty.model.schema.groups:
            return self.empty
        kept = self._kept
        return kept.groups if kept is not None and kept.revision == revision else None

    def brought_to(self, revision: int, reader: GroupReader) -> GroupMessages:
        with self._lock:
            if self._kept is None:
                self._kept = _Kept(revision, reader.load())
            elif self._kept.revision < revision:
                changed = reader.changed_since(self._kept.revision)
                groups, differing = reader.reread(self._kept.groups, changed)
                self._kept = self._kept.after(differing, revision, groups)
            kept = self._kept
        if kept.revision == revision:
            return kept.groups
        # A later transaction has left newer groups than this one may see, so its changes are read back out.
        if not kept.changes or revision < kept.changes[0].since:
            return reader.load()
        later = [change for change in kept.changes if change.until > revision]
        undone = {cluster for change in later for cluster in change.clusters}
        return reader.reread(kept.groups, undone)[0]

    def note_commit(self, revision: int, clusters: Collection[str], groups: GroupMessages) -> None:
        """Keep the groups that a write has computed, so that the next request need not compute them again."""
        with self._lock:
            if self._kept is not None and self._kept.revision == revision - 1:
                self._kept = self._kept.after(clusters, revision, groups)
