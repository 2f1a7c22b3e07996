"""The committed OpenAPI document is the service's, and it only ever adds to those of earlier releases."""

import copy
import json
import re
from functools import reduce
from operator import getitem

import pytest

from app import openapi
from tests.service.keep_release import RELEASES

PROSE = {"description", "summary", "title", "example", "examples", "tags"}
CONSTRAINTS = {
    *(
        "type",
        "enum",
        "const",
        "pattern",
        "format",
        "security",
        "minLength",
        "maxLength",
        "minItems",
        "maxItems",
    ),
    *("minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum", "additionalProperties", "default"),
}
DEFAULT_IN_PROSE = re.compile(r"Default: `([^`]*)`\.$")
REMOVED = [("/models/{name}/clusters/{id}",)]  # each has its upgrade step in CHANGELOG.md
ROUTES_WITH_CSV = ("/predict", "/forecast", "/ite", "/explain", "/blup", "/risk")


def with_csv_listed(document):
    """Client generators stumble over `text/csv`, so the document names it in prose. This lists it again.

    It does so only where the prose still promises it. Other tests show that the service keeps that promise.
    """
    document = copy.deepcopy(document)
    for operation in (
        document["paths"][route]["post"] for route in ROUTES_WITH_CSV if route in document["paths"]
    ):
        bodies, answer = operation["requestBody"]["content"], operation["responses"]["200"]
        file = bodies.get("application/octet-stream", {}).get("schema", {})
        if "`text/csv`" in file.get("description", ""):
            bodies["text/csv"] = {"schema": {"type": "string"}}
        if "`Accept: text/csv`" in answer["description"]:
            answer["content"]["text/csv"] = {"schema": {"type": "string"}}
    return document


def with_default_listed(schema):
    """A generator would make a field with a `default` required, so that is in prose too. Null goes unsaid."""
    description = schema.get("description")
    if (
        isinstance(description, str)
        and "in" not in schema
        and (found := DEFAULT_IN_PROSE.search(description))
    ):
        return schema | {"default": json.loads(found[1])}
    return {key: value for key, value in schema.items() if (key, value) != ("default", None)}


def operations(document):
    """The document's paths with their references filled in, and their parameters by name."""

    def expand(node):
        if isinstance(node, list):
            return [expand(item) for item in node]
        if not isinstance(node, dict):
            return node
        target = expand(reduce(getitem, node["$ref"].split("/")[1:], document)) if "$ref" in node else {}
        node = target | {key: expand(value) for key, value in node.items() if key != "$ref"}
        if "operationId" in node:
            node["parameters"] = {f"{p['in']} {p['name']}": p for p in node.get("parameters", [])}
        return with_default_listed(node)

    return expand(with_csv_listed(document)["paths"])


def breaks(old, new, path=()):
    """The places where `new` takes something from `old`, changes it, or asks more of a caller."""
    if isinstance(old, list) and isinstance(new, list):
        if not all(any(not any(breaks(item, other, path)) for other in new) for item in old):
            yield path
    elif not (isinstance(old, dict) and isinstance(new, dict)):
        if old != new:
            yield path
    elif "anyOf" in new and "anyOf" not in old:  # the old form must be one of the new choices
        if all(any(breaks(old, choice, path)) for choice in new["anyOf"]):
            yield path
    elif path[-1:] in (("properties",), ("parameters",), ()):  # its keys are names, not keywords
        yield from _breaks_within(old, new, old.keys(), path)
        yield from ((*path, name) for name in new.keys() - old.keys() if new[name].get("required") is True)
    else:
        yield from _breaks_within(old, new, old.keys() - PROSE - {"required"}, path)
        yield from ((*path, key) for key in (new.keys() - old.keys()) & CONSTRAINTS)
        before, after = (_required(node) for node in (old, new))
        if (before - after) if "responses" in path else (after - before):
            yield (*path, "required")


def _breaks_within(old, new, keys, path):
    for key in keys:
        yield from breaks(old[key], new[key], (*path, key)) if key in new else [(*path, key)]


def _required(node):
    required = node.get("required") or []
    return {"itself"} if required is True else set(required)


def widen(schema, name, *types):
    schema["properties"][name] = {"anyOf": [{"type": one} for one in types]}


def describe(schema, name, description):
    schema["properties"][name]["description"] = description


def committed():
    return json.loads(openapi.DOCUMENT.read_text(encoding="utf-8"))


def test_the_committed_document_is_the_one_served(api):
    assert api.read("/openapi.json") == committed(), "Run `python -m app.openapi`."


@pytest.mark.parametrize("release", sorted(RELEASES.iterdir()), ids=lambda folder: folder.name)
def test_the_document_only_adds_to_that_of_each_release(release):
    kept = json.loads((release / "openapi.json").read_text())
    found = breaks(operations(kept), operations(committed()))
    assert [path for path in found if path[-1] != "family"] == REMOVED  # which has no fixed default now


@pytest.mark.parametrize(
    ("harmless", "change"),
    [
        (True, lambda paths, schemas: paths.update({"/new": {}})),
        (True, lambda paths, schemas: schemas["PredictRequest"]["properties"].update(new={"type": "string"})),
        (
            True,
            lambda paths, schemas: schemas["PredictRequest"]["properties"]["interval"]["enum"].append("t"),
        ),
        (True, lambda paths, schemas: schemas["Prediction"]["required"].append("new")),
        (True, lambda paths, schemas: schemas["Prediction"].update(description="Reworded.")),
        (True, lambda paths, schemas: widen(schemas["PredictRequest"], "model", "string", "array")),
        (False, lambda paths, schemas: widen(schemas["PredictRequest"], "model", "number", "array")),
        (False, lambda paths, schemas: paths.pop("/ite")),
        (False, lambda paths, schemas: paths["/models"]["get"]["parameters"].pop()),
        (False, lambda paths, schemas: paths["/models"]["get"]["parameters"][0].update(required=True)),
        (False, lambda paths, schemas: schemas["Model"]["properties"].pop("description")),
        (False, lambda paths, schemas: schemas["Prediction"]["required"].remove("sd")),
        (False, lambda paths, schemas: schemas["PredictRequest"]["required"].append("level")),
        (False, lambda paths, schemas: describe(schemas["PredictRequest"], "level", "Default: `0.95`.")),
        (False, lambda paths, schemas: describe(schemas["PredictRequest"], "level", "No default.")),
        (False, lambda paths, schemas: describe(schemas["PredictRequest"], "version", "Default: `1`.")),
        (
            False,
            lambda paths, schemas: schemas["Description"]["properties"]["transform"].update(default="log"),
        ),
        (False, lambda paths, schemas: paths["/ite"]["post"]["responses"]["200"].update(description="JSON.")),
        (
            False,
            lambda paths, schemas: paths["/ite"]["post"]["requestBody"]["content"].pop(
                "application/octet-stream"
            ),
        ),
        (False, lambda paths, schemas: schemas["PredictRequest"]["properties"]["model"].update(maxLength=9)),
        (
            False,
            lambda paths, schemas: schemas["FitParams"]["properties"]["serial"]["anyOf"][0]["enum"].pop(),
        ),
    ],
)
def test_the_comparison_tells_an_addition_from_a_break(harmless, change):
    changed = committed()
    change(changed["paths"], changed["components"]["schemas"])
    assert any(breaks(operations(committed()), operations(changed))) != harmless
