"""A request with rows for a trained model: all in JSON, or CSV with its other fields in the query string."""

from collections.abc import Sequence
from typing import Any, TypeVar

from app.api.parsing import invalid, parse_json, require_media_type, validate
from app.api.receiving import BufferedRequest
from app.api.schemas.scoring import RowsForModel
from app.files import FormatOptions, ReadOptions
from app.services.sources import File, Inline, Source
from app.settings import Settings
from gbmixed_core.data.cells import number, readable

R = TypeVar("R", bound=RowsForModel)


def parse_rows_request(schema: type[R], settings: Settings, buffered: BufferedRequest) -> tuple[R, Source]:
    require_media_type(buffered, "application/json", "text/csv")
    if buffered.media_type == "application/json":
        if buffered.query:
            raise invalid(
                "With a JSON body, give this in the body, not in the query string", buffered.query[0][0]
            )
        body = validate(schema, parse_json(buffered.body, settings))
        return body, Inline(body.rows)
    fields = _query_fields(buffered.query)
    options = {name: fields.pop(name) for name in FormatOptions.model_fields if name in fields}
    read_options = validate(ReadOptions, options, strict=False)
    file = File(buffered.body, read_options, content_type=buffered.content_type)
    return validate(schema, fields | {"rows": None}, strict=False), file


def _query_fields(query: list[tuple[str, str]]) -> dict[str, Any]:
    """A list repeats its name. Commas part thresholds too, but not columns, whose names may hold one."""
    fields: dict[str, Any] = {}
    has_decimal_comma = ("decimal", ",") in query
    for name, value in query:
        if name == "thresholds":
            fields.setdefault(name, []).extend(_thresholds(value, has_decimal_comma))
        elif name == "include":
            fields.setdefault(name, []).append(value)
        elif name == "history":
            raise invalid("A query string cannot hold rows. Send the whole request as JSON", name)
        elif name in fields or name == "rows":
            raise invalid("The query string must give each option once, and the body the rows")
        else:
            fields[name] = value
    return fields


def _thresholds(text: str, has_decimal_comma: bool) -> Sequence[float | str]:
    """Text other than numbers stays whole, since only the model knows whether a comma is part of a level."""
    parts = text.split(",")
    if not all(readable(number, part) for part in parts):
        return [text]
    if has_decimal_comma and len(parts) > 1:
        raise invalid(
            "With decimal=, a comma here could mean one number or two. Write each with a point, as in "
            "thresholds=2.5&thresholds=5",
            "thresholds",
        )
    return list(map(number, parts))
