"""`Prefer: wait` on GET /models/{name}."""

import json
import threading
from contextlib import ExitStack, closing
from http.client import HTTPConnection

import pytest
from prometheus_client.parser import text_string_to_metric_families

from app.api.waiting import seconds_to_wait
from app.db.database import unavailable
from app.transactions import catalog
from tests.service.embedded import accepted, on_sqlite, refused
from tests.service.harness import PATIENCE, Deployment, wait_for
from tests.service.trial import visit

FOR_EVER = "wait=300"  # longer than PATIENCE, so a wait that runs out fails its test


@pytest.fixture
def ask():
    """Sends a request that waits, and gives its connection, from which `answer` reads."""
    with ExitStack() as stack:

        def send(url, name):
            connection = stack.enter_context(closing(HTTPConnection(url.host, url.port, timeout=PATIENCE)))
            connection.request("GET", f"/models/{name}", headers={"Prefer": FOR_EVER})
            return connection

        yield send


@pytest.fixture
def queued(api, name):
    """The name of a model whose fit only the test itself will run."""
    accepted(api.create(name), 202)
    yield name
    api.delete(f"/models/{name}")


def answer(connection, status=200):
    response = connection.getresponse()
    assert response.status == status
    return json.load(response)


def until_waiting(api, n_requests):
    wait_for(lambda: len(api.app.state.fit_watcher._waiters) == n_requests, f"{n_requests} waiting requests")


@pytest.mark.parametrize(
    ("headers", "seconds"),
    [
        (["wait=10"], 10),
        (["wait=0"], 0),
        (['WAIT = "007" ; why="a,b"'], 7),
        (["respond-async, wait=10, return=minimal"], 10),
        (["handling=lenient", "wait=10"], 10),
        (["wait=10, wait=20", "wait=30"], 10),
        (['note="a, wait=5, \\", wait=6", wait=10'], 10),
        (["wait=301"], 300),
        (["wait=" + "9" * 5_000], 300),
        *(([text], None) for text in ("", "wait", "wait=", "wait=-1", "wait=1.5", "wait=1e3", "wait=²")),
        *(([text], None) for text in ('wait="5', "wait=5 s", "await=5", "x; wait=5", "wait=soon, wait=5")),
    ],
    ids=lambda value: str(value)[:40],
)
def test_the_header_is_read_as_the_rfc_says(headers, seconds):
    assert seconds_to_wait(headers) == seconds


@on_sqlite
@pytest.mark.parametrize(
    ("prefer", "applied"), [("wait=9999", "wait=300"), ("wait=soon, respond-async", None)]
)
def test_a_ready_model_is_answered_at_once(api, prefer, applied):
    response = api.get("/models/linear", headers={"Prefer": prefer})
    assert accepted(response) == api.read("/models/linear")
    assert response.headers.get("Preference-Applied") == applied
    assert response.headers["Vary"] == api.get("/models/linear").headers["Vary"] == "Prefer"
    refused(api.get("/models/absent", headers={"Prefer": prefer}), 404)


def test_the_answer_comes_when_a_fit_or_a_retrain_ends(api, queued, ask):
    request = ask(api.base_url, queued)
    until_waiting(api, 1)
    assert api.fit(queued) == answer(request)

    accepted(api.post(f"/models/{queued}/retrain"), 202)
    request = ask(api.base_url, queued)
    until_waiting(api, 1)
    api.fit(queued)
    assert answer(request)["active_version"] == 2

    accepted(api.post(f"/models/{queued}/retrain"), 202)
    request = ask(api.base_url, queued)
    until_waiting(api, 1)
    accepted(api.post(f"/models/{queued}/cancel"))
    assert [version["status"] for version in answer(request)["versions"]] == ["ready", "ready", "cancelled"]


@pytest.mark.parametrize("is_replaced", [False, True])
def test_a_model_deleted_meanwhile_is_not_found(api, queued, ask, is_replaced, monkeypatch):
    may_look, look = threading.Event(), catalog.no_longer_fitting
    monkeypatch.setattr(catalog, "no_longer_fitting", lambda *given: may_look.wait(PATIENCE) and look(*given))
    request = ask(api.base_url, queued)
    until_waiting(api, 1)
    accepted(api.delete(f"/models/{queued}"), 204)
    if is_replaced:
        accepted(api.create(queued), 202)
    may_look.set()
    assert "deleted during the wait" in answer(request, 404)["detail"]


