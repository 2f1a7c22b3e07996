"""What a version has learned, and the average effect and the groups' effects in a model's history."""

from dataclasses import asdict, replace
from operator import itemgetter
from typing import NamedTuple

from app.errors import NotFoundError
from app.store.served import require_model, require_ready
from app.transactions.context import Answer, Service
from gbmixed_core import diagnostics
from gbmixed_core.errors import InputError
from gbmixed_core.findings import as_answer
from gbmixed_core.mixed.inference import group_number


class CacheKey(NamedTuple):
    """Two answers computed from the history under the same key are the same."""

    job_id: str
    version: int
    revision: int
    n_observations: int


def cache_key(service: Service, name: str, version: int | None) -> CacheKey:
    with service.database.read() as connection:
        model = require_model(connection, name)
        ready = require_ready(connection, model, version)
    return CacheKey(ready.job_id, ready.number, model.revision, model.n_observations)


def summary(service: Service, name: str, version: int | None, marker: str | None, level: float) -> Answer:
    served = service.served(name, version)
    values = diagnostics.summarise(served.model.outcome(marker), level)
    return {**served.identity, **values, **as_answer(values["findings"])}


def importance(
    service: Service, name: str, version: int | None, marker: str | None, component: str
) -> Answer:
    with service.database.read() as connection:
        cohort, store = service.cohort(connection, name, version)
    result = cohort.about(marker).importance(component)
    about = {**store.served.identity, "component": component}
    return {**about, "importance": result.records(), **as_answer(result.findings)}


def trace(service: Service, name: str, version: int | None, marker: str | None) -> Answer:
    served = service.served(name, version)
    result = diagnostics.trace(served.model.outcome(marker))
    return {**served.identity, "rounds": result.records(), **as_answer(result.findings)}


def partial_dependence(
    service: Service,
    name: str,
    version: int | None,
    marker: str | None,
    component: str,
    feature: str,
    grid_size: int,
) -> Answer:
    with service.database.read() as connection:
        cohort, store = service.cohort(connection, name, version)
        cohort = cohort.about(marker).with_history(is_sample_enough=True)
    result = cohort.partial_dependence(feature, component, grid_size)
    about = {**store.served.identity, "component": component, "feature": feature}
    return {**about, "points": result.records(), **as_answer(result.findings)}


def average_effect(
    service: Service,
    name: str,
    version: int | None,
    marker: str | None,
    level: float,
    control: str | None,
    treated: str | None,
    by: str | None,
) -> Answer:
    with service.database.read() as connection:
        cohort, store = service.cohort(connection, name, version)
        cohort = cohort.about(marker).with_history()
    average = cohort.average_effect(level, control, treated, by)
    return {**store.served.identity, **asdict(replace(average, findings=[])), **as_answer(average.findings)}


def group_effects(
    service: Service,
    name: str,
    version: int | None,
    marker: str | None,
    column: str,
    level: float,
    sort: str,
    limit: int,
    offset: int,
) -> Answer:
    with service.database.read() as connection:
        cohort, store = service.cohort(connection, name, version)
        try:
            group_number(cohort.outcome.schema, column)
        except InputError as error:
            raise NotFoundError(str(error)) from None
        items = cohort.about(marker).group_effects(column, level).records()
    if sort != "group":
        items.sort(key=itemgetter("estimate"), reverse=sort.startswith("-"))
    page = {"items": items[offset : offset + limit], "total": len(items), "limit": limit, "offset": offset}
    return {**store.served.identity, "column": column, "level": level, **page}
