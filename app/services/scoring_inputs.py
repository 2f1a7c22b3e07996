"""All that the answer to some rows needs: the model, the coded rows and their clusters' states."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from app.files import AsTrained, Table
from app.services import groups, request_history, scenarios, sources
from app.services.cluster_ids import storable_ids
from app.services.context import Service
from app.services.served import ServedModel, require_model
from app.services.sources import Inline, Source
from app.settings import Settings
from gbmixed_core.checkpoints import checkpoint
from gbmixed_core.forecasting import Scenarios
from gbmixed_core.mixed.inference import CohortState
from gbmixed_core.tables import Rows


@dataclass(frozen=True)
class ScoringRequest:
    model: str
    version: int | None
    source: Source
    history: Inline | None = None
    include: Sequence[str] = ()
    without_treatment: bool = False  # whether the rows may leave it out
    partial: bool = False  # whether they may leave any input but the time to the history
    plain_only: bool = False  # as in `AsTrained`


class ScoringInputs(NamedTuple):
    served: ServedModel
    table: Table
    scenarios: Scenarios  # in which nothing is absent, unless the request was `partial`
    states: CohortState
    history_warnings: Sequence[str] = ()

    @property
    def rows(self) -> Rows:
        return self.scenarios.rows


def load_inputs(service: Service, request: ScoringRequest) -> ScoringInputs:
    with service.database.read() as connection:
        served = service.cache.get(connection, require_model(connection, request.model), request.version)
        table, asked = encode(service.settings, served, request)
        checkpoint()
        known = groups.states_of(connection, served, storable_ids(asked.rows), to_forecast=request.partial)
        if request.history is None:
            return ScoringInputs(served, table, asked, known)
        known, warnings = request_history.apply(
            connection, service, served, request.history, asked.rows, known
        )
    return ScoringInputs(served, table, asked, known, warnings)


def encode(settings: Settings, served: ServedModel, request: ScoringRequest) -> tuple[Table, Scenarios]:
    schema = served.model.schema
    as_trained = AsTrained(
        served.inputs_but_treatment if request.without_treatment else served.inputs,
        served.definition.layout,
        # A program that sends JSON pairs the answers with its rows by position, so none may be dropped.
        may_drop_rows=not isinstance(request.source, Inline),
        may_omit_keys=request.partial,
        copied=request.include,
        plain_only=request.plain_only,
    )
    if request.partial:
        table = sources.read(request.source, settings, "max_batch_rows", as_trained)
        with sources.rows_as_in_file(table):
            return table, scenarios.encode(schema, table, as_trained.layout, request.without_treatment)
    table = sources.read_as_trained(request.source, settings, schema, as_trained)
    with sources.rows_as_in_file(table):
        rows = schema.encode(table.columns, without_treatment=request.without_treatment)
    return table, Scenarios(rows, absent=[])
