"""From a request's bytes to validated requests."""

import io
import json
import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import orjson
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, ValidationError
from python_multipart import FormParser
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import Field, File, parse_options_header
from starlette.exceptions import HTTPException

from app.api.receiving import BufferedRequest
from app.errors import over_limit
from app.formats import ReadOptions, sources
from app.formats.records import brackets_of, is_deeper_than
from app.settings import MIB, Settings

M = TypeVar("M", bound=BaseModel)

# Digits become 0, a decimal point stays, and all else becomes a space.
_DIGIT_RUNS = re.sub(rb"[^0.]", b" ", re.sub(rb"\d", b"0", bytes(range(256))))
_LONG_INTEGER = b" " + b"0" * 19
_MOST_PARTS = 8


class FormPart(NamedTuple):
    content: bytes
    filename: str | None
    content_type: str | None

    def as_file(self, options: ReadOptions, confirmed: Sequence[str] = ()) -> sources.File:
        return sources.File(self.content, options, self.filename, self.content_type, confirmed)


def invalid(message: str, *location: str) -> RequestValidationError:
    return RequestValidationError([{"loc": ("body", *location), "msg": message}])


def require_media_type(buffered: BufferedRequest, *accepted: str) -> None:
    if buffered.media_type not in accepted:
        raise HTTPException(415, f"Content-Type must be {' or '.join(accepted)}.")


def validate(schema: type[M], value: Any, *location: str, strict: bool = True) -> M:
    """`value` as the schema. `strict` is for JSON, where "7" is not 7; a query string has only text."""
    if not isinstance(value, dict):
        raise invalid("Input should be a JSON object", *location)
    try:
        return schema.model_validate(value, strict=strict)
    except ValidationError as error:
        entries = error.errors(include_input=False, include_url=False, include_context=False)
        raise RequestValidationError(
            [{**e, "loc": ("body", *location, *e["loc"])} for e in entries]
        ) from None


def parse_json(content: bytes, settings: Settings, *location: str) -> Any:
    content = content.removeprefix(b"\xef\xbb\xbf")
    if is_deeper_than(settings.max_json_depth, brackets_of(content)):
        raise over_limit(settings, "max_json_depth", "The JSON is nested too many levels deep", "Flatten it")
    try:
        value = orjson.loads(content)
    except orjson.JSONDecodeError as error:
        is_non_finite = error.doc.startswith(("Na", "In", "-I"), error.pos)
        hint = " JSON has no NaN or Infinity: send null" if is_non_finite else ""
        message = f"Invalid JSON at line {error.lineno}, character {error.colno} ({error.msg}).{hint}"
        raise invalid(message, *location) from None
    if _LONG_INTEGER in content.translate(_DIGIT_RUNS):
        del value
        return json.loads(content)  # orjson rounds integers past 64 bits, which would merge long ids
    return value


def canonical(value: Any) -> bytes:
    """The same bytes for the same JSON, whatever its spacing and the order of its keys."""
    try:
        return orjson.dumps(value, option=orjson.OPT_SORT_KEYS)
    except orjson.JSONEncodeError:
        return json.dumps(value, sort_keys=True).encode()


def parse_form(
    buffered: BufferedRequest, *, required: tuple[str, ...], optional: tuple[str, ...] = ()
) -> dict[str, FormPart]:
    """The parts of a multipart body. It empties `buffered.body`, so that an upload is not held twice."""
    parts: list[tuple[str, FormPart]] = []

    def keep(part: Field | File) -> None:
        if isinstance(part, File):
            assert isinstance(part.file_object, io.BytesIO)
            content, filename = part.file_object.getvalue(), _text(part.file_name)  # which copies nothing
            part.file_object.truncate(0)  # not closed, since an older python-multipart flushes it once more
        else:
            content, filename = part.value or b"", None
        parts.append((_text(part.field_name), FormPart(content, filename, part.content_type)))
        if len(parts) > _MOST_PARTS:
            raise FormParserError

    boundary = parse_options_header(buffered.content_type)[1].get(b"boundary")
    in_memory = {"MAX_MEMORY_FILE_SIZE": math.inf, "MAX_FIELD_SIZE": math.inf}
    try:
        parser = FormParser("multipart/form-data", keep, keep, boundary=boundary, config=in_memory)
        for start in range(0, len(buffered.body), MIB):  # it copies all that it is given at once
            parser.write(buffered.body[start : start + MIB])
    except FormParserError:
        raise HTTPException(400, "The body is not a multipart form with a few named parts.") from None
    buffered.body = b""

    names = [name for name, _ in parts]
    for name in (*names, *required):
        if name not in (*required, *optional):
            raise invalid(f"Unknown part. The parts are {' and '.join((*required, *optional))}", name)
        if names.count(name) != 1:
            raise invalid("The form needs exactly one complete part of this name", name)
    return dict(parts)


def _text(raw: bytes | None) -> str:
    return (raw or b"").decode(errors="replace")
