"""Routes that take rows for a trained model."""

from typing import TypeVar

from fastapi import Request, Response

from app.api import examples
from app.api.access import guarded_router
from app.api.documentation import CSV_ANSWER, IDEMPOTENCY_KEY, takes_rows
from app.api.parsing import canonical, invalid, parse_json, require_media_type, validate
from app.api.receiving import Call
from app.api.responses import as_accepted
from app.api.runner import Plan, runner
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
from app.files import ReadOptions
from app.services import histories, scoring
from app.services.context import Service
from app.services.replays import Once
from app.services.scoring import Inputs, Question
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


def _predict(service: Service, call: Call) -> Plan:
    asked, source = _read(PredictRequest, service, call)

    def respond(inputs: Inputs) -> Response:
        return as_accepted(call, scoring.predict(inputs, asked.level, asked.interval), "predictions")

    return Question(asked.model, asked.version, source), respond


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


def _ite(service: Service, call: Call) -> Plan:
    asked, source = _read(IteRequest, service, call)

    def respond(inputs: Inputs) -> Response:
        answer = scoring.effects(
            inputs, asked.level, asked.control, asked.treated, asked.residual_correlation
        )
        return as_accepted(call, answer, "effects")

    return Question(asked.model, asked.version, source, without_treatment=True), respond


@reading.post(
    "/explain",
    response_model=Explanations,
    responses=CSV_ANSWER,
    openapi_extra=takes_rows(RowsRequest, examples.PREDICT),
)
async def explain(request: Request) -> Response:
    """Each row's prediction as a baseline, a contribution per feature, and the cluster's random effect."""
    return await runner(request).answer(request, "slow", _explain)


def _explain(service: Service, call: Call) -> Response:
    asked, source = _read(RowsRequest, service, call)
    inputs = scoring.gather(service, Question(asked.model, asked.version, source))
    return as_accepted(call, scoring.explain(inputs), "explanations")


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


def _blup(service: Service, call: Call) -> Response:
    asked, source = _read(BlupRequest, service, call)
    once = None
    if call.idempotency_key:
        rows = call.body if isinstance(source, File) else canonical(source.data)
        options = asked.model_dump(exclude={"rows"}) | source.options.model_dump(exclude_none=True)
        once = Once.of(call.caller, call.idempotency_key, b"blup", canonical(options), rows)
    answer = histories.add(
        service, call.caller, asked.model, asked.version, source, dry_run=asked.dry_run, once=once
    )
    return as_accepted(call, answer, "clusters")


def _read(schema: type[R], service: Service, call: Call) -> tuple[R, Source]:
    require_media_type(call, "application/json", "text/csv")
    if call.media_type == "application/json":
        if call.query:
            raise invalid(
                "With a JSON body, give this in the body, not in the query string", call.query[0][0]
            )
        asked = validate(schema, parse_json(call.body, service.settings))
        return asked, Inline(asked.rows)
    fields = dict(call.query)
    if len(fields) < len(call.query) or "rows" in fields:
        raise invalid("The query string must give each option once, and the body the rows")
    options = {name: fields.pop(name) for name in ReadOptions.model_fields if name in fields}
    file = File(call.body, validate(ReadOptions, options, strict=False), content_type=call.content_type)
    return validate(schema, fields | {"rows": None}, strict=False), file
