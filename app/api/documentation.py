"""The parts of the OpenAPI document that FastAPI cannot see, because our routes read their own bodies."""

from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from app.api.access import SCHEME
from app.api.problems import MEDIA_TYPE
from app.api.receiving import KEY_PATTERN
from app.api.responses import VERSION_HEADER, WARNINGS_HEADER
from app.api.schemas import models, preview, scoring
from app.api.schemas.shared import Problem
from app.files import FormatOptions, ReadOptions

Json = dict[str, Any]

_REFERENCE = "#/components/schemas/{model}"
_UNSEEN_SCHEMAS: tuple[type[BaseModel], ...] = (
    *(Problem, ReadOptions, models.NewModel, models.ModelSpec, models.Retraining, models.ModelChange),
    preview.PreviewSpec,
    *(scoring.RowsRequest, scoring.PredictRequest, scoring.ForecastRequest),
    *(scoring.IteRequest, scoring.BlupRequest),
)

IDEMPOTENCY_KEY = {
    "name": "Idempotency-Key",
    "in": "header",
    "description": "A repeat with the same key gets the first answer, and changes nothing.",
    "schema": {"type": "string", "pattern": f"^{KEY_PATTERN}$"},
}
CSV_ANSWER: dict[int | str, Json] = {
    200: {
        "content": {"text/csv": {"schema": {"type": "string"}}},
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
        "description": "CSV, TSV, Excel, Parquet, JSON or JSON Lines.",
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
    extra: Json = {"requestBody": {"required": required, "content": content}}
    return extra | {"parameters": list(parameters)} if parameters else extra


def takes_rows(schema: type[BaseModel], example: Json, *parameters: Json) -> Json:
    """A JSON request; or CSV rows, with the request's other fields in the query string."""
    fields = schema.model_json_schema()["properties"] | FormatOptions.model_json_schema()["properties"]
    # No defaults, or Swagger UI would send them along with a JSON body.
    options = [
        {
            "name": name,
            "in": "query",
            "description": f"With a CSV body only. {field.get('description', '')}".strip(),
            "schema": {key: value for key, value in field.items() if key not in ("default", "description")},
        }
        for name, field in fields.items()
        if name not in ("rows", "history", "sheet")
    ]
    header, cells = zip(*example["rows"][0].items(), strict=True)
    text = "\n".join(",".join(map(str, line)) for line in (header, cells))
    csv = {"text/csv": {"schema": {"type": "string"}, "example": text}}
    return takes(json_body(schema, example) | csv, *options, *parameters)


def build_document(app: FastAPI) -> Json:
    document = get_openapi(
        title=app.title, version=app.version, description=app.description, routes=app.routes
    )
    schemas = document["components"]["schemas"]
    _, unseen = models_json_schema(
        [(schema, "validation") for schema in _UNSEEN_SCHEMAS], ref_template=_REFERENCE
    )
    schemas = unseen["$defs"] | schemas
    document["components"] = {
        "schemas": {name: schemas[name] for name in sorted(schemas) if "ValidationError" not in name},
        "securitySchemes": {
            SCHEME: {"type": "http", "scheme": "bearer", "description": "A key, if any are set."}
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
