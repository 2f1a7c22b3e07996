"""The ASGI application."""

import gc
import os
import signal
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import cache
from importlib.metadata import version

from fastapi import FastAPI, Request, Response
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException
from starlette.routing import Match

from app import keys
from app.api import responses
from app.api.access import Cors, Keys, OriginGuard
from app.api.documentation import build_document
from app.api.observe import RequestObserver
from app.api.problems import REFUSALS, problem_for
from app.api.routes import clusters, dashboard, diagnostics, evaluation, models, operations, scoring
from app.api.runner import Runner
from app.api.waiting import APPLIED_HEADER, FitWatcher
from app.logs import configure_logging
from app.processes import exit_with_parent
from app.settings import Settings
from app.wiring import open_service
from gbmixed_core.mixed.inference import warm_up

# Routes are matched in order, so the busiest come first.
_ROUTERS = (
    *(scoring.reading, scoring.writing, models.managing, models.reading),
    *(clusters.reading, clusters.writing, clusters.managing, diagnostics.reading, evaluation.reading),
    *(operations.probes, operations.reading, operations.managing, dashboard.pages),
)
_DESCRIPTION = """Forecasts, intervals and treatment effects for clustered data, such as patients' visits.

Train a model with `POST /models`, look ahead with `/forecast`, predict a visit from its covariates with
`/predict`, add visits with `/blup`, and compare treatments with `/ite`.
The examples work on the `pbc` model of `gbmixed serve --example`.
"""


def create_app(settings: Settings) -> FastAPI:
    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        app.state.keys = Keys(keys.in_force(settings))
        warm_up()
        app.state.runner = Runner(open_service(settings))
        app.state.fit_watcher = FitWatcher(app.state.runner)
        with app.state.fit_watcher.ending_waits_on_shutdown():
            yield
        app.state.runner.close()

    app = FastAPIOffline(
        title="GBMixed",
        version=version("gbmixed"),
        description=_DESCRIPTION,
        routes=[route for router in _ROUTERS for route in router.routes],
        lifespan=lifespan,
        exception_handlers=dict.fromkeys(REFUSALS, _refuse),
        redoc_url=None,
        redirect_slashes=False,
        swagger_ui_parameters={"validatorUrl": None},  # it would send the document to an outside site
        # Traces would carry paths and error messages, and so patients' ids and values.
        telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False},
    )
    app.openapi = cache(lambda: build_document(app))  # type: ignore[method-assign]

    # Each wraps those before it.
    if settings.gateway_authenticates and not settings.api_keys:
        app.add_middleware(OriginGuard, allowed=settings.cors_origins)
    app.add_middleware(RequestObserver)
    if settings.cors_origins:
        app.add_middleware(
            Cors,
            allow_origins=settings.cors_origins,
            allow_methods=["GET", "POST", "PATCH", "DELETE"],
            allow_headers=["Authorization", "Content-Encoding", "Idempotency-Key", "Prefer", "X-Request-ID"],
            expose_headers=[
                *("Location", "Retry-After", "Content-Disposition", "X-Request-ID", APPLIED_HEADER),
                *(responses.VERSION_HEADER, responses.WARNINGS_HEADER, responses.IDS_HEADER),
            ],
        )
    return app


def create_process_app() -> FastAPI:
    """What uvicorn calls in each API process."""
    settings = Settings()
    configure_logging(settings.log_level)
    exit_with_parent(lambda: os.kill(os.getpid(), signal.SIGTERM))
    # The event loop waits this long for the interpreter's lock whenever a busy thread has it.
    sys.setswitchinterval(0.0005)
    app = create_app(settings)
    gc.freeze()  # or each full collection would stall the requests while it walks every imported module
    return app


async def _refuse(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException) and error.status_code == 405:
        # Starlette lists the methods of only the first route with this path.
        routes = (route for route in request.app.routes if route.matches(request.scope)[0] is Match.PARTIAL)
        error.headers = {"Allow": ", ".join(sorted(method for route in routes for method in route.methods))}
    return problem_for(error, request.scope["path"], request.scope["request_id"])
