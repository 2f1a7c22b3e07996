"""The order of a worklist."""

import re
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from app.db import histories
from app.db.database import Connection, Record
from app.services import groups, states
from app.services.served import ServedModel
from app.services.snapshots import OutlookRequest, Snapshot, SnapshotCache
from app.services.worklist import Worklist
from gbmixed_core.forecasting import ClusterForecasts, forecast_ahead
from gbmixed_core.mixed.inference import GroupMessages

# The states of this many clusters are read and forecast in about a tenth of a second. More need a snapshot.
_MOST_READ_AFRESH = 5_000
_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?")
_EXACT_DIGITS = 15  # a float tells apart any two numbers of up to this many digits


class Listing(NamedTuple):
    """The `total` clusters whose ids start with `prefix`, as one transaction sees them."""

    connection: Connection
    model: Record
    served: ServedModel
    worklist: Worklist
    prefix: str
    total: int


def sorted_ids(listing: Listing, snapshots: SnapshotCache) -> list[str]:
    """All the listed ids in the worklist's order. Ties go by id, whichever way the list runs."""
    worklist = listing.worklist
    if not worklist.sorts_by_forecast:
        ids = _in_id_order(_stored_ids(listing))
        return ids[::-1] if worklist.is_descending else ids
    if listing.total > _MOST_READ_AFRESH:
        by_cluster = _values_from_snapshot(listing, snapshots)
    else:
        by_cluster = _values_from_database(listing, _stored_ids(listing))
    ids = _in_id_order([cluster for cluster in by_cluster if cluster.startswith(listing.prefix)])
    values = np.array([by_cluster[cluster] for cluster in ids])
    order = np.argsort(-values if worklist.is_descending else values, kind="stable")
    return [ids[position] for position in order.tolist()]


def _stored_ids(listing: Listing) -> list[str]:
    return histories.cluster_ids(listing.connection, listing.model.id, listing.prefix)


def _in_id_order(ids: Sequence[str]) -> list[str]:
    """Sorted as numbers if all are numbers, and otherwise as text."""
    as_text = sorted(ids)
    if not all(map(_NUMBER.fullmatch, ids)):
        return as_text
    are_short = max(map(len, ids), default=0) <= _EXACT_DIGITS
    return sorted(as_text, key=float) if are_short else sorted(as_text, key=Decimal)


def _values_from_database(listing: Listing, ids: Sequence[str]) -> dict[str, float]:
    if not ids:
        return {}
    known = groups.current(listing.connection, listing.served)
    table = states.table_to_forecast(listing.connection, listing.served, known, ids)
    outlook = forecast_ahead(listing.served.model, table, known.levels, listing.worklist.horizon)
    return dict(zip(table.ids, _sort_values(outlook, listing.worklist).tolist(), strict=True))


def _values_from_snapshot(listing: Listing, snapshots: SnapshotCache) -> dict[str, float]:
    """The sort value of every listed cluster, and perhaps of others. Only changed clusters are read."""
    known = groups.current(listing.connection, listing.served)
    # A visit anywhere may move every cluster in its groups, so those forecasts last for one revision.
    request = OutlookRequest(listing.worklist.horizon, listing.model.revision if known.levels else None)
    snapshot, changed = _recent_snapshot(listing, snapshots, known, request)
    outlooks = snapshot.outlooks(known, request)
    values = np.concatenate([_sort_values(outlook, listing.worklist) for outlook in outlooks])
    by_cluster = dict(zip(snapshot.ids, values.tolist(), strict=True))
    by_cluster |= _values_from_database(listing, changed)
    if len(by_cluster) > listing.model.n_clusters:  # some were erased after the snapshot
        return {cluster: by_cluster[cluster] for cluster in _stored_ids(listing)}
    return by_cluster


def _recent_snapshot(
    listing: Listing, snapshots: SnapshotCache, known: GroupMessages, request: OutlookRequest
) -> tuple[Snapshot, list[str]]:
    """A snapshot since which few clusters have changed, made anew if need be, and those clusters' ids."""
    connection, model, served = listing.connection, listing.model, listing.served
    snapshot = snapshots.get(served.job_id)
    # A transaction that began later than this one may have left a newer snapshot than this one can use.
    if snapshot is not None and snapshot.revision <= model.revision:
        changed = histories.changed_since(connection, model.id, snapshot.revision)
        if len(changed) <= _MOST_READ_AFRESH:
            return snapshot, changed
    tables = states.all_to_forecast(connection, served, known)
    snapshot = Snapshot(model.revision, tables, known, request)
    snapshots.keep(served.job_id, snapshot)
    return snapshot, []


def _sort_values(outlook: ClusterForecasts, worklist: Worklist) -> np.ndarray:
    if worklist.key == "risk":
        assert worklist.threshold is not None
        return outlook.probability_above(worklist.threshold)
    return outlook.estimate - outlook.latest if worklist.key == "change" else outlook.estimate