@on_sqlite
def test_a_wait_that_runs_out_gives_the_model_as_it_is_and_is_no_latency(api, queued):
    def seconds_recorded():
        labels = {"method": "GET", "route": "/models/{name}", "status": "200"}
        families = text_string_to_metric_families(api.get("/metrics").text)
        samples = (sample for family in families for sample in family.samples)
        return sum(one.value for one in samples if one.name.endswith("_sum") and one.labels == labels)

    before = seconds_recorded()
    response = api.get(f"/models/{queued}", headers={"Prefer": "wait=1"})
    assert (accepted(response)["status"], response.headers["Preference-Applied"]) == ("queued", "wait=1")
    assert response.elapsed.total_seconds() > 0.9
    assert seconds_recorded() - before < response.elapsed.total_seconds() - 0.5


@on_sqlite
def test_many_requests_share_one_query_and_hold_no_thread_or_connection(api, queued, ask, monkeypatch):
    requests = [ask(api.base_url, queued) for _ in range(100)]
    until_waiting(api, 100)
    pool = api.app.state.runner.service.database.engine.pool
    wait_for(lambda: pool.checkedout() == 0, "a moment with no connection in use")
    assert api.ask("/explain", "linear", [visit()])["explanations"]
    assert api.ask("/predict", "linear", [visit("P001"), visit("P002")])["predictions"]  # needs a thread

    shown, show = [], catalog.show
    accepted(api.post(f"/models/{queued}/cancel"))
    monkeypatch.setattr(catalog, "show", lambda *given: shown.append(given) or show(*given))
    assert {answer(request)["status"] for request in requests} == {"cancelled"}
    assert len(shown) <= 1


@on_sqlite
def test_the_wait_and_the_polling_end_when_the_client_goes(api, queued, ask):
    request = ask(api.base_url, queued)
    until_waiting(api, 1)
    request.close()
    until_waiting(api, 0)
    wait_for(api.app.state.fit_watcher._polling.done, "the polling to end")


@on_sqlite
def test_an_outage_ends_the_wait_and_spoils_no_later_one(api, queued, ask, monkeypatch):
    def fail(*_):
        raise unavailable()

    with monkeypatch.context() as patch:
        patch.setattr(catalog, "no_longer_fitting", fail)
        answer(ask(api.base_url, queued), 503)
    request = ask(api.base_url, queued)
    until_waiting(api, 1)
    accepted(api.post(f"/models/{queued}/cancel"))
    assert answer(request)["status"] == "cancelled"


@on_sqlite
def test_a_page_from_a_listed_origin_may_wait(start):
    origin = {"Origin": "https://ward.example"}
    api = start(cors_origins=origin["Origin"])
    asking = {"Access-Control-Request-Method": "GET", "Access-Control-Request-Headers": "prefer"}
    assert api.options("/models/linear", headers=origin | asking).status_code == 200
    response = api.get("/models/linear", headers=origin | {"Prefer": "wait=1"})
    assert "Preference-Applied" in response.headers["Access-Control-Expose-Headers"]


@on_sqlite
def test_a_server_sees_another_process_end_a_fit_and_answers_the_rest_on_sigterm(api, queued, ask, tmp_path):
    with Deployment(tmp_path, api.settings.url, drain_seconds=2 * PATIENCE) as deployment:
        server = deployment.serve("--no-worker")
        request = ask(server.client.base_url, queued)
        api.fit(queued)
        assert answer(request)["status"] == "ready"

        accepted(api.post(f"/models/{queued}/retrain"), 202)
        request = ask(server.client.base_url, queued)
        accepted(server.client.get(f"/models/{queued}"))  # sent later, so the first has arrived
        assert server.terminate() == 0
        assert answer(request)["versions"][-1]["status"] == "queued"
