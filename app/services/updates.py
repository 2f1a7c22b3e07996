"""The states that new visits lead to: for /blup to store, or for one request alone."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from app.db import histories
from app.db.database import Connection
from app.db.states import Cached, of_clusters
from app.services import groups, sources, states
from app.services.definition import Stored
from app.services.long_histories import LONG_HISTORY, LongHistories, LongHistory, fingerprints
from app.services.served import ServedModel
from app.services.visits import Visits
from gbmixed_core.mixed.inference import (
    CohortState,
    EvaluatedHistory,
    GroupMessages,
    State,
    check_level_limit,
    check_visits,
    cluster_states,
    impossible_warnings,
    outlier_warnings,
    visit_level_warnings,
)
from gbmixed_core.tables import Rows, Target, rows_named

_FEW_VISITS = 100  # more are not worth putting into a kept history one by one


class Update(NamedTuple):
    states: Mapping[str, State]  # of the visits' clusters, and of any others that those have moved
    groups: GroupMessages
    revisions: dict[str, int]  # before the visits, of those of their clusters that had a history
    n_covered: int
    warnings: list[list[str]]  # for each request
    long_history: LongHistory | None  # to keep, if the visits are stored


class _Joined(NamedTuple):
    """The visits of several requests, as in `Visits`."""

    rows: Rows
    y: Target
    clusters: list[str]
    stored: list[Stored]


class _Extended(NamedTuple):
    """Histories with the visits added."""

    states: Mapping[str, State]
    earlier: np.ndarray  # the fingerprints of the observations from before the visits
    long_history: LongHistory | None


def update_with(
    connection: Connection,
    kept: LongHistories,
    served: ServedModel,
    requests: Sequence[Visits],
    remedy_for_repeat: str,
    cached: Mapping[str, Cached] | None = None,
) -> Update:
    """The states and warnings that these requests' visits lead to. Nothing is stored.

    No two requests may share a cluster. `cached` holds their clusters' entries, if the caller has read them.
    """
    visits = _joined(requests)
    if cached is None:
        cached = of_clusters(connection, served.model_id, served.version, visits.clusters)
    cached = {cluster: cached[cluster] for cluster in visits.clusters if cluster in cached}
    revisions = {cluster: entry.revision for cluster, entry in cached.items()}
    known = groups.current(connection, served)
    before = known.states(states.completed(connection, served, known, cached))

    changed = [*visits.clusters, *known.linked_to(visits.clusters, visits.rows, visits.y)]
    long_history = kept.get(served.model_id, changed[0], served.job_id, revisions.get(changed[0]))
    extended = None
    if long_history and len(changed) == 1:
        extended = _from_memory(served, long_history, visits, known)
    if extended is None:
        extended = _from_database(connection, served, visits, known, changed)

    check = check_visits(served.model, visits.rows, visits.y, before)
    is_repeat = _are_among(fingerprints(visits.stored), extended.earlier)
    warnings, first = [], 0
    for request in requests:
        rows = slice(first, first + len(request.rows))
        first = rows.stop
        of_values = [
            *outlier_warnings(served.model.schema, check.is_outlier[rows]),
            *impossible_warnings(check.is_impossible[rows]),
        ]
        warnings.append(_warnings(served, request, before, of_values, is_repeat[rows], remedy_for_repeat))
    after = extended.states
    return Update(after, known.updated(after), revisions, check.n_covered, warnings, extended.long_history)


def _joined(requests: Sequence[Visits]) -> _Joined:
    return _Joined(
        rows=reduce(Rows.followed_by, (request.rows for request in requests)),
        y=reduce(Target.followed_by, (request.y for request in requests)),
        clusters=[cluster for request in requests for cluster in request.clusters],
        stored=[observation for request in requests for observation in request.stored],
    )


def _from_memory(
    served: ServedModel, history: LongHistory, visits: _Joined, known: GroupMessages
) -> _Extended | None:
    """One cluster's kept history with the visits added, or None if it must be read anew."""
    if len(visits.rows) > _FEW_VISITS:
        return None
    as_read_back = served.definition.unpack([visits.stored]).encode(served.model.schema)
    evaluated = history.evaluated.with_visits(*as_read_back)
    if evaluated is None:
        return None
    check_level_limit(served.model, evaluated.cluster.rows(), evaluated.cluster.target, visits.clusters)
    longer = LongHistory(evaluated, np.concatenate([history.fingerprints, fingerprints(visits.stored)]))
    return _Extended(evaluated.state(known.priors_without(visits.clusters)), history.fingerprints, longer)


def _from_database(
    connection: Connection, served: ServedModel, visits: _Joined, known: GroupMessages, changed: Sequence[str]
) -> _Extended:
    """The `changed` clusters' stored histories with the visits added. A single long one is to be kept."""
    earlier = histories.of_clusters(connection, served.model_id, changed)
    observations = [*earlier, *visits.stored]
    rows, y = served.definition.unpack([observations]).encode(served.model.schema)
    check_level_limit(served.model, rows, y, visits.clusters)
    if len(changed) > 1 or len(observations) < LONG_HISTORY:
        computed = cluster_states(served.model, rows, y, known.priors_without(changed))
        return _Extended(computed, fingerprints(earlier), None)
    history = LongHistory(EvaluatedHistory.of(served.model, rows, y), fingerprints(observations))
    state = history.evaluated.state(known.priors_without(changed))
    return _Extended(state, history.fingerprints[: len(earlier)], history)


def _are_among(new: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """`np.isin(new, earlier)`, without sorting a long history to look for one visit in it."""
    return np.isin(new, earlier[np.isin(earlier, new)])


def _warnings(
    served: ServedModel,
    visits: Visits,
    before: CohortState,
    of_values: list[str],
    is_repeat: np.ndarray,
    remedy_for_repeat: str,
) -> list[str]:
    schema = served.model.schema
    warnings = [
        *visits.rows.warnings,
        *visit_level_warnings(schema, visits.rows, before),
        *of_values,
    ]
    if schema.time is not None and is_repeat.any():
        warnings.append(
            f"The history already holds the visit in {rows_named(np.flatnonzero(is_repeat))}, which now "
            f"counts twice. {remedy_for_repeat}"
        )
    return sources.all_warnings(visits.table, warnings)
