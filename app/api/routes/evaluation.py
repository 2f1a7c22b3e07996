"""The route that scores a model's versions."""

from functools import partial

from fastapi import Request, Response

from app.api.access import guarded_router
from app.api.documentation import form_body, json_body, takes
from app.api.parsing import parse_form, parse_json, require_media_type, validate
from app.api.receiving import BufferedRequest
from app.api.responses import as_json
from app.api.runner import runner
from app.api.schemas.evaluation import Evaluation, EvaluationRequest, EvaluationSpec
from app.api.schemas.shared import ModelName
from app.formats import Inline, ReadOptions, Source
from app.transactions import catalog, evaluation
from app.transactions.context import Service
from gbmixed_core.cohort.evaluating import Asked

_MANY_POSTED = 10_000  # visits, which take a few tenths of a second to score

reading = guarded_router("read", "Diagnostics")


@reading.post(
    "/models/{name}/evaluate",
    response_model=Evaluation,
    openapi_extra=takes(
        json_body(EvaluationRequest, {"level": 0.9})
        | form_body({"spec": (EvaluationSpec, {})}, required=False),
        required=False,
    ),
)
async def evaluate(request: Request, name: ModelName) -> Response:
    """Forecast each visit from its cluster's earlier ones, and score the forecasts. Nothing is stored.

    With `data` or a file it scores those clusters, and otherwise the visits that were posted since training.
    """
    n_posted = await runner(request).run("read", catalog.n_posted, name)
    handler = partial(_evaluate, name)
    return await runner(request).answer_evaluation(request, handler, has_long_history=n_posted > _MANY_POSTED)


def _evaluate(name: str, service: Service, buffered: BufferedRequest) -> Response:
    if buffered.body:
        require_media_type(buffered, "application/json", "multipart/form-data")
    spec: EvaluationSpec
    source: Source | None = None
    if buffered.media_type == "multipart/form-data":
        parts = parse_form(buffered, required=("file",), optional=("spec",))
        content = parts["spec"].content if "spec" in parts else b""
        spec = validate(EvaluationSpec, parse_json(content or b"{}", service.settings, "spec"))
        source = parts["file"].as_file(_read_options(spec), spec.confirmed or ())
    else:
        spec = body = validate(EvaluationRequest, parse_json(buffered.body or b"{}", service.settings))
        if body.data is not None:
            source = Inline(body.data, _read_options(spec), confirmed=spec.confirmed or ())
    asked = Asked(spec.level, spec.by, spec.horizon)
    return as_json(evaluation.evaluate(service, name, spec.versions, spec.marker, asked, source))


def _read_options(spec: EvaluationSpec) -> ReadOptions:
    return ReadOptions(**spec.read_options.model_dump()) if spec.read_options else ReadOptions()
