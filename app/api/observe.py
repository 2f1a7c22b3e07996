"""The outermost layer: a request id, a log line and a latency sample for every request."""

import logging
import os
import re
import time
from http import HTTPMethod

from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api.metrics import record_request
from app.api.problems import problem_for
from app.logs import log

_PLAUSIBLE_ID = re.compile(rb"[A-Za-z0-9._:-]{1,128}")
_METHODS = frozenset(HTTPMethod)
_CLIENT_GONE = 499  # nginx's convention
_NO_SNIFFING = (b"x-content-type-options", b"nosniff")
_NO_STORING = (b"cache-control", b"no-store")  # a patient's data must not stay in a proxy or a browser


class RequestObserver:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        started = time.perf_counter()
        request_id = scope["request_id"] = _request_id(scope)
        status = _CLIENT_GONE

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                headers = message["headers"]
                message["headers"] = [*headers, (b"x-request-id", request_id.encode()), _NO_SNIFFING]
                if all(name != b"cache-control" for name, _ in headers):
                    message["headers"].append(_NO_STORING)
            await send(message)

        try:
            await self._app(scope, receive, send_with_id)
        except ClientDisconnect:
            pass
        except Exception as error:
            if status != _CLIENT_GONE:
                raise
            await problem_for(error, scope["path"], request_id)(scope, receive, send_with_id)
        finally:
            _report(scope, status, time.perf_counter() - started)


def _request_id(scope: Scope) -> str:
    for name, value in scope["headers"]:
        if name == b"x-request-id" and _PLAUSIBLE_ID.fullmatch(value):
            return str(value.decode())
    return os.urandom(12).hex()


def _report(scope: Scope, status: int, seconds: float) -> None:
    # The route's template stands in for the path, in which a caller may have put anything.
    route = getattr(scope.get("route"), "path_format", "other")
    method = scope["method"] if scope["method"] in _METHODS else "other"
    record_request(method, route, status, seconds - scope.get("seconds_waited", 0))
    routine = status == 200 and route.startswith("/health/")
    log(
        "request",
        logging.DEBUG if routine else logging.INFO,
        request_id=scope["request_id"],
        method=method,
        route=route,
        status=status,
        ms=round(seconds * 1000, 2),
        key=scope["caller"].key if "caller" in scope else None,
    )
