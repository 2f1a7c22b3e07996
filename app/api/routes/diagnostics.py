"""Routes that show what a version has learned."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Annotated

import orjson
from fastapi import Query, Request, Response

from app.api.access import guarded_router
from app.api.receiving import BufferedRequest
from app.api.responses import as_json
from app.api.runner import runner
from app.api.schemas.diagnostics import (
    AverageEffect,
    ComponentQuery,
    DependenceQuery,
    EffectQuery,
    GroupPage,
    GroupQuery,
    GroupSearch,
    Importance,
    PartialDependence,
    Summary,
    SummaryQuery,
    Trace,
)
from app.api.schemas.shared import GroupColumn, ModelName, OutcomeQuery, VersionQuery
from app.transactions import diagnostics
from app.transactions.context import Answer, Service
from gbmixed_core.tables.values import for_search

_LARGE_HISTORY = 100_000  # rows

reading = guarded_router("read", "Diagnostics")


@reading.get("/models/{name}/summary", response_model=Summary)
async def summary(request: Request, name: ModelName, query: Annotated[SummaryQuery, Query()]) -> Response:
    """The data, the choices, the variance components, any coefficients, validation and warnings."""
    return as_json(await runner(request).run("slow", diagnostics.summary, name, **query.model_dump()))


@reading.get("/models/{name}/importance", response_model=Importance)
async def importance(
    request: Request, name: ModelName, query: Annotated[ComponentQuery, Query()]
) -> Response:
    """Each feature's share of the selections and of the gain, in the mean, in G, in R or in the risk."""
    return as_json(await runner(request).run("read", diagnostics.importance, name, **query.model_dump()))


@reading.get("/models/{name}/partial-dependence", response_model=PartialDependence)
async def partial_dependence(
    request: Request, name: ModelName, query: Annotated[DependenceQuery, Query()]
) -> Response:
    """A component as one feature varies, averaged over the history."""
    return await _from_history(request, diagnostics.partial_dependence, name, query)


@reading.get("/models/{name}/trace", response_model=Trace)
async def trace(request: Request, name: ModelName, query: Annotated[OutcomeQuery, Query()]) -> Response:
    """The log-likelihood, MSE, mean G and mean R after each round of the fit."""
    return as_json(await runner(request).run("read", diagnostics.trace, name, **query.model_dump()))


@reading.get("/models/{name}/average-effect", response_model=AverageEffect)
async def average_effect(
    request: Request, name: ModelName, query: Annotated[EffectQuery, Query()]
) -> Response:
    """The mean of `/ite` over the history, by subgroup too, and how much the effect differs between clusters.

    It is computed when first asked for, and again after the history changes.
    """
    return await _from_history(request, diagnostics.average_effect, name, query)


@reading.get("/models/{name}/groups/{column:path}", response_model=GroupPage)
async def group_effects(
    request: Request, name: ModelName, column: GroupColumn, query: Annotated[GroupSearch, Query()]
) -> Response:
    """The effect of each level of one of `groups`, such as each site, with every visit so far counted."""
    listing = GroupQuery(**query.model_dump(exclude={"contains"}))
    if not query.contains:
        return await _from_history(request, diagnostics.group_effects, name, listing, column=column)
    # A search comes with each keystroke, so all of them filter one cached list of every level.
    listing = listing.model_copy(update={"limit": sys.maxsize, "offset": 0})
    every_level = await _from_history(request, diagnostics.group_effects, name, listing, column=column)
    if every_level.status_code != 200:
        return every_level
    return await runner(request).run("slow", _search_levels, bytes(every_level.body), query)


def _search_levels(_: Service, every_level: bytes, query: GroupSearch) -> Response:
    answer, wanted = orjson.loads(every_level), for_search(query.contains)
    found = [item for item in answer["items"] if wanted in for_search(item["group"])]
    items = found[query.offset : query.offset + query.limit]
    return as_json(
        answer | {"items": items, "total": len(found), "limit": query.limit, "offset": query.offset}
    )


async def _from_history(
    request: Request, work: Callable[..., Answer], name: str, query: VersionQuery, **in_path: str
) -> Response:
    cache_key = await runner(request).run("read", diagnostics.cache_key, name, query.version)
    query = query.model_copy(update={"version": cache_key.version})  # the active one may change meanwhile
    return await runner(request).answer_cached(
        request,
        key=(cache_key, work, query.model_dump_json(), *in_path.values()),
        handler=partial(_compute, partial(work, **in_path), name, query),
        large=cache_key.n_observations > _LARGE_HISTORY,
    )


def _compute(
    work: Callable[..., Answer], name: str, query: VersionQuery, service: Service, _: BufferedRequest
) -> Response:
    return as_json(work(service, name, **query.model_dump()))
