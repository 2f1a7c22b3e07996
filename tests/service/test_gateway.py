"""Behind a real nginx, an id reaches its own patient, and never another patient or another route."""

from urllib.parse import quote

import httpx
import pytest

from tests.service import trial
from tests.service.embedded import Embedded, accepted, refused
from tests.service.harness import PATIENCE
from tests.service.nginx import nginx
from tests.service.trial import TARGET, visit

# Each comes before the ids that it could be mistaken for, which must outlive its erasure.
IDS = [
    *("S1//7", "S1%2F7", "S1/7?x=1", "S1/7#x", "S1/7", "..", "../../clinic", "%", "%zz"),
    *("a+b", "a%20b", "a b", "a&id=b", "a", "Zoë/患者 7", "s\\|t|1", "s|1"),
]


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Embedded(f"sqlite:///{tmp_path_factory.mktemp('gateway') / 'db'}", root_path="/gbmixed") as api:
        api.train("clinic")
        yield api


@pytest.fixture
def gateway(service, tmp_path):
    with (
        nginx(tmp_path, service.base_url.port) as url,
        httpx.Client(base_url=url, timeout=PATIENCE, trust_env=False) as client,
    ):
        yield client


def test_each_id_is_read_and_erased_alone(service, gateway):
    before = service.read("/models/clinic")["n_observations"]
    service.ask("/blup", "clinic", [visit(patient, **{TARGET: 100 + k}) for k, patient in enumerate(IDS)])
    for k, patient in enumerate(IDS):
        found = accepted(gateway.get("/models/clinic/cluster", params={"id": patient}))
        assert found["cluster"] == patient
        assert [entry["row"][TARGET] for entry in found["history"]] == [100 + k]
        accepted(gateway.delete("/models/clinic/cluster", params={"id": patient}), 204)
        refused(gateway.delete("/models/clinic/cluster", params={"id": patient}), 404)
    assert service.read("/models/clinic")["n_observations"] == before


def test_each_group_is_reached_by_its_own_name(service, gateway):
    n_levels = {"site/ward": 3, "seen by?": 4, "100% #": 5}
    rows = [
        row | {column: f"L{int(row['patient'][1:]) % n}" for column, n in n_levels.items()}
        for row in trial.ROWS
    ]
    service.train("sites", data=rows, groups=list(n_levels))
    for column, n in n_levels.items():
        found = accepted(gateway.get(f"/models/sites/groups/{quote(column, safe='')}"))
        assert (found["column"], found["total"]) == (column, n)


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


def test_a_version_is_taken_only_to_read(service):
    active = service.read("/models/clinic/cluster", id="P001")
    assert service.read("/models/clinic/cluster", id="P001", version=1) == active
    refused(service.get("/models/clinic/cluster?id=P001&version=2"), 404, "no version 2")
    refused(service.delete("/models/clinic/cluster?id=P001&version=1"), 422, "version")
