"""What one process remembers of a version's groups, and of the revision of the history that this reflects."""

import threading
from collections.abc import Collection
from typing import NamedTuple

from gbmixed_core.mixed.inference import GroupMessages

_CHANGES_KEPT = 64


class Change(NamedTuple):
    """The clusters that changed between the revision `since` and the next one that was remembered."""

    since: int
    clusters: Collection[str]


class Remembered(NamedTuple):
    """The groups at one revision, with the changes that led there, for transactions that began earlier."""

    revision: int
    groups: GroupMessages
    changes: tuple[Change, ...] = ()  # the latest, oldest first

    def after(self, clusters: Collection[str], revision: int, groups: GroupMessages) -> "Remembered":
        return Remembered(revision, groups, (*self.changes, Change(self.revision, clusters))[-_CHANGES_KEPT:])

    def changed_after(self, revision: int) -> set[str] | None:
        """At least the clusters that changed after that earlier revision; None if it is too long ago."""
        if not self.changes or revision < self.changes[0].since:
            return None
        ends = [*(change.since for change in self.changes[1:]), self.revision]
        return {
            id_
            for change, end in zip(self.changes, ends, strict=True)
            if end > revision
            for id_ in change.clusters
        }


class KeptGroups:
    """`latest` is replaced whole, so the event loop may read it without the lock."""

    def __init__(self) -> None:
        self.latest: Remembered | None = None
        self.lock = threading.Lock()

    def at(self, revision: int) -> GroupMessages | None:
        latest = self.latest
        return latest.groups if latest is not None and latest.revision == revision else None

    def note_commit(self, revision: int, clusters: Collection[str], groups: GroupMessages) -> None:
        """Keep the groups that a write has computed, so that the next request need not compute them again."""
        with self.lock:
            if self.latest is not None and self.latest.revision == revision - 1:
                self.latest = self.latest.after(clusters, revision, groups)
