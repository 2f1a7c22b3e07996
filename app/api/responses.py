"""Answers as JSON or CSV."""

import json
from typing import Any

import orjson
from fastapi import Response

from app.api.receiving import BufferedRequest
from app.formats import write_csv, write_csv_columns
from app.transactions.context import Answer
from app.transactions.scoring import Scored

VERSION_HEADER = "GBMixed-Version"
WARNINGS_HEADER = "GBMixed-Warnings"
IDS_HEADER = "GBMixed-Observation-Ids"
_MOST_WARNINGS, _WARNING_BYTES = 20, 3_000  # proxies refuse long headers


def as_json(answer: Answer, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    try:
        content = orjson.dumps(answer, option=orjson.OPT_SERIALIZE_NUMPY)
    except orjson.JSONEncodeError:
        content = orjson.dumps(_with_integers_written(answer), option=orjson.OPT_SERIALIZE_NUMPY)
    return Response(content, status, headers, "application/json")


def scored_as_accepted(buffered: BufferedRequest, scored: Scored) -> Response:
    """JSON; or the rows as CSV, with the rest in headers, if the caller prefers that."""
    if not prefers_csv(buffered):
        return as_json(scored.answer())
    warnings = [finding.detail for finding in scored.result.findings]
    return _as_csv(write_csv_columns(scored.result.flat_columns()), scored.about["version"], warnings)


def update_as_accepted(buffered: BufferedRequest, answer: Answer) -> Response:
    """The answer to new visits as JSON or, if the caller prefers, as CSV with a row for each cluster."""
    if not prefers_csv(buffered):
        return as_json(answer)
    response = _as_csv(write_csv(answer["clusters"]), answer["version"], answer["warnings"])
    if (ids := answer["observation_ids"]) and ids == list(range(ids[0], ids[0] + len(ids))):  # no repeats
        response.headers[IDS_HEADER] = f"{ids[0]}-{ids[-1]}"
    return response


def prefers_csv(buffered: BufferedRequest) -> bool:
    if "csv" not in buffered.accept:
        return False
    weights: dict[str, float] = {}
    for entry in buffered.accept.lower().replace(" ", "").split(","):
        try:
            media_type = entry.partition(";")[0]
            quality = entry.partition(";q=")[2].partition(";")[0]
            weights[media_type] = float(quality or 1)
        except ValueError:
            continue
    return weights.get("text/csv", 0) > weights.get("application/json", 0)


def _as_csv(content: bytes, version: int, warnings: list[str]) -> Response:
    headers = {VERSION_HEADER: str(version)}
    if warnings:
        headers[WARNINGS_HEADER] = _short_json(warnings)
    return Response(content, headers=headers, media_type="text/csv")


def _with_integers_written(value: Any) -> Any:
    """`value` with its integers as JSON text. orjson stops at 64 bits, and an included id may be longer."""
    if isinstance(value, dict):
        return {name: _with_integers_written(member) for name, member in value.items()}
    if isinstance(value, list):
        return list(map(_with_integers_written, value))
    return orjson.Fragment(str(value)) if type(value) is int else value


def _short_json(warnings: list[str]) -> str:
    """As many of the warnings as fit in a header, as a JSON list."""
    shown = warnings[:_MOST_WARNINGS]
    while len(json.dumps(shown)) > _WARNING_BYTES:
        shown.pop()
    left_out = len(warnings) - len(shown)
    return json.dumps([*shown, f"{left_out} more; ask for JSON to see them."] if left_out else shown)
