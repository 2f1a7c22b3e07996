"""Routes for those who run the service."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import PlainTextResponse

from app.api.access import guarded_router
from app.api.metrics import render
from app.api.responses import as_json
from app.api.runner import runner
from app.api.schemas.operations import Access, AuditPage, AuditQuery, Health
from app.errors import UnavailableError
from app.transactions import operations

probes = APIRouter(tags=["Operations"])
reading = guarded_router("read", "Operations")
managing = guarded_router("admin", "Operations")


@probes.get("/health/live", operation_id="live")
async def live() -> Health:
    """The process answers. It needs no key."""
    return Health()


@probes.get("/health/ready", operation_id="ready")
async def ready(request: Request) -> Health:
    """The process can serve: its kernels are loaded and the database answers. It needs no key."""
    await runner(request).check_database()
    return Health()


@reading.get("/access")
async def access(request: Request) -> Access:
    """What the request's key may do, so that a client need not offer what would be refused."""
    return Access(scope=request.scope["key_scope"])


@reading.get("/metrics", response_class=PlainTextResponse)
async def metrics(request: Request) -> Response:
    """Latency, jobs, and the bias, error and coverage of live forecasts, for Prometheus."""
    try:
        activity = await runner(request).run("read", operations.activity)
    except UnavailableError:
        activity = None
    return Response(render(activity), media_type="text/plain; version=0.0.4")


@managing.get("/audit", response_model=AuditPage)
async def audit(request: Request, query: Annotated[AuditQuery, Query()]) -> Response:
    """Which key changed what, and when. Newest first."""
    return as_json(await runner(request).run("read", operations.audit_page, **query.model_dump()))
