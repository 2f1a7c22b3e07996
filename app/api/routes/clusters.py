"""Routes that show clusters and correct their histories."""

from functools import partial
from typing import Annotated

from fastapi import Query, Request, Response

from app.api.access import guarded_router
from app.api.parsing import invalid
from app.api.responses import as_json
from app.api.runner import Pool, runner
from app.api.schemas.clusters import Cluster, ClusterPage, ClusterQuery, IdQuery, OneClusterQuery
from app.api.schemas.shared import ModelName
from app.transactions import clusters
from gbmixed_core.cohort import Worklist

reading = guarded_router("read", "Clusters")
writing = guarded_router("write", "Clusters")
managing = guarded_router("admin", "Clusters")


@reading.get("/models/{name}/clusters", response_model=ClusterPage)
async def list_clusters(
    request: Request, name: ModelName, query: Annotated[ClusterQuery, Query()]
) -> Response:
    """The clusters' states. With `horizon` it is a worklist: each has a forecast to sort by.

    A worklist leaves out the clusters whose event has happened.
    """
    asked = Worklist(query.horizon, query.threshold, query.sort, query.as_of, query.seen_since)
    options = query.model_dump(exclude=set(vars(asked)))
    pool: Pool = "read" if asked == Worklist() else "slow"
    listing = partial(clusters.page, name=name, asked=asked, **options)
    return as_json(await runner(request).read(request, pool, listing))


@reading.get("/models/{name}/cluster", response_model=Cluster)
async def get_cluster_by_query(
    request: Request, name: ModelName, query: Annotated[OneClusterQuery, Query()]
) -> Response:
    """One cluster's state, with its history."""
    _require_one_id(request)
    return as_json(
        await runner(request).run("read", clusters.one, name, query.version, query.marker, query.id)
    )


@managing.delete("/models/{name}/cluster", status_code=204, response_class=Response)
async def erase_cluster_by_query(
    request: Request, name: ModelName, query: Annotated[IdQuery, Query()]
) -> None:
    """Erase a cluster's history, its states, the stored answers that name it, and its text in any version."""
    _require_one_id(request)
    await runner(request).run("write", clusters.erase, request.scope["caller"], name, query.id)


@writing.delete("/models/{name}/observations/{id}", status_code=204, response_class=Response)
async def withdraw_observation(request: Request, name: ModelName, id: int) -> None:
    """Withdraw a wrong entry. Its cluster's state is computed again without it."""
    await runner(request).run("write", clusters.withdraw, request.scope["caller"], name, id)


def _require_one_id(request: Request) -> None:
    """FastAPI would take the last, and a caller who listed several would believe them all erased."""
    if len(request.query_params.getlist("id")) > 1:
        raise invalid("A request takes one id. Send a request for each cluster", "id")
