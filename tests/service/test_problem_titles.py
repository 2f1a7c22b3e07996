"""Problem documents and the OpenAPI document do not depend on the version of Python."""

import http.client
import json
from http import HTTPStatus

import pytest

from app import openapi
from app.api.problems import problem

RELEASED = {
    400: "Bad Request",
    401: "Unauthorized",
    403: "Forbidden",
    404: "Not Found",
    405: "Method Not Allowed",
    409: "Conflict",
    410: "Gone",
    413: "Request Entity Too Large",
    415: "Unsupported Media Type",
    422: "Unprocessable Entity",
    429: "Too Many Requests",
    500: "Internal Server Error",
    503: "Service Unavailable",
}


@pytest.fixture(autouse=True)
def phrases_of_python_3_13(monkeypatch):
    for status, phrase in {413: "Content Too Large", 422: "Unprocessable Content"}.items():
        monkeypatch.setattr(HTTPStatus(status), "phrase", phrase)
        monkeypatch.setitem(http.client.responses, status, phrase)


def test_titles_are_those_of_release_1_0():
    assert {status: json.loads(problem(status, "").body)["title"] for status in RELEASED} == RELEASED


def test_the_openapi_document_is_the_committed_one():
    assert openapi.render() == openapi.DOCUMENT.read_text(encoding="utf-8")
