"""What a version has learned, and the average effect and the groups' effects in a model's history."""

import math
from contextlib import suppress
from dataclasses import asdict
from operator import itemgetter
from typing import NamedTuple

from app.db import histories
from app.errors import ConflictError, NotFoundError
from app.services import groups, sources
from app.services.context import Answer, Service
from app.services.served import ServedModel, require_model, require_ready
from gbmixed_core import diagnostics, effects
from gbmixed_core.errors import InputError
from gbmixed_core.mixed.inference import group_number, level_effects, with_level_names
from gbmixed_core.tables import Rows, Target

_ROWS_SAMPLED = 100_000  # of a long history, for an average that a sample gives well enough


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


def summary(service: Service, name: str, version: int | None, level: float) -> Answer:
    served, history = _served(service, name, version), None
    if diagnostics.summary_needs_history(served.model):
        with suppress(ConflictError):  # every cluster was erased, and the summary says what it lacks
            served, rows, target = _history(service, name, version, _ROWS_SAMPLED)
            history = rows, target
    values = diagnostics.summarise(served.model, level, history)
    return {**served.identity, "text": diagnostics.summary_text(served.model, values), **values}


def importance(service: Service, name: str, version: int | None, component: str) -> Answer:
    served = _served(service, name, version)
    result = diagnostics.importance(served.model, component)
    return {
        **served.identity,
        "component": component,
        "importance": result.records(),
        "warnings": result.warnings,
    }


def trace(service: Service, name: str, version: int | None) -> Answer:
    served = _served(service, name, version)
    result = diagnostics.trace(served.model)
    return {**served.identity, "rounds": result.records(), "warnings": result.warnings}


def partial_dependence(
    service: Service, name: str, version: int | None, component: str, feature: str, grid_size: int
) -> Answer:
    served, rows, target = _history(service, name, version, _ROWS_SAMPLED)
    result = diagnostics.partial_dependence(served.model, rows, target, feature, component, grid_size)
    about = {"component": component, "feature": feature}
    return {**served.identity, **about, "points": result.records(), "warnings": result.warnings}


def average_effect(
    service: Service,
    name: str,
    version: int | None,
    level: float,
    control: str | None,
    treated: str | None,
    by: str | None,
) -> Answer:
    served, rows, y = _history(service, name, version, math.inf)
    control, treated = (sources.read_arm(arm, served.definition) for arm in (control, treated))
    average = effects.average_effect(served.model, rows, y, level, control, treated, by)
    return {**served.identity, **asdict(average)}


def group_effects(
    service: Service,
    name: str,
    version: int | None,
    column: str,
    level: float,
    sort: str,
    limit: int,
    offset: int,
) -> Answer:
    with service.database.read() as connection:
        served = service.cache.get(connection, require_model(connection, name), version)
        try:
            group_number(served.model.schema, column)
        except InputError as error:
            raise NotFoundError(str(error)) from None
        known = groups.current(connection, served)
        result = level_effects(known, column, level)
        named = histories.of_clusters(connection, served.model_id, known.clusters_at(result.columns["group"]))
    items = []
    if named:
        rows, _ = served.definition.unpack([named]).encode(served.model.schema)
        items = with_level_names(result, rows.level_names).records()
    if sort != "group":
        items.sort(key=itemgetter("estimate"), reverse=sort.startswith("-"))
    page = {"items": items[offset : offset + limit], "total": len(items), "limit": limit, "offset": offset}
    return {**served.identity, "column": column, "level": level, **page}


def _served(service: Service, name: str, version: int | None) -> ServedModel:
    with service.database.read() as connection:
        return service.cache.get(connection, require_model(connection, name), version)


def _history(
    service: Service, name: str, version: int | None, most_rows: float
) -> tuple[ServedModel, Rows, Target]:
    """The whole history, or evenly spaced clusters from it if it has more than `most_rows`."""
    with service.database.read() as connection:
        model = require_model(connection, name)
        served = service.cache.get(connection, model, version)
        if not model.n_observations:
            raise ConflictError(f"This is computed from the history, and model {name!r} has none left.")
        if model.n_observations <= most_rows:
            history = served.definition.unpack(histories.of_model(connection, model.id))
        else:
            ids = histories.cluster_ids(connection, model.id)[:: math.ceil(model.n_observations / most_rows)]
            history = served.definition.unpack([histories.of_clusters(connection, model.id, ids)])
    return served, *history.encode(served.model.schema)
