"""Routes that create, show, change and remove models."""

from functools import partial
from typing import Annotated, Any

from fastapi import Query, Request, Response

from app.api import examples
from app.api.access import guarded_router
from app.api.documentation import IDEMPOTENCY_KEY, PREFER_WAIT, WAITED_ANSWER, form_body, json_body, takes
from app.api.parsing import canonical, parse_form, parse_json, require_media_type, validate
from app.api.receiving import BufferedRequest
from app.api.responses import as_json
from app.api.runner import runner
from app.api.schemas.models import Model, ModelChange, ModelPage
from app.api.schemas.preview import Preview, PreviewSpec
from app.api.schemas.shared import ModelName, PageQuery, VersionQuery
from app.api.schemas.training import Description, ModelSpec, NewModel, Retraining
from app.api.waiting import APPLIED_HEADER, VARIES, fit_watcher, seconds_to_wait
from app.formats import File, Inline, ReadOptions, Source
from app.transactions import catalog, training
from app.transactions.context import Answer, Service
from app.transactions.idempotency import IdempotentRequest
from app.transactions.preview import preview as preview_file

reading = guarded_router("read", "Models")
managing = guarded_router("admin", "Models")


@managing.post(
    "/models",
    status_code=202,
    response_model=Model,
    responses={202: {"headers": {"Location": {"description": "The model.", "schema": {"type": "string"}}}}},
    openapi_extra=takes(
        json_body(NewModel, examples.NEW_MODEL)
        | form_body({"spec": (ModelSpec, examples.SPEC)}, required=True),
        IDEMPOTENCY_KEY,
    ),
)
async def create_model(request: Request) -> Response:
    """Check the data, store them as the model's history, and queue the fit. Wait for it at `Location`."""
    return await runner(request).answer(request, "slow", _create, upload=True)


def _create(service: Service, buffered: BufferedRequest) -> Response:
    require_media_type(buffered, "application/json", "multipart/form-data")
    spec: ModelSpec
    source: Source
    if buffered.media_type == "application/json":
        spec = validate(NewModel, parse_json(buffered.body, service.settings))
        source, buffered.body = Inline(spec.data, spec.read_options or ReadOptions()), b""
    else:
        parts = parse_form(buffered, required=("spec", "file"))
        spec = validate(ModelSpec, parse_json(parts["spec"].content, service.settings, "spec"))
        source = parts["file"].as_file(spec.read_options or ReadOptions())
    idempotent = None
    if buffered.idempotency_key:
        # Not the raw body: a client that retries a form draws a new boundary.
        data = source.content if isinstance(source, File) else canonical(source.data)
        fields = canonical(spec.model_dump(exclude={"data"}, exclude_unset=True))
        idempotent = IdempotentRequest.of(buffered.caller, buffered.idempotency_key, b"models", fields, data)
    description = spec.model_dump(include=set(Description.model_fields))
    model_request = training.ModelRequest(
        description, spec.params.given() if spec.params else {}, source, spec.name, spec.note
    )
    return _accepted(service, training.create(service, buffered.caller, model_request, idempotent))


@managing.post(
    "/preview",
    response_model=Preview,
    openapi_extra=takes(
        form_body({"read_options": (ReadOptions, {}), "spec": (PreviewSpec, {})}, required=False)
    ),
)
async def preview(request: Request) -> Response:
    """How a file would be read and, given the description, what training would say. Nothing is stored."""
    return await runner(request).answer(request, "slow", _preview, upload=True)


def _preview(service: Service, buffered: BufferedRequest) -> Response:
    require_media_type(buffered, "multipart/form-data")
    parts = parse_form(buffered, required=("file",), optional=("read_options", "spec"))

    def optional_json(name: str) -> Any:
        content = parts[name].content if name in parts else b""
        return parse_json(content or b"{}", service.settings, name)

    options = validate(ReadOptions, optional_json("read_options"), "read_options")
    spec = validate(PreviewSpec, optional_json("spec"), "spec")
    if spec.read_options:
        options = options.model_copy(update=spec.read_options.model_dump(exclude_none=True))
    description = spec.model_dump(include=set(Description.model_fields))
    params = spec.params.given() if spec.params else {}
    return as_json(preview_file(service.settings, parts["file"].as_file(options), description, params))


