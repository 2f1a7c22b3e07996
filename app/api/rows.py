"""A request for a trained model: rows as JSON or CSV, and options in the query string."""

import json
from collections.abc import Sequence
from typing import Any, TypeVar

from app.api.parsing import invalid, parse_json, require_media_type, validate
from app.api.receiving import CSV_MEDIA_TYPES, BufferedRequest
from app.api.schemas.scoring import RowsForModel
from app.formats import File, FormatOptions, Inline, ReadOptions, Source
from app.settings import Settings
from gbmixed_core.tables.values import as_number

R = TypeVar("R", bound=RowsForModel)

CSV_ONLY_OPTIONS = ("sheet", "encoding", "delimiter")


def parse_rows_request(schema: type[R], settings: Settings, buffered: BufferedRequest) -> tuple[R, Source]:
    if buffered.media_type == "application/json":
        sent = parse_json(buffered.body, settings)
        if buffered.query:
            return _json_with_query(schema, sent, buffered.query)
        body = validate(schema, sent)
        return body, Inline(body.rows, confirmed=body.confirmed or ())
    require_media_type(buffered, "application/json", *CSV_MEDIA_TYPES)
    fields, read_options = _read_query(buffered.query)
    body = validate(schema, fields | {"rows": None}, strict=False)
    return body, File(buffered.body, read_options, None, buffered.content_type, body.confirmed or ())


def _json_with_query(schema: type[R], sent: Any, query: list[tuple[str, str]]) -> tuple[R, Source]:
    """A JSON body, with the options of the query string filled in.

    Generated clients offer each option in both places, so either will do, and both if they agree.
    """
    fields, read_options = _read_query(query)
    for name in CSV_ONLY_OPTIONS:
        if getattr(read_options, name) is not None:
            raise invalid("This is for a CSV body. With JSON, leave it out", name)
    if "model" in fields and isinstance(sent, dict):
        sent = {"model": fields["model"]} | sent
    body = validate(schema, sent)
    from_query = validate(schema, {"model": body.model, "rows": None} | fields, strict=False)
    for name in fields:
        in_query = getattr(from_query, name)
        if sent.get(name) is None:
            setattr(body, name, in_query)
        elif not _agree(getattr(body, name), in_query):
            raise invalid("The body and the query string give different values. Give it in one of them", name)
    return body, Inline(body.rows, read_options, confirmed=body.confirmed or ())


def _agree(in_body: Any, in_query: Any) -> bool:
    """An arm or a level that is a number or a boolean in JSON is text in a query string."""
    if isinstance(in_body, list):
        return len(in_body) == len(in_query) and all(map(_agree, in_body, in_query))
    return bool(in_body == in_query) or (not isinstance(in_body, str) and json.dumps(in_body) == in_query)


def _read_query(query: list[tuple[str, str]]) -> tuple[dict[str, Any], ReadOptions]:
    """The request's fields, still as text, and how to read its rows."""
    fields = _query_fields(query)
    options = {name: fields.pop(name) for name in FormatOptions.model_fields if name in fields}
    return fields, validate(ReadOptions, options, strict=False)


def _query_fields(query: list[tuple[str, str]]) -> dict[str, Any]:
    """The query string as fields. A list is given by repeating its name.

    Thresholds may also be joined by commas, but columns may not, since a name may hold one.
    """
    fields: dict[str, Any] = {}
    has_decimal_comma = ("decimal", ",") in query
    for name, value in query:
        if name == "thresholds":
            fields.setdefault(name, []).extend(_thresholds(value, has_decimal_comma))
        elif name in ("include", "confirmed"):
            fields.setdefault(name, []).append(value)
        elif name == "history":
            raise invalid(
                "A query string cannot hold rows. Send the rows and the history in the body, as JSON", name
            )
        elif name in fields or name == "rows":
            raise invalid("The query string must give each option once, and the body the rows")
        else:
            number = as_number(value) if name in ("above", "below", "as_of") else None
            fields[name] = value if number is None else number
    return fields


def _thresholds(text: str, has_decimal_comma: bool) -> Sequence[float | str]:
    """Text other than numbers stays whole, since only the model knows whether a comma is part of a level."""
    parts = text.split(",")
    numbers = [number for number in map(as_number, parts) if number is not None]
    if len(numbers) < len(parts):
        return [text]
    if has_decimal_comma and len(parts) > 1:
        raise invalid(
            "With decimal=, a comma here could mean one number or two. Write each with a point, as in "
            "thresholds=2.5&thresholds=5",
            "thresholds",
        )
    return numbers
