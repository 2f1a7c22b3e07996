"""Routes that take rows for a trained model."""

from collections.abc import Callable
from typing import Any

from fastapi import Request, Response

from app.api import examples
from app.api.access import guarded_router
from app.api.documentation import CSV_ANSWER, IDEMPOTENCY_KEY, takes_rows
from app.api.parsing import canonical
from app.api.receiving import BufferedRequest
from app.api.rows import parse_rows_request
from app.api.runner import runner
from app.api.schemas.scoring import (
    BlupRequest,
    Effects,
    Explanations,
    ForecastRequest,
    Forecasts,
    IteRequest,
    Predictions,
    PredictRequest,
    RiskRequest,
    Risks,
    RowsRequest,
    RowsToScore,
    Update,
)
from app.formats import File, Inline, Source
from app.transactions.context import Service
from app.transactions.idempotency import IdempotentRequest
from app.transactions.posting import Post
from app.transactions.scoring import Scoring
from gbmixed_core.cohort import Cohort
from gbmixed_core.mixed.inference import Result
from gbmixed_core.tables import Rows, read_value

reading = guarded_router("read", "Scoring")
writing = guarded_router("write", "Scoring")


@reading.post(
    "/predict",
    response_model=Predictions,
    responses=CSV_ANSWER,
    openapi_extra=takes_rows(PredictRequest, examples.PREDICT),
)
async def predict(request: Request) -> Response:
    """The target and its interval, given each row's covariates and its cluster's history."""
    return await runner(request).answer_scoring(request, _predict)


def _predict(service: Service, buffered: BufferedRequest) -> tuple[PredictRequest, Scoring]:
    body, source = parse_rows_request(PredictRequest, service.settings, buffered)

    def ask(cohort: Cohort, rows: Rows) -> Result:
        return cohort.predict(rows, body.level, body.interval, _thresholds(cohort, body.thresholds, source))

    return body, _scoring(body, source, ask, "predictions", {"level": body.level})


@reading.post(
    "/forecast",
    response_model=Forecasts,
    responses=CSV_ANSWER,
    openapi_extra=takes_rows(ForecastRequest, examples.FORECAST),
)
async def forecast(request: Request) -> Response:
    """The target at a later time and its interval, given the cluster's history.

    A row needs only the cluster and the time. Any other column that it has states a scenario, such as the
    other arm; the rest come from the history, and the interval allows for their being unknown. A cluster with
    no history needs every feature. A model without `time` forecasts the next visit.

    A forecast is for a patient who is still being seen at that time. With an `event`, `event_free` is the
    chance of that.
    """
    return await runner(request).answer_scoring(request, _forecast)


def _forecast(service: Service, buffered: BufferedRequest) -> tuple[ForecastRequest, Scoring]:
    body, source = parse_rows_request(ForecastRequest, service.settings, buffered)

    def ask(cohort: Cohort, rows: Rows) -> Result:
        return cohort.forecast(rows, body.level, _thresholds(cohort, body.thresholds, source))

    return body, _scoring(body, source, ask, "forecasts", {"level": body.level}, partial=True)


@reading.post(
    "/risk", response_model=Risks, responses=CSV_ANSWER, openapi_extra=takes_rows(RiskRequest, examples.RISK)
)
async def risk(request: Request) -> Response:
    """The chance of the event by each row's time, given the cluster's history; or that of passing a limit.

    A row is as for `/forecast`.
    """
    return await runner(request).answer_scoring(request, _risk)


def _risk(service: Service, buffered: BufferedRequest) -> tuple[RiskRequest, Scoring]:
    body, source = parse_rows_request(RiskRequest, service.settings, buffered)

    def ask(cohort: Cohort, rows: Rows) -> Result:
        return cohort.risk(rows, body.level, body.below, body.above)

    return body, _scoring(
        body,
        source,
        ask,
        "risks",
        {"level": body.level},
        partial=True,
        is_for_event=body.below is None and body.above is None,
    )


