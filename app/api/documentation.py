"""The parts of the OpenAPI document that FastAPI cannot see, because our routes read their own bodies."""

import json
from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from app.api.access import SCHEME
from app.api.problems import MEDIA_TYPE
from app.api.receiving import FILE_MEDIA_TYPE, KEY_PATTERN
from app.api.responses import VERSION_HEADER, WARNINGS_HEADER
from app.api.rows import CSV_ONLY_OPTIONS
from app.api.schemas import evaluation, models, preview, scoring, training
from app.api.schemas.models import ColumnReading
from app.api.schemas.shared import Problem
from app.api.waiting import APPLIED_HEADER, LONGEST_WAIT
from app.formats import FormatOptions, ReadOptions

Json = dict[str, Any]

_REFERENCE = "#/components/schemas/{model}"
_UNSEEN_SCHEMAS: tuple[type[BaseModel], ...] = (
    *(Problem, ReadOptions, training.NewModel, training.ModelSpec, training.Retraining, models.ModelChange),
    *(preview.PreviewSpec, evaluation.EvaluationRequest, evaluation.EvaluationSpec),
    *(scoring.PredictRequest, scoring.ForecastRequest),
    *(scoring.IteRequest, scoring.BlupRequest, scoring.RiskRequest, scoring.RowsRequest),
)

IDEMPOTENCY_KEY = {
    "name": "Idempotency-Key",
    "in": "header",
    "description": "A repeat with the same key gets the first answer, and changes nothing.",
    "schema": {"type": "string", "pattern": f"^{KEY_PATTERN}$"},
}
PREFER_WAIT = {
    "name": "Prefer",
    "in": "header",
    "description": "`wait=N` (RFC 7240): answer when the newest version is no longer queued or training, or "
    f"else after N seconds, {LONGEST_WAIT} at most. Other preferences are ignored.",
    "schema": {"type": "string"},
}
WAITED_ANSWER: dict[int | str, Json] = {
    200: {
        "headers": {
            APPLIED_HEADER: {
                "description": "`wait=N`, with the limit that held.",
                "schema": {"type": "string"},
            }
        }
    }
}
# CSV is not listed as content: openapi-fetch would type every answer as `string | ...`, and hide its fields.
CSV_ANSWER: dict[int | str, Json] = {
    200: {
        "description": "JSON; or with `Accept: text/csv`, the list as CSV and the rest in headers.",
        "headers": {
            VERSION_HEADER: {"description": "With CSV: the version.", "schema": {"type": "integer"}},
            WARNINGS_HEADER: {
                "description": "With CSV: warnings, as a JSON list.",
                "schema": {"type": "string"},
            },
        },
    }
}


def reference(schema: type[BaseModel]) -> Json:
    return {"$ref": _REFERENCE.format(model=schema.__name__)}


def json_body(schema: type[BaseModel], example: Json) -> Json:
    return {"application/json": {"schema": reference(schema), "example": example}}


def form_body(fields: dict[str, tuple[type[BaseModel], Json]], *, required: bool) -> Json:
    """A file, and fields of JSON, each with its schema and an example."""
    file = {
        "type": "string",
        "format": "binary",
        "description": "CSV, TSV, Excel, OpenDocument, SAS, SPSS, Stata, Parquet, JSON or JSON Lines.",
    }
    properties = {
        name: reference(schema) | {"example": example} for name, (schema, example) in fields.items()
    }
    form = {
        "type": "object",
        "required": [*fields, "file"] if required else ["file"],
        "additionalProperties": False,
        "properties": properties | {"file": file},
    }
    encoding = {name: {"contentType": "application/json"} for name in fields}
    return {"multipart/form-data": {"schema": form, "encoding": encoding}}


def takes(content: Json, *parameters: Json, required: bool = True) -> Json:
    """A route's `openapi_extra`, for a body of this content and any further parameters."""
    extra: Json = {"requestBody": {"required": required, "content": content}}
    return extra | {"parameters": list(parameters)} if parameters else extra


def takes_rows(schema: type[BaseModel], example: Json, *parameters: Json) -> Json:
    """A JSON request or CSV rows, with the fields other than rows in the query string too."""
    fields = schema.model_json_schema()["properties"] | FormatOptions.model_json_schema()["properties"]
    options = [
        _query_option(name, field)
        for name, field in fields.items()
        if name not in ("rows", "history", "sheet")
    ]
    # openapi-python-client warns of text/csv and leaves it out, so it is listed as a file.
    file = {
        "type": "string",
        "format": "binary",
        "description": "The rows as CSV, with the other fields in the query string. `text/csv` is taken too.",
    }
    return takes(json_body(schema, example) | {FILE_MEDIA_TYPE: {"schema": file}}, *options, *parameters)


def _query_option(name: str, field: Json) -> Json:
    # A client would send a default along, and so contradict its own JSON body.
    schema = _with_default_in_prose(field)
    description = schema.pop("description", "")
    if name in CSV_ONLY_OPTIONS:
        description = f"With a CSV body only. {description}"
    elif name not in FormatOptions.model_fields:
        description = f"In place of the JSON body's field. {description}"
    return {"name": name, "in": "query", "description": description.strip(), "schema": schema}


def _with_default_in_prose(field: Json) -> Json:
    """Move a `default` into the description, since openapi-typescript makes a field with one required."""
    plain = {key: value for key, value in field.items() if key != "default"}
    if field.get("default") is not None:
        sentence = f"Default: `{json.dumps(field['default'])}`."
        plain["description"] = f"{field.get('description', '')} {sentence}".strip()
    return plain


def build_document(app: FastAPI) -> Json:
    document = get_openapi(
        title=app.title, version=app.version, description=app.description, routes=app.routes
    )
    schemas = document["components"]["schemas"]
    _, unseen = models_json_schema(
        [(schema, "validation") for schema in _UNSEEN_SCHEMAS], ref_template=_REFERENCE
    )
    schemas = unseen["$defs"] | schemas
    # A request or a problem may leave out these fields, and a reading has defaults.
    for name in (*unseen["$defs"], ColumnReading.__name__):
        fields = schemas[name]["properties"]
        fields.update({key: _with_default_in_prose(field) for key, field in fields.items()})
    document["components"] = {
        "schemas": {name: schemas[name] for name in sorted(schemas) if "ValidationError" not in name},
        "securitySchemes": {
            SCHEME: {"type": "http", "scheme": "bearer", "description": "`gbmixed key` prints one."}
        },
    }
    problem = {"content": {MEDIA_TYPE: {"schema": reference(Problem)}}}
    for operations in document["paths"].values():
        for operation in operations.values():
            for parameter in operation.get("parameters", ()):
                if examples := parameter["schema"].pop("examples", None):
                    parameter["example"] = examples[0]  # Swagger UI fills in only this
            operation["responses"].pop("422", None)
            operation["responses"]["4XX"] = {"description": "The request is refused, and why.", **problem}
            operation["responses"]["503"] = {"description": "Unavailable for now. Send it again.", **problem}
    return document
