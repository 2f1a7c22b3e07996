"""Looking at clusters, and correcting their histories."""

from contextlib import suppress

from app.db import histories
from app.db.database import Connection, Record
from app.errors import ConflictError, NotFoundError, UnavailableError
from app.store import sql_store
from app.store.definition import is_storable
from app.store.refresh import refresh_states
from app.store.served import require_model
from app.transactions.context import Answer, Caller, Service
from gbmixed_core.cohort import Removal, Worklist
from gbmixed_core.findings import as_answer
from gbmixed_core.mixed.fitted import MixedModel
from gbmixed_core.mixed.inference import CohortState, Result, describe_state
from gbmixed_core.tables import Description
from gbmixed_core.tables.ids import join_id, split_id
from gbmixed_core.tables.reading import read_id
from gbmixed_core.tables.values import for_search, is_missing


def page(
    service: Service,
    name: str,
    asked: Worklist,
    version: int | None,
    prefix: str,
    contains: str,
    marker: str | None,
    include_latest: bool,
    limit: int,
    offset: int,
) -> Answer:
    """One page of the clusters' states, with forecasts and in the order that `asked` calls for."""
    with service.database.read() as connection:
        cohort, store = service.cohort(connection, name, version)
        cohort = cohort.about(marker)
        model, outcome, asked = store.record, cohort.outcome, asked.checked(cohort)
        if asked.sort or contains or asked.names_needed(cohort.model, outcome.schema.target):
            ids, wanted = histories.cluster_ids(connection, model.id, prefix), for_search(contains)
            ids = [cluster for cluster in ids if wanted in for_search(cluster)] if wanted else ids
            if asked.as_of is not None and outcome.schema.groups and cohort.has_visits_after(asked.as_of):
                cohort = cohort.at_time(asked.as_of, ids)  # for the groups' levels as they stood then
            ranks = service.ranker.ranks(store, asked, cohort.groups, ids)
            listed = asked.listed(cohort.model, ids, ranks)
            ids, total = asked.page(listed, ranks, offset, limit), len(listed)
        else:
            ids = histories.cluster_ids(connection, model.id, prefix, limit, offset)
            total = histories.count_clusters(connection, model.id, prefix) if prefix else model.n_clusters
        if asked.as_of is not None and cohort.as_of is None:
            cohort = cohort.at_time(asked.as_of, ids)
        states = cohort.states(ids)
        forecasts = asked.forecasts(cohort, ids) if asked.has_forecasts else Result({})
        endings = cohort.endings(ids).records() if ids and cohort.model.event else [{}] * len(ids)
        observations = histories.of_clusters(connection, model.id, ids) if include_latest else []
    shown = {
        cluster: [one for one in rows if not is_missing(one["row"][outcome.schema.target])] or rows
        for cluster, rows in store.served.definition.shown(observations, asked.as_of).items()
    }
    first, latest = ({cluster: visits[end] for cluster, visits in shown.items()} for end in (0, -1))
    items = [
        show_state(outcome, cluster, states)
        | {"first": first.get(cluster), "latest": latest.get(cluster), **ending, **forecast}
        for cluster, ending, forecast in zip(
            ids, endings, forecasts.records() or [{}] * len(ids), strict=True
        )
    ]
    answer = {**store.served.identity, "items": items, "total": total, "limit": limit, "offset": offset}
    return answer | as_answer(forecasts.findings) if asked.has_forecasts else answer


def one(service: Service, name: str, version: int | None, marker: str | None, given_id: str) -> Answer:
    """A cluster's state and its whole history."""
    with service.database.read() as connection:
        cohort, store = service.cohort(connection, name, version)
        cohort, cluster = cohort.about(marker), _stored_id(store.record, given_id)
        if not (observations := histories.of_clusters(connection, store.record.id, [cluster])):
            raise _no_such_cluster(name)
        states = cohort.states([cluster])
        ending = cohort.endings([cluster]).records()[0] if cohort.model.event else {}
    history = store.served.definition.shown(observations)[cluster]
    return {
        **store.served.identity,
        **show_state(cohort.outcome, cluster, states),
        **ending,
        "history": history,
    }


def show_state(model: MixedModel, cluster: str, states: CohortState) -> Answer:
    if cluster not in states:
        return {
            "cluster": cluster,
            "n_observations": 0,
            "effects": {},
            "covariance": [],
            "prior_covariance": [],
        }
    state = describe_state(model, cluster, states)
    return vars(state) | {
        "covariance": state.covariance.tolist(),
        "prior_covariance": state.prior_covariance.tolist(),
    }


def withdraw(service: Service, caller: Caller, name: str, observation_id: int) -> None:
    with service.database.write() as connection:
        model = require_model(connection, name, lock=True)
        if (cluster := histories.cluster_of(connection, model.id, observation_id)) is None:
            raise NotFoundError(f"Model {name!r} has no observation {observation_id}.")
        removal = _remove(service, connection, model, cluster, observation_id)
        caller.record(connection, "withdraw_observation", name, observation_id=observation_id)
    _after_removal(service, model, cluster, removal)


def erase(service: Service, caller: Caller, name: str, given_id: str) -> None:
    """Leave the cluster's id in no table, and its text in no version."""
    with service.database.write() as connection:
        model = require_model(connection, name, lock=True)
        cluster = _stored_id(model, given_id)
        removal = _remove(service, connection, model, cluster, None)
        if not removal.n_observations:
            raise _no_such_cluster(name)
        caller.record(connection, "erase_cluster", name, n_observations=removal.n_observations)
    _after_removal(service, model, cluster, removal)


def _remove(
    service: Service, connection: Connection, model: Record, cluster: str, observation: int | None
) -> Removal:
    if model.active_version is None:  # so there is no cohort yet, and no state that could be outdated
        return sql_store.remove(connection, model, cluster, observation)
    cohort, _ = service.cohort(connection, model.name, None)
    return cohort.remove(cluster, observation)


def _after_removal(service: Service, model: Record, cluster: str, removal: Removal) -> None:
    """Compute the outdated states after the commit, so that no other write waits for that.

    Until they are cached, a request computes those that it needs.
    """
    if removal.outdated and model.active_version:
        with suppress(UnavailableError, NotFoundError, ConflictError):
            refresh_states(service.database, service.served(model.name, model.active_version), removal)
    if cluster not in removal.outdated:  # since nothing is left of it
        service.database.scrub()


def _stored_id(model: Record, text: str) -> str:
    """The id that `text` would be in a row. Text that could be no stored id is not found."""
    n_parts = len(Description(**model.definition["description"]).id_columns)
    if (cluster := join_id(list(map(read_id, split_id(text, n_parts))) or [None])) is None or not is_storable(
        cluster
    ):
        raise _no_such_cluster(model.name)
    return cluster


def _no_such_cluster(model_name: str) -> NotFoundError:
    return NotFoundError(
        f"Model {model_name!r} has no cluster with that id. GET /models/{model_name}/clusters lists them."
    )
