"""Answers as JSON or CSV."""

import json
from collections.abc import Sequence
from typing import Any

import orjson
from fastapi import Response

from app.api.receiving import BufferedRequest
from app.files import write_csv
from app.services.context import Answer
from gbmixed_core.inference import PROBABILITY_ABOVE, Threshold, threshold_columns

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


def as_accepted(
    buffered: BufferedRequest, answer: Answer, records: str, thresholds: Sequence[Threshold] = ()
) -> Response:
    """JSON; or the list `answer[records]` as CSV, with the rest in headers, if the caller prefers that."""
    if "csv" not in buffered.accept or not _prefers_csv(buffered.accept):
        return as_json(answer)
    headers = {VERSION_HEADER: str(answer["version"])}
    if warnings := answer["warnings"]:
        headers[WARNINGS_HEADER] = _short_json(warnings)
    if ids := answer.get("observation_ids"):
        headers[IDS_HEADER] = f"{ids[0]}-{ids[-1]}"
    rows = _with_threshold_columns(answer[records], thresholds) if thresholds else answer[records]
    return Response(write_csv(rows), headers=headers, media_type="text/csv")


def _with_integers_written(value: Any) -> Any:
    """orjson writes no integer past 64 bits, and a cell that a request included may be a longer id."""
    if isinstance(value, dict):
        return {name: _with_integers_written(member) for name, member in value.items()}
    if isinstance(value, list):
        return list(map(_with_integers_written, value))
    return orjson.Fragment(str(value)) if type(value) is int else value


def _with_threshold_columns(records: Sequence[Answer], thresholds: Sequence[Threshold]) -> list[Answer]:
    names = threshold_columns(thresholds)
    return [
        {name: value for name, value in record.items() if name != PROBABILITY_ABOVE}
        | dict(zip(names, record[PROBABILITY_ABOVE], strict=True))
        for record in records
    ]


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
