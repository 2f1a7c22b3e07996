"""Answers as JSON or CSV."""

import json

import orjson
from fastapi import Response

from app.api.receiving import BufferedRequest
from app.files import write_csv
from app.services.context import Answer

VERSION_HEADER = "GBMixed-Version"
WARNINGS_HEADER = "GBMixed-Warnings"
IDS_HEADER = "GBMixed-Observation-Ids"
_MOST_WARNINGS, _WARNING_BYTES = 20, 3_000  # proxies refuse long headers


def as_json(answer: Answer, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    return Response(
        orjson.dumps(answer, option=orjson.OPT_SERIALIZE_NUMPY), status, headers, "application/json"
    )


def as_accepted(buffered: BufferedRequest, answer: Answer, records: str) -> Response:
    """JSON; or the list `answer[records]` as CSV, with the rest in headers, if the caller prefers that."""
    if "csv" not in buffered.accept or not _prefers_csv(buffered.accept):
        return as_json(answer)
    headers = {VERSION_HEADER: str(answer["version"])}
    if warnings := answer["warnings"]:
        headers[WARNINGS_HEADER] = _short_json(warnings)
    if ids := answer.get("observation_ids"):
        headers[IDS_HEADER] = f"{ids[0]}-{ids[-1]}"
    return Response(write_csv(answer[records]), headers=headers, media_type="text/csv")


def _prefers_csv(accept: str) -> bool:
    weights: dict[str, float] = {}
    for entry in accept.lower().replace(" ", "").split(","):
        try:
            media_type = entry.partition(";")[0]
            quality = entry.partition(";q=")[2].partition(";")[0]
            weights[media_type] = float(quality or 1)
        except ValueError:
            continue
    return weights.get("text/csv", 0) > weights.get("application/json", 0)


def _short_json(warnings: list[str]) -> str:
    shown = warnings[:_MOST_WARNINGS]
    while len(json.dumps(shown)) > _WARNING_BYTES:
        shown.pop()
    left_out = len(warnings) - len(shown)
    return json.dumps([*shown, f"{left_out} more; ask for JSON to see them."] if left_out else shown)
