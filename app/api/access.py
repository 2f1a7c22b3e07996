"""Who gets in: API keys and their scopes or, behind a gateway that authenticates, no foreign web page."""

import hashlib
import hmac
from collections.abc import Callable, Coroutine, Mapping
from operator import attrgetter
from typing import Any, get_type_hints

from fastapi import APIRouter, Request, Response
from fastapi.routing import APIRoute
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware
from starlette.types import ASGIApp, Receive, Send
from starlette.types import Scope as Connection

from app.api.parsing import invalid
from app.api.problems import problem
from app.settings import SCOPES, Scope
from app.transactions.context import Caller

SCHEME = "key"  # the security scheme's name in the OpenAPI document


class Keys:
    def __init__(self, scopes: Mapping[str, Scope]) -> None:
        self._scopes = [(_digest(key.encode()), scope) for key, scope in scopes.items()]

    def admit(self, request: Request, needed: Scope) -> tuple[Scope, str]:
        """Check that the request's key has the scope. Returns its own, and its name in the audit record."""
        if not self._scopes:
            return "admin", "anonymous"
        method, _, key = request.headers.get("authorization", "").partition(" ")
        offered = _digest(key.strip().encode("latin-1"))
        # Digests have one length and every one is compared, so the time taken tells nothing.
        matches = [scope for digest, scope in self._scopes if hmac.compare_digest(digest, offered)]
        if method.lower() != "bearer" or not matches:
            detail = (
                "Send a valid API key in the header 'Authorization: Bearer <key>'. "
                "Where the service runs, `gbmixed key` prints one."
            )
            raise HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})
        if SCOPES.index(matches[0]) < SCOPES.index(needed):
            raise HTTPException(403, f"This needs a key with the scope {needed!r}; yours has {matches[0]!r}.")
        return matches[0], f"{matches[0]}:{offered.hex()[:8]}"


def guarded_router(needed: Scope, tag: str) -> APIRouter:
    """A router whose routes check the key first of all, before any of the body is read."""

    class GuardedRoute(APIRoute):
        def __init__(self, *arguments: Any, openapi_extra: dict[str, Any] | None, **options: Any) -> None:
            extra = {"security": [{SCHEME: [needed]}], **(openapi_extra or {})}
            super().__init__(*arguments, openapi_extra=extra, **options)

        def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
            # FastAPI takes a tenth of a prediction's time to find that a route has no parameters.
            is_plain = get_type_hints(self.endpoint) == {"request": Request, "return": Response}
            handle = self.endpoint if is_plain else super().get_route_handler()
            documented = (self.openapi_extra or {}).get("parameters", ())
            takes_query = self.dependant.query_params or any(found["in"] == "query" for found in documented)

            async def guarded(request: Request) -> Response:
                request.scope["key_scope"], key = request.app.state.keys.admit(request, needed)
                request.scope["caller"] = Caller(key, request.scope["request_id"])
                # Were it ignored, `DELETE /models/pbc?version=2` would remove every version.
                if not takes_query and request.scope["query_string"] and request.query_params:
                    raise invalid(
                        "This route takes nothing in the query string", next(iter(request.query_params))
                    )
                return await handle(request)

            return guarded

    return APIRouter(route_class=GuardedRoute, tags=[tag], generate_unique_id_function=attrgetter("name"))


class OriginGuard:
    """Refuses foreign web pages, whose requests a gateway would admit because of the user's cookie."""

    def __init__(self, app: ASGIApp, allowed: tuple[str, ...]) -> None:
        self._app = app
        self._allowed = allowed

    async def __call__(self, scope: Connection, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and self._is_foreign(Headers(raw=scope["headers"])):
            detail = "Requests from this Origin are refused. List it in GBMIXED_CORS_ORIGINS to allow them."
            await problem(403, detail)(scope, receive, send)
        else:
            await self._app(scope, receive, send)

    def _is_foreign(self, headers: Headers) -> bool:
        origin = headers.get("origin")
        if origin is None or origin in self._allowed or "*" in self._allowed:
            return False
        # A proxy may have rewritten Host. Only the browser itself can set Sec-Fetch-Site.
        is_own_host = origin.partition("://")[2] == headers.get("host")
        return not is_own_host and headers.get("sec-fetch-site") != "same-origin"


class Cors(CORSMiddleware):
    """Starlette's, but it refuses a preflight with a problem document."""

    def preflight_response(self, request_headers: Headers) -> Response:
        response = super().preflight_response(request_headers)
        if response.status_code == 200:
            return response
        return problem(403, f"{bytes(response.body).decode()}. Origins are listed in GBMIXED_CORS_ORIGINS.")


def _digest(key: bytes) -> bytes:
    return hashlib.sha256(key).digest()
