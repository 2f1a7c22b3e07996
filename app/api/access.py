"""Who gets in: API keys and their scopes, or, without keys, only this machine."""

import hashlib
import hmac
from collections.abc import Callable, Coroutine
from functools import lru_cache
from operator import attrgetter
from typing import Any, get_type_hints
from urllib.parse import urlsplit

from fastapi import APIRouter, Request, Response
from fastapi.routing import APIRoute
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware
from starlette.types import ASGIApp, Receive, Send
from starlette.types import Scope as Connection

from app.api.parsing import invalid
from app.api.problems import problem
from app.services.context import Caller
from app.settings import SCOPES, Scope, Settings, is_loopback

SCHEME = "key"  # the security scheme's name in the OpenAPI document


class Keys:
    def __init__(self, settings: Settings) -> None:
        self._scopes = [(_digest(key.encode()), scope) for key, scope in settings.api_keys.items()]

    def admit(self, request: Request, needed: Scope) -> str:
        """Check that the request's key has the scope, and return the name under which it is audited."""
        if not self._scopes:
            return "anonymous"
        method, _, key = request.headers.get("authorization", "").partition(" ")
        offered = _digest(key.strip().encode("latin-1"))
        # Digests have one length and every one is compared, so the time taken tells nothing.
        matches = [scope for digest, scope in self._scopes if hmac.compare_digest(digest, offered)]
        if method.lower() != "bearer" or not matches:
            detail = "Send a valid API key in the header 'Authorization: Bearer <key>'."
            raise HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})
        if SCOPES.index(matches[0]) < SCOPES.index(needed):
            raise HTTPException(403, f"This needs a key with the scope {needed!r}; yours has {matches[0]!r}.")
        return f"{matches[0]}:{offered.hex()[:8]}"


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
                key = request.app.state.keys.admit(request, needed)
                request.scope["caller"] = Caller(key, request.scope["request_id"])
                # Were it ignored, `DELETE /models/pbc?version=2` would remove every version.
                if not takes_query and request.scope["query_string"] and request.query_params:
                    raise invalid(
                        "This route takes nothing in the query string", next(iter(request.query_params))
                    )
                return await handle(request)

            return guarded

    return APIRouter(route_class=GuardedRoute, tags=[tag], generate_unique_id_function=attrgetter("name"))


class KeylessGuard:
    """With no keys, any web page open in the user's browser could call the service. This refuses them."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._settings = settings

    async def __call__(self, scope: Connection, receive: Receive, send: Send) -> None:
        refusal = self._refusal(scope) if scope["type"] == "http" else None
        await (problem(403, refusal) if refusal else self._app)(scope, receive, send)

    def _refusal(self, scope: Connection) -> str | None:
        headers = Headers(raw=scope["headers"])
        host, origin = headers.get("host", ""), headers.get("origin")
        if not self._settings.gateway_authenticates and not _names_loopback(host):
            return (
                "With no API keys the service answers only to a loopback Host, such as 127.0.0.1. "
                "Set GBMIXED_API_KEYS, or GBMIXED_GATEWAY_AUTHENTICATES=true."
            )
        allowed = self._settings.cors_origins
        if origin is None or origin in allowed or "*" in allowed or origin.partition("://")[2] == host:
            return None
        # A proxy may have rewritten Host. Only the browser itself can set this header.
        if headers.get("sec-fetch-site") == "same-origin":
            return None
        return "Requests from this Origin are refused. List it in GBMIXED_CORS_ORIGINS to allow them."


class Cors(CORSMiddleware):
    """Starlette's, but it refuses a preflight with a problem document."""

    def preflight_response(self, request_headers: Headers) -> Response:
        response = super().preflight_response(request_headers)
        if response.status_code == 200:
            return response
        return problem(403, f"{bytes(response.body).decode()}. Origins are listed in GBMIXED_CORS_ORIGINS.")


@lru_cache(maxsize=64)
def _names_loopback(host_header: str) -> bool:
    try:
        return "@" not in host_header and is_loopback(urlsplit(f"//{host_header}").hostname or "")
    except ValueError:
        return False


def _digest(key: bytes) -> bytes:
    return hashlib.sha256(key).digest()