@reading.post(
    "/ite",
    summary="Individual Treatment Effects",
    response_model=Effects,
    responses=CSV_ANSWER,
    openapi_extra=takes_rows(IteRequest, examples.ITE),
)
async def ite(request: Request) -> Response:
    """Each row's individual treatment effect: its outcome under `treated` less that under `control`."""
    return await runner(request).answer_scoring(request, _ite)


def _ite(service: Service, buffered: BufferedRequest) -> tuple[IteRequest, Scoring]:
    body, source = parse_rows_request(IteRequest, service.settings, buffered)

    def ask(cohort: Cohort, rows: Rows) -> Result:
        return cohort.compare(
            rows, body.level, body.control, body.treated, body.residual_correlation, body.carry_forward
        )

    purpose = {"without_treatment": True, "partial": body.carry_forward}
    return body, _scoring(body, source, ask, "effects", {"level": body.level}, **purpose)


@reading.post(
    "/explain",
    response_model=Explanations,
    responses=CSV_ANSWER,
    openapi_extra=takes_rows(RowsRequest, examples.PREDICT),
)
async def explain(request: Request) -> Response:
    """Each row's prediction as a baseline, a contribution per feature, and the cluster's random effect.

    A row that is as for `/forecast` also gets the population's part, and what each recent visit moved. With
    an `event`, the risk by the row's time is explained too.
    """
    return await runner(request).answer_scoring(request, _explain, is_cheap=False)


def _explain(service: Service, buffered: BufferedRequest) -> tuple[RowsRequest, Scoring]:
    body, source = parse_rows_request(RowsRequest, service.settings, buffered)
    return body, _scoring(body, source, Cohort.explain, "explanations", {}, partial=True, explains=True)


@writing.post(
    "/blup",
    summary="Add Observations",
    response_model=Update,
    responses=CSV_ANSWER,
    openapi_extra=takes_rows(BlupRequest, examples.BLUP, IDEMPOTENCY_KEY),
)
async def blup(request: Request) -> Response:
    """Add observations to their clusters' histories, all or none. The very next prediction uses them.

    A row needs the target or any one marker. One with the columns of `event` records the event or the last
    contact, and needs no other but the cluster. A known cluster's fixed columns may be left out.

    With a `time`, an exact repeat stores nothing, and another marker joins the visit. Another value is a 409,
    unless training had such ties or the request has `replace`.
    """
    return await runner(request).answer_post(request, _blup)


def _blup(service: Service, buffered: BufferedRequest) -> Post:
    body, source = parse_rows_request(BlupRequest, service.settings, buffered)
    idempotent = None
    if buffered.idempotency_key:
        rows = buffered.body if isinstance(source, File) else canonical(source.data)
        options = body.model_dump(include={"model", "version", "dry_run", *["replace"] * body.replace})
        options |= source.options.model_dump(exclude_none=True)
        idempotent = IdempotentRequest.of(
            buffered.caller, buffered.idempotency_key, b"blup", canonical(options), rows
        )
    return Post(buffered.caller, body.model, body.version, source, idempotent, body.dry_run, body.replace)


def _scoring(
    body: RowsToScore,
    source: Source,
    ask: Callable[[Cohort, Rows], Result],
    name: str,
    repeated: dict[str, Any],
    **purpose: Any,
) -> Scoring:
    history = (
        None
        if body.history in (None, [])
        else Inline(body.history, source.options, confirmed=source.confirmed)
    )
    purpose |= {"marker": body.marker, "as_of": body.as_of if isinstance(body, RowsRequest) else None}
    return Scoring(
        body.model, body.version, source, history, body.include or (), ask, name, repeated, **purpose
    )


def _thresholds(cohort: Cohort, given: list[Any] | None, source: Source) -> list[Any] | None:
    """In a query string, levels may be joined by commas, unless a level's own name holds one."""
    target = cohort.outcome.schema.target_column
    if not (given and target.levels and isinstance(source, File)):
        return given
    is_whole = [
        not isinstance(one, str) or read_value(one, target, "target") in target.levels for one in given
    ]
    return [
        part
        for one, whole in zip(given, is_whole, strict=True)
        for part in ([one] if whole else one.split(","))
    ]
