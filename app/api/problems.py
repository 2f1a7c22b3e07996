"""Every error, as an RFC 9457 problem document."""

import logging
from collections.abc import Iterable, Mapping
from http import HTTPStatus
from typing import Any

import orjson
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.responses import Response

from app.api.schemas.training import FitParams
from app.errors import (
    ConflictError,
    ErasedError,
    KeyReusedError,
    LimitError,
    NotFoundError,
    ServiceError,
    UnavailableError,
)
from app.logs import log
from app.settings import variable
from gbmixed_core.cohort import HISTORY
from gbmixed_core.errors import Fault, InputError, NoHistoryError, SecondValueError

MEDIA_TYPE = "application/problem+json"
REFUSALS = (ServiceError, InputError, HTTPException, RequestValidationError)

_STATUSES = {
    NotFoundError: 404,
    ConflictError: 409,
    ErasedError: 410,
    KeyReusedError: 422,
    UnavailableError: 503,
}
_LIMIT_STATUSES = {
    **dict.fromkeys(("max_body_bytes", "max_batch_bytes", "max_expanded_bytes"), 413),
    **dict.fromkeys(("max_rows", "max_batch_rows", "max_columns"), 413),
    "max_stall_seconds": 408,
    "max_queued_jobs": 429,
}
_HEADERS = {408: {"Connection": "close"}, 429: {"Retry-After": "30"}, 503: {"Retry-After": "1"}}
_MOST_ERRORS = 20
# Python 3.13 renamed these. A client may compare titles, so they stay as they were released.
_TITLES = {
    413: "Request Entity Too Large",
    414: "Request-URI Too Long",
    416: "Requested Range Not Satisfiable",
    422: "Unprocessable Entity",
}


def problem(status: int, detail: str, headers: Mapping[str, str] | None = None, **members: Any) -> Response:
    title = _TITLES.get(status) or HTTPStatus(status).phrase
    document = {"type": "about:blank", "title": title, "status": status, "detail": detail}
    headers = {**_HEADERS.get(status, {}), **(headers or {})}
    return Response(orjson.dumps(document | members), status, headers, MEDIA_TYPE)


def problem_for(error: Exception, path: str, request_id: str) -> Response:
    """The answer to a request for `path` that raised `error`."""
    match error:
        case HTTPException():
            return problem(error.status_code, error.detail, error.headers)
        case RequestValidationError():
            return _invalid([_field_error(entry) for entry in error.errors()[:_MOST_ERRORS]])
        case NoHistoryError():
            return problem(409, str(error))
        case InputError():
            table = "data" if path.endswith(("/models", "/preview", "/evaluate")) else "rows"
            asked = {"findings": [finding.to_json() for finding in error.findings]} if error.findings else {}
            errors = [_data_error(fault, table) for fault in error.faults[:_MOST_ERRORS]]
            return _invalid(errors, 409 if isinstance(error, SecondValueError) else 422, **asked)
        case LimitError():
            status = _LIMIT_STATUSES.get(error.setting, 422)
            errors = [{"pointer": "", "detail": str(error)}]
            return problem(status, str(error), limit=variable(error.setting), errors=errors)
        case KeyReusedError():
            return _invalid([{"pointer": "", "detail": str(error)}])
        case ServiceError():
            if error.__cause__ is not None:
                log("database unavailable", logging.WARNING, cause=_cause(error), request_id=request_id)
            return problem(_STATUSES[type(error)], str(error))
    log("request failed", logging.ERROR, error, request_id=request_id)
    return problem(500, f"The service failed. Its log has more under the request id {request_id}.")


def _cause(error: Exception) -> str:
    return type(getattr(error.__cause__, "orig", error.__cause__)).__name__


def _invalid(errors: list[dict[str, Any]], status: int = 422, **members: Any) -> Response:
    return problem(status, " ".join(error["detail"] for error in errors), errors=errors, **members)


def _pointer(parts: Iterable[object]) -> str:
    return "".join("/" + str(part).replace("~", "~0").replace("/", "~1") for part in parts)


def _field_error(entry: Mapping[str, Any]) -> dict[str, Any]:
    # The offending value is left out: it may be a patient's, or a NaN, which JSON cannot carry.
    _source, *location = entry["loc"]
    name = ".".join(map(str, location)) or "The body"
    rule = entry["msg"].removeprefix("Value error, ").rstrip(".")
    return {"pointer": _pointer(location), "detail": f"{name}: {rule}."}


def _data_error(fault: Fault, table: str) -> dict[str, Any]:
    place = {
        name: value for name, value in (("row", fault.row), ("column", fault.column)) if value is not None
    }
    location: list[object]
    if fault.row is not None:
        location = [HISTORY if fault.field == HISTORY else table, *place.values()]
    elif fault.field in FitParams.model_fields:
        location = ["params", fault.field]
    else:
        location = [fault.field or table]
    return {"pointer": _pointer(location), "detail": fault.detail, **place}
