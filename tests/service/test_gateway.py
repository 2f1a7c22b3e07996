"""Behind a real nginx, an id reaches its own patient, and never another patient or another route."""

import json
from contextlib import closing
from functools import partial
from http.client import HTTPConnection
from urllib.parse import quote, urlencode, urlsplit

import pytest

from tests.service import trial
from tests.service.embedded import Embedded, accepted, refused
from tests.service.harness import PATIENCE
from tests.service.nginx import SHIPPED, nginx
from tests.service.trial import TARGET, visit

# As release 1.0's file, and many other gateways, it decodes and normalises the path.
NORMALISING = "location /gbmixed/ { proxy_pass http://127.0.0.1:8000/; proxy_set_header Host $http_host; }"
# Each comes before the ids that a gateway could turn it into, which must outlive its erasure.
IDS = [
    *("S1//7", "S1/./7", "S1%2F7", "S1%252F7", "S1\\7", "/S1/7", "S1/7/", "S1/7?x=1", "S1/7#x", "S1/7;x"),
    *("S1/7", "S1", "a/../b", "./b", "b/.", "b/..", "b", "..", "...", "/", "//", "%", "%zz", "%2E%2E"),
    *(
        "?",
        "#",
        ";",
        "\\",
        "$1",
        "$uri",
        "a+b",
        "a%20b",
        "a b",
        "a&id=b",
        "a",
        "Zoë/患者 7",
        "s\\|t|1",
        "s|1",
    ),
    # These lead to the model itself, to an observation, to another model, and out of the service.
    *("../../clinic", "../observations/10000000001", "../../other", "../../../../x"),
]
CLINIC = "/gbmixed/models/clinic"


def in_path(patient, safe=""):
    return f"{CLINIC}/clusters/{quote(patient, safe=safe)}"


def in_query(patient):
    return f"{CLINIC}/cluster?{urlencode({'id': patient})}"


def with_dots_encoded(patient):
    return in_path(patient).replace(".", "%2E")


def with_slashes_in_the_prefix(patient):
    return in_path(patient).replace("/gbmixed/", "//gbmixed//")


def send(url, method, target):
    """The status and the JSON. Unlike httpx, this sends `target` as it is written."""
    with closing(HTTPConnection(urlsplit(url).netloc, timeout=PATIENCE)) as connection:
        connection.request(method, target)
        response = connection.getresponse()
        is_json = "json" in response.getheader("Content-Type", "")
        return response.status, json.load(response) if is_json else None


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Embedded(f"sqlite:///{tmp_path_factory.mktemp('gateway') / 'db'}", root_path="/gbmixed") as api:
        api.train("clinic")
        api.train("other")
        yield api


@pytest.fixture
def gateway(service, tmp_path):
    return partial(nginx, tmp_path, service.base_url.port)


@pytest.mark.parametrize(
    ("configuration", "target"),
    [
        pytest.param(SHIPPED, in_path, id="path"),
        pytest.param(SHIPPED, partial(in_path, safe="/+;|\\&=$"), id="path, barely encoded"),
        pytest.param(SHIPPED, with_dots_encoded, id="path, dots encoded"),
        pytest.param(SHIPPED, with_slashes_in_the_prefix, id="path, spare slashes in the prefix"),
        pytest.param(SHIPPED, in_query, id="query"),
        pytest.param(NORMALISING, in_query, id="query, normalising gateway"),
    ],
)
def test_each_id_is_read_and_erased_alone(service, gateway, configuration, target):
    before = service.read("/models/clinic")["n_observations"]
    service.ask("/blup", "clinic", [visit(patient, **{TARGET: 100 + k}) for k, patient in enumerate(IDS)])
    with gateway(configuration) as url:
        for k, patient in enumerate(IDS):
            status, found = send(url, "GET", target(patient))
            assert (status, found["cluster"]) == (200, patient)
            assert [entry["row"][TARGET] for entry in found["history"]] == [100 + k]
            assert send(url, "DELETE", target(patient))[0] == 204
            assert send(url, "DELETE", target(patient))[0] == 404
    assert [model["n_observations"] for model in service.read("/models")["items"]] == [before, before]


def test_what_nginx_cannot_pass_on_as_sent_is_refused(service, gateway):
    above_the_root = "../" * 6 + "gbmixed/models/other"
    service.ask("/blup", "other", [visit("S1/7")])
    with gateway() as url:
        assert send(url, "DELETE", in_path(above_the_root))[0] == 400
        assert send(url, "DELETE", "/gbmixe%64/models/other/clusters/S1//7")[0] == 400
        assert send(url, "DELETE", "/x/../gbmixed/models/other/clusters/S1//7")[0] == 400
    accepted(service.delete("/models/other/cluster", params={"id": "S1/7"}), 204)


def test_an_operators_own_locations_still_apply(gateway):
    with gateway(SHIPPED + "location /gbmixed/metrics { return 403; }") as url:
        assert send(url, "GET", "/gbmixed/metrics")[0] == 403
        assert send(url, "GET", "/gbmixed")[0] == 301
        assert send(url, "GET", f"{CLINIC}/clusters/P001?version=2")[0] == 404
        assert send(url, "GET", f"{CLINIC}/clusters/P001?version=1")[0] == 200


def test_each_group_is_reached_by_its_own_name(service, gateway):
    n_levels = {"site/ward": 3, "site//ward": 4, "../../../../x": 5}
    rows = [
        row | {column: f"L{int(row['patient'][1:]) % n}" for column, n in n_levels.items()}
        for row in trial.ROWS
    ]
    service.train("sites", data=rows, groups=list(n_levels))
    with gateway() as url:
        for column, n in n_levels.items():
            _, found = send(url, "GET", f"/gbmixed/models/sites/groups/{quote(column, safe='')}")
            assert (found["column"], found["total"]) == (column, n)
    accepted(service.delete("/models/sites"), 204)


@pytest.mark.parametrize(
    ("query", "status", "words"),
    [
        ("", 422, "id: Field required"),
        ("id=", 404, "no cluster with that id"),
        ("id=.", 404, "no cluster with that id"),  # in a row it is a missing value
        ("id=P001&id=P002", 422, "one id"),
        ("id=P001&2", 422, "Extra inputs"),  # the id P001&2, not encoded
    ],
)
@pytest.mark.parametrize("method", ["GET", "DELETE"])
def test_a_query_that_does_not_name_exactly_one_patient_is_refused(service, method, query, status, words):
    refused(service.request(method, f"/models/clinic/cluster?{query}"), status, words)


def test_the_query_form_takes_a_version_only_to_read(service):
    by_path = service.read("/models/clinic/clusters/P001")
    assert service.read("/models/clinic/cluster", id="P001", version=1) == by_path
    refused(service.get("/models/clinic/cluster?id=P001&version=2"), 404, "no version 2")
    refused(service.delete("/models/clinic/cluster?id=P001&version=1"), 422, "version")
