"""Predictions, effects and explanations. They read, and never write."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from app.db.states import glance
from app.files import Table
from app.services import sources, states
from app.services.context import Answer, Service
from app.services.served import Served, require_model
from app.services.sources import Inline, Source
from gbmixed_core import diagnostics, inference
from gbmixed_core.data import Rows
from gbmixed_core.effects import individual_effects
from gbmixed_core.errors import InputError
from gbmixed_core.inference import State

_FEW_ROWS = 16


@dataclass(frozen=True)
class Question:
    model: str
    version: int | None
    source: Source
    without_treatment: bool = False  # whether the rows may leave it out


class Inputs(NamedTuple):
    served: Served
    table: Table
    rows: Rows
    states: Mapping[str, State]


def predict(inputs: Inputs, level: float, interval: str) -> Answer:
    served, table, rows, known = inputs
    result = inference.predict(served.model, rows, known, level=level, interval=interval)
    warnings = sources.all_warnings(table, result.warnings)
    return {**served.heading, "level": level, "predictions": result.records(), "warnings": warnings}


def effects(inputs: Inputs, level: float, control: Any, treated: Any, residual_correlation: float) -> Answer:
    served, table, rows, known = inputs
    result = individual_effects(
        served.model,
        rows,
        known,
        level=level,
        control=sources.read_arm(control, served.definition),
        treated=sources.read_arm(treated, served.definition),
        residual_correlation=residual_correlation,
    )
    warnings = sources.all_warnings(table, result.warnings)
    return {**served.heading, "level": level, "effects": result.records(), "warnings": warnings}


def explain(inputs: Inputs) -> Answer:
    served, table, rows, known = inputs
    result = diagnostics.explain(served.model, rows, known)
    warnings = sources.all_warnings(table, result.warnings)
    return {**served.heading, "explanations": result.records(), "warnings": warnings}


def gather(service: Service, question: Question) -> Inputs:
    with service.database.read() as connection:
        served = service.cache.get(connection, require_model(connection, question.model), question.version)
        table, rows = _encode(service, served, question)
        ids = [cluster for cluster in rows.names if cluster and sources.is_storable(cluster)]
        return Inputs(served, table, rows, states.current(connection, served, ids))


async def gather_at_a_glance(service: Service, question: Question) -> Inputs | None:
    """The usual request, a few rows of one cluster for a model in memory, costs a single query.

    That query also confirms the version, so the answer is as fresh as any other. None leaves it to `gather`.
    """
    source = question.source
    few = isinstance(source, Inline) and isinstance(source.data, list) and len(source.data) <= _FEW_ROWS
    if not few or (served := service.cache.guess(question.model, question.version)) is None:
        return None
    try:
        table, rows = _encode(service, served, question)
    except InputError:
        return None  # the guess may be out of date
    cluster, *others = rows.names
    if others or not (cluster is None or sources.is_storable(cluster)):
        return None
    found = await glance(service.database, question.model, question.version, cluster)
    if found is None or found[0] != served.job_id:
        return None
    _, revision, state = found
    if cluster is None or revision is None:
        return Inputs(served, table, rows, {})
    return Inputs(served, table, rows, {cluster: State.from_bytes(state)}) if state else None


def _encode(service: Service, served: Served, question: Question) -> tuple[Table, Rows]:
    schema = served.model.schema
    known = served.inputs_but_treatment if question.without_treatment else served.inputs
    table = sources.read_as_trained(question.source, service.settings, schema.description.cluster, known)
    with sources.rows_as_in_file(table):
        return table, schema.encode(table.columns, without_treatment=question.without_treatment)
