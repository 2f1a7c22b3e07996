"""Generated requests never get a 5xx, nor an answer that the OpenAPI document does not describe."""

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, seed, settings
from hypothesis import strategies as st
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi import checks

from tests.service import trial
from tests.service.embedded import Embedded
from tests.service.test_openapi import committed, with_csv_listed
from tests.service.trial import visit

SCHEMA = schemathesis.openapi.from_dict(with_csv_listed(committed()))
OPERATIONS = {result.ok().label: result.ok() for result in SCHEMA.get_all_operations()}
CHECKS = [
    not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_headers_conformance,
    checks.response_schema_conformance,
]
CELLS = (
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | st.text()
)
ROWS = st.lists(
    st.dictionaries(st.sampled_from(list(visit())), CELLS, max_size=2).map(lambda cells: visit(**cells)),
    min_size=1,
    max_size=3,
)


def quickly(n_examples):
    only_new = {"phases": [Phase.generate], "database": None, "suppress_health_check": list(HealthCheck)}
    return settings(max_examples=n_examples, deadline=None, **only_new)


@pytest.fixture(scope="module")
def service(postgres):
    """On PostgreSQL, which refuses more values than SQLite does."""
    with Embedded(postgres.create_database()) as api:
        yield api


@pytest.fixture
def target(service):
    """The service with a model named `fuzzed`, which an earlier test may have deleted."""
    if service.get("/models/fuzzed").status_code == 404:
        service.train("fuzzed", transform="log", params=trial.LINEAR | {"serial": "ou"})
    return service


def aim(case):
    """Put real names and rows into a generated request, which would otherwise end at a 404."""
    if "name" in case.path_parameters:
        case.path_parameters["name"] = "fuzzed"
    if "feature" in case.query:
        case.query["feature"] = "age"
    if case.media_type in ("text/csv", "application/octet-stream"):
        case.query["model"] = "fuzzed"
    elif isinstance(case.body, dict) and "rows" in case.body:
        case.query, case.body = {}, case.body | {"model": "fuzzed", "version": None, "rows": [visit()]}
    elif isinstance(case.body, dict) and "data" in case.body:
        lists = dict.fromkeys(("features", "categorical", "cluster_features"))
        case.body |= {**trial.DESCRIPTION, **lists, "data": trial.ROWS[:30]}


@pytest.mark.parametrize("label", OPERATIONS)
def test_requests_made_from_the_document(target, label):
    valid, invalid = (
        OPERATIONS[label].as_strategy(generation_mode=mode) for mode in schemathesis.GenerationMode
    )

    @seed(0)
    @quickly(20)
    @given(valid | invalid, st.booleans())
    def check(case, aimed):
        if aimed:
            aim(case)
        case.call_and_validate(base_url=target.url, checks=CHECKS)

    check()


@pytest.mark.parametrize("route", ["/blup", "/predict", "/forecast", "/ite", "/explain"])
def test_rows_with_any_cells(target, route):
    @seed(0)
    @quickly(60)
    @given(ROWS)
    def check(rows):
        case = OPERATIONS[f"POST {route}"].Case(
            body={"model": "fuzzed", "rows": rows}, media_type="application/json"
        )
        case.call_and_validate(base_url=target.url, checks=CHECKS)

    check()
