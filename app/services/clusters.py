"""Looking at clusters."""

from app.db import histories
from app.services import groups, ranking, states, worklist
from app.services.cluster_ids import id_from_url, no_such_cluster
from app.services.context import Answer, Service
from app.services.definition import CLUSTER
from app.services.served import require_model
from app.services.worklist import Worklist


def page(
    service: Service,
    name: str,
    asked: Worklist,
    version: int | None,
    prefix: str,
    include_latest: bool,
    limit: int,
    offset: int,
) -> Answer:
    """One page of the clusters' states, with forecasts and in the order that `asked` calls for."""
    with service.database.read() as connection:
        model = require_model(connection, name)
        served = service.cache.get(connection, model, version)
        asked = worklist.checked(served, asked)
        total = histories.count_clusters(connection, model.id, prefix) if prefix else model.n_clusters
        if asked.sort is None:
            ids = histories.cluster_ids(connection, model.id, prefix, limit, offset)
        else:
            listing = ranking.Listing(connection, model, served, asked, prefix, total)
            ids = ranking.sorted_ids(listing, service.snapshots)[offset : offset + limit]
        known = groups.states_of(connection, served, ids, to_forecast=asked.has_forecasts)
        observations = histories.of_clusters(connection, model.id, ids) if include_latest else []
    in_order = served.definition.in_order(observations)
    latest = {observation[CLUSTER]: observation for observation in in_order}  # the last of each stays
    items = [
        states.show(served, cluster, known)
        | {"latest": served.definition.show(latest[cluster]) if include_latest else None}
        for cluster in ids
    ]
    answer: Answer = {**served.identity, "items": items, "total": total, "limit": limit, "offset": offset}
    if asked.has_forecasts:
        forecasts, answer["warnings"] = worklist.forecasts(served, asked, known)
        answer["items"] = [item | {"forecast": forecasts[id_]} for id_, item in zip(ids, items, strict=True)]
    return answer


def one(service: Service, name: str, version: int | None, given_id: str) -> Answer:
    """A cluster's state and its whole history."""
    with service.database.read() as connection:
        served = service.cache.get(connection, require_model(connection, name), version)
        cluster = id_from_url(name, given_id)
        known = groups.states_of(connection, served, [cluster])
        if cluster not in known:
            raise no_such_cluster(name)
        observations = histories.of_clusters(connection, served.model_id, [cluster])
    history = [
        served.definition.show(observation) for observation in served.definition.in_order(observations)
    ]
    return {**served.identity, **states.show(served, cluster, known), "history": history}
