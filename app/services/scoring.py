"""Predictions, effects and explanations. They read, and never write."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from app.db.states import look_up
from app.files import AsTrained, Table
from app.services import sources, states
from app.services.context import Answer, Service
from app.services.served import ServedModel, require_model
from app.services.sources import Inline, Source
from gbmixed_core import diagnostics, inference
from gbmixed_core.data import Rows
from gbmixed_core.effects import individual_effects
from gbmixed_core.errors import InputError
from gbmixed_core.inference import State

_FEW_ROWS = 16


@dataclass(frozen=True)
class ScoringRequest:
    model: str
    version: int | None
    source: Source
    without_treatment: bool = False  # whether the rows may leave it out


class ScoringInputs(NamedTuple):
    served: ServedModel
    table: Table
    rows: Rows
    states: Mapping[str, State]


def predict(inputs: ScoringInputs, level: float, interval: str) -> Answer:
    served, table, rows, known = inputs
    result = inference.predict(served.model, rows, known, level=level, interval=interval)
    warnings = sources.all_warnings(table, result.warnings)
    return {**served.identity, "level": level, "predictions": result.records(), "warnings": warnings}


def effects(
    inputs: ScoringInputs, level: float, control: Any, treated: Any, residual_correlation: float
) -> Answer:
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
    return {**served.identity, "level": level, "effects": result.records(), "warnings": warnings}


def explain(inputs: ScoringInputs) -> Answer:
    served, table, rows, known = inputs
    result = diagnostics.explain(served.model, rows, known)
    warnings = sources.all_warnings(table, result.warnings)
    return {**served.identity, "explanations": result.records(), "warnings": warnings}


def load_inputs(service: Service, request: ScoringRequest) -> ScoringInputs:
    with service.database.read() as connection:
        served = service.cache.get(connection, require_model(connection, request.model), request.version)
        table, rows = _encode(service, served, request)
        ids = [cluster for cluster in rows.names if cluster and sources.is_storable(cluster)]
        return ScoringInputs(served, table, rows, states.current(connection, served, ids))


async def load_inputs_in_one_query(service: Service, request: ScoringRequest) -> ScoringInputs | None:
    """The usual request, a few rows of one cluster for a model in memory, costs a single query.

    That query also confirms the version, so the answer is as fresh as any other.
    None leaves the request to `load_inputs`.
    """
    records = request.source.data if isinstance(request.source, Inline) else None
    has_few_rows = isinstance(records, list) and len(records) <= _FEW_ROWS
    if not has_few_rows or (served := service.cache.last_served(request.model, request.version)) is None:
        return None
    try:
        table, rows = _encode(service, served, request)
    except InputError:
        return None  # that version may no longer be the active one
    cluster, *others = rows.names
    if others or not (cluster is None or sources.is_storable(cluster)):
        return None
    found = await look_up(service.database, request.model, request.version, cluster)
    if found is None or found[0] != served.job_id:
        return None
    _, revision, state = found
    if cluster is None or revision is None:
        return ScoringInputs(served, table, rows, {})
    if not state:
        return None
    return ScoringInputs(served, table, rows, {cluster: State.from_bytes(state, served.model)})


def _encode(service: Service, served: ServedModel, request: ScoringRequest) -> tuple[Table, Rows]:
    schema = served.model.schema
    known = served.inputs_but_treatment if request.without_treatment else served.inputs
    # A program that sends JSON pairs the answers with its rows by position, so none may be dropped.
    as_trained = AsTrained(
        known, served.definition.layout, may_drop_rows=not isinstance(request.source, Inline)
    )
    table = sources.read_as_trained(request.source, service.settings, schema, as_trained)
    with sources.rows_as_in_file(table):
        return table, schema.encode(table.columns, without_treatment=request.without_treatment)