@reading.get("/models", response_model=ModelPage)
async def list_models(request: Request, query: Annotated[PageQuery, Query()]) -> Response:
    """The models, in order of name."""
    return as_json(await runner(request).run("read", catalog.page, query.limit, query.offset))


@reading.get(
    "/models/{name}",
    response_model=Model,
    responses=WAITED_ANSWER,
    openapi_extra={"parameters": [PREFER_WAIT]},
)
async def get_model(request: Request, name: ModelName) -> Response:
    """A model's status, columns, validation figures and versions. `Prefer: wait=60` waits for its fit."""
    seconds = seconds_to_wait(request.headers.getlist("prefer"))
    if seconds is None:
        return as_json(await runner(request).run("read", catalog.get, name), headers=VARIES)
    model = await fit_watcher(request).model_after_fit(request, name, seconds)
    return as_json(model, headers=VARIES | {APPLIED_HEADER: f"wait={seconds}"})


@reading.get(
    "/models/{name}/export",
    response_class=Response,
    responses={
        200: {"content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}}
    },
)
async def export_model(
    request: Request, name: ModelName, query: Annotated[VersionQuery, Query()]
) -> Response:
    """The model file, for `GBMixedRegressor.load`. It holds no cluster's data."""
    version, file = await runner(request).run("read", catalog.export, name, query.version)
    headers = {"Content-Disposition": f'attachment; filename="{name}-{version}.gbmixed"'}
    return Response(file, headers=headers, media_type="application/octet-stream")


@managing.post(
    "/models/{name}/retrain",
    status_code=202,
    response_model=Model,
    openapi_extra=takes(json_body(Retraining, {}), required=False),
)
async def retrain_model(request: Request, name: ModelName) -> Response:
    """Fit a new version on the whole history. The active version serves until the new one is ready.

    That becomes active unless it is clearly worse on the same visits, in which case `held_back` says why.
    If the history raises a question, the answer is a 422 with `findings`, as for a new model.
    """
    return await runner(request).answer(request, "write", partial(_retrain, name))


def _retrain(name: str, service: Service, buffered: BufferedRequest) -> Response:
    if buffered.body:
        require_media_type(buffered, "application/json")
    body = validate(Retraining, parse_json(buffered.body or b"{}", service.settings))
    answers = body.model_dump(exclude={"params", "activate"}, exclude_none=True)
    answers |= answers.pop("read_options", {})
    params = body.params.given() if body.params else None
    return _accepted(
        service, training.retrain(service, buffered.caller, name, params, answers, body.activate)
    )


@managing.post("/models/{name}/cancel", response_model=Model)
async def cancel_fit(request: Request, name: ModelName) -> Response:
    """Stop the fit that is queued or running."""
    return as_json(await runner(request).run("write", training.cancel, request.scope["caller"], name))


@managing.patch(
    "/models/{name}", response_model=Model, openapi_extra=takes(json_body(ModelChange, {"active_version": 1}))
)
async def activate_version(request: Request, name: ModelName) -> Response:
    """Roll back, or activate a version that was held back. The history is shared, so no visit is lost."""
    return await runner(request).answer(request, "slow", partial(_activate, name))


def _activate(name: str, service: Service, buffered: BufferedRequest) -> Response:
    require_media_type(buffered, "application/json", "application/merge-patch+json")
    change = validate(ModelChange, parse_json(buffered.body, service.settings))
    return as_json(catalog.activate(service, buffered.caller, name, change.active_version))


@managing.delete("/models/{name}", status_code=204, response_class=Response)
async def delete_model(request: Request, name: ModelName) -> None:
    """Remove the model, its versions and its history, and stop its fit."""
    await runner(request).run("slow", catalog.delete, request.scope["caller"], name)


def _accepted(service: Service, model: Answer) -> Response:
    return as_json(model, 202, {"Location": f"{service.settings.root_path}/models/{model['name']}"})
