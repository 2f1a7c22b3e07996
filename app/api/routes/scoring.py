"""Routes that take rows for a trained model."""

from typing import TypeVar

from fastapi import Request, Response

from app.api import examples
from app.api.access import guarded_router
from app.api.documentation import CSV_ANSWER, IDEMPOTENCY_KEY, takes_rows
from app.api.parsing import canonical, invalid, parse_json, require_media_type, validate
from app.api.receiving import BufferedRequest
from app.api.responses import as_accepted
from app.api.runner import ParsedScoring, runner
from app.api.schemas.scoring import (
    BlupRequest,
    Effects,
    Explanations,
    IteRequest,
    Predictions,
    PredictRequest,
    RowsRequest,
    Update,
)
from app.files import FormatOptions, ReadOptions
from app.services import histories, scoring
from app.services.context import Service
from app.services.idempotency import IdempotentRequest
from app.services.scoring import ScoringInputs, ScoringRequest
from app.services.sources import File, Inline, Source

R = TypeVar("R", bound=RowsRequest)

reading = guarded_router("read", "Scoring")
writing = guarded_router("write", "Scoring")


@reading.post(
    "/predict",
    response_model=Predictions,
    responses=CSV_ANSWER,
    openapi_extra=takes_rows(PredictRequest, examples.PREDICT),
)
async def predict(request: Request) -> Response:
    """A forecast with its interval for each row. An observed cluster's forecast uses its history."""
    return await runner(request).answer_scoring(request, _predict)


def _predict(service: Service, buffered: BufferedRequest) -> ParsedScoring:
    body, source = _read(PredictRequest, service, buffered)

    def respond(inputs: ScoringInputs) -> Response:
        return as_accepted(buffered, scoring.predict(inputs, body.level, body.interval), "predictions")

    return ScoringRequest(body.model, body.version, source), respond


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


def _ite(service: Service, buffered: BufferedRequest) -> ParsedScoring:
    body, source = _read(IteRequest, service, buffered)

    def respond(inputs: ScoringInputs) -> Response:
        answer = scoring.effects(inputs, body.level, body.control, body.treated, body.residual_correlation)
        return as_accepted(buffered, answer, "effects")

    return ScoringRequest(body.model, body.version, source, without_treatment=True), respond


@reading.post(
    "/explain",
    response_model=Explanations,
    responses=CSV_ANSWER,
    openapi_extra=takes_rows(RowsRequest, examples.PREDICT),
)
async def explain(request: Request) -> Response:
    """Each row's prediction as a baseline, a contribution per feature, and the cluster's random effect."""
    return await runner(request).answer(request, "slow", _explain)


def _explain(service: Service, buffered: BufferedRequest) -> Response:
    body, source = _read(RowsRequest, service, buffered)
    inputs = scoring.load_inputs(service, ScoringRequest(body.model, body.version, source))
    return as_accepted(buffered, scoring.explain(inputs), "explanations")


@writing.post(
    "/blup",
    summary="Add Observations",
    response_model=Update,
    responses=CSV_ANSWER,
    openapi_extra=takes_rows(BlupRequest, examples.BLUP, IDEMPOTENCY_KEY),
)
async def blup(request: Request) -> Response:
    """Add observations to their clusters' histories, all or none. The very next prediction uses them."""
    return await runner(request).answer(request, "write", _blup)


def _blup(service: Service, buffered: BufferedRequest) -> Response:
    body, source = _read(BlupRequest, service, buffered)
    idempotent = None
    if buffered.idempotency_key:
        rows = buffered.body if isinstance(source, File) else canonical(source.data)
        options = body.model_dump(exclude={"rows"}) | source.options.model_dump(exclude_none=True)
        idempotent = IdempotentRequest.of(
            buffered.caller, buffered.idempotency_key, b"blup", canonical(options), rows
        )
    answer = histories.add(
        service,
        buffered.caller,
        body.model,
        body.version,
        source,
        dry_run=body.dry_run,
        idempotent=idempotent,
    )
    return as_accepted(buffered, answer, "clusters")


def _read(schema: type[R], service: Service, buffered: BufferedRequest) -> tuple[R, Source]:
    require_media_type(buffered, "application/json", "text/csv")
    if buffered.media_type == "application/json":
        if buffered.query:
            raise invalid(
                "With a JSON body, give this in the body, not in the query string", buffered.query[0][0]
            )
        body = validate(schema, parse_json(buffered.body, service.settings))
        return body, Inline(body.rows)
    fields = dict(buffered.query)
    if len(fields) < len(buffered.query) or "rows" in fields:
        raise invalid("The query string must give each option once, and the body the rows")
    options = {name: fields.pop(name) for name in FormatOptions.model_fields if name in fields}
    read_options = validate(ReadOptions, options, strict=False)
    file = File(buffered.body, read_options, content_type=buffered.content_type)
    return validate(schema, fields | {"rows": None}, strict=False), file
