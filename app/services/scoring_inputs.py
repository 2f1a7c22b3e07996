"""All that the answer to some rows needs: the model, the coded rows and their clusters' states."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from app.db.states import look_up
from app.files import AsTrained, Table
from app.services import groups, request_history, scenarios, sources
from app.services.context import Service
from app.services.served import ServedModel, require_model
from app.services.sources import Inline, Source
from app.settings import Settings
from gbmixed_core.data import Rows
from gbmixed_core.errors import InputError
from gbmixed_core.forecasting import Scenarios
from gbmixed_core.inference import State, States

_FEW_ROWS = 16


@dataclass(frozen=True)
class ScoringRequest:
    model: str
    version: int | None
    source: Source
    history: Inline | None = None
    include: Sequence[str] = ()
    without_treatment: bool = False  # whether the rows may leave it out
    partial: bool = False  # whether they may leave any input but the time to the history


class ScoringInputs(NamedTuple):
    served: ServedModel
    table: Table
    scenarios: Scenarios  # in which nothing is absent, unless the request was `partial`
    states: States
    history_warnings: Sequence[str] = ()

    @property
    def rows(self) -> Rows:
        return self.scenarios.rows


def load_inputs(service: Service, request: ScoringRequest) -> ScoringInputs:
    with service.database.read() as connection:
        served = service.cache.get(connection, require_model(connection, request.model), request.version)
        table, asked = _encode(service.settings, served, request)
        ids = [cluster for cluster in asked.rows.names if cluster and sources.is_storable(cluster)]
        known = groups.states_of(connection, served, ids, to_forecast=request.partial)
        if request.history is None:
            return ScoringInputs(served, table, asked, known)
        update = request_history.apply(connection, service.settings, served, request.history, asked.rows)
    return ScoringInputs(
        served, table, asked, update.groups.states({**known, **update.states}), update.warnings
    )


async def load_inputs_in_one_query(service: Service, request: ScoringRequest) -> ScoringInputs | None:
    """The usual request, a few rows of one cluster for a model in memory, costs a single query.

    That query also confirms the version and the groups' revision, so the answer is as fresh as any other.
    None leaves the request to `load_inputs`.
    """
    records = request.source.data if isinstance(request.source, Inline) else None
    has_few_rows = isinstance(records, list) and len(records) <= _FEW_ROWS
    if not has_few_rows or (served := service.cache.last_served(request.model, request.version)) is None:
        return None
    if request.history is not None or (request.partial and not served.stored_states_can_forecast):
        return None
    try:
        table, asked = _encode(service.settings, served, request)
    except InputError:
        return None  # that version may no longer be the active one
    cluster, *others = asked.rows.names
    if others or not (cluster is None or sources.is_storable(cluster)):
        return None
    found = await look_up(service.database, request.model, request.version, cluster)
    if found is None or found[0] != served.job_id:
        return None
    _, history_revision, cluster_revision, state = found
    known = served.kept_groups.at(history_revision) if served.model.schema.groups else served.no_groups
    if known is None:
        return None
    if cluster is None or cluster_revision is None:
        return ScoringInputs(served, table, asked, known.states({}))
    if not state:
        return None
    return ScoringInputs(served, table, asked, known.states({cluster: State.from_bytes(state, served.model)}))


def _encode(settings: Settings, served: ServedModel, request: ScoringRequest) -> tuple[Table, Scenarios]:
    schema = served.model.schema
    as_trained = AsTrained(
        served.inputs_but_treatment if request.without_treatment else served.inputs,
        served.definition.layout,
        # A program that sends JSON pairs the answers with its rows by position, so none may be dropped.
        may_drop_rows=not isinstance(request.source, Inline),
        may_omit_keys=request.partial,
        copied=request.include,
    )
    if request.partial:
        table = sources.read(request.source, settings, "max_batch_rows", as_trained)
        with sources.rows_as_in_file(table):
            return table, scenarios.encode(schema, table, as_trained.layout, request.without_treatment)
    table = sources.read_as_trained(request.source, settings, schema, as_trained)
    with sources.rows_as_in_file(table):
        rows = schema.encode(table.columns, without_treatment=request.without_treatment)
    return table, Scenarios(rows, absent=[])
