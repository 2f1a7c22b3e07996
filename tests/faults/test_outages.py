"""PostgreSQL crashes, or hangs, under a running service."""

from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from tests.faults.clinic import CLINIC, assert_holds_exactly, post, predict, visits
from tests.service.harness import Deployment, Postgres, settled, train, wait_for

# Short of a gateway's patience, and of every wait for a lock.
_QUICK_SECONDS = 10


@pytest.fixture(scope="module")
def database():
    with Postgres() as database:
        yield database


@pytest.fixture(scope="module")
def server(database, tmp_path_factory):
    with Deployment(tmp_path_factory.mktemp("outages"), database.create_database()) as deployment:
        server = deployment.serve()
        train(server.client, "clinic", **CLINIC)
        yield server


def assert_unavailable(client, patient):
    requests = [
        lambda: predict(client, patient),
        lambda: post(client, visits(patient, 1), key=patient),
        lambda: client.get("/models"),
        lambda: client.get("/health/ready"),
    ] * 6  # more than there are threads to hang
    with ThreadPoolExecutor(len(requests)) as pool:
        responses = list(pool.map(lambda send: send(), requests))
    for response in responses:
        assert response.status_code == response.json()["status"] == 503
        assert response.headers["Retry-After"] == "1"
        assert response.elapsed.total_seconds() < _QUICK_SECONDS
        assert patient not in response.text
    assert client.get("/health/live").status_code == 200
    assert "gbmixed_database_up 0.0" in client.get("/metrics").text


def assert_recovers(client, patient):
    wait_for(lambda: client.get("/health/ready").status_code == 200, "readiness")
    post(client, visits(patient, 1), key=patient).raise_for_status()
    assert_holds_exactly(client, patient, visits(patient, 0) + visits(patient, 1))


def test_a_crash_gives_quick_503s_and_then_visits_and_fits_go_on(database, server):
    client = server.client
    post(client, visits("crash-patient", 0)).raise_for_status()
    client.post("/models/clinic/retrain").raise_for_status()
    server.wait_until(lambda: len(server.events("fit started")) == 2, "the fit had started")

    database.stop()
    try:
        assert_unavailable(client, "crash-patient")
        server.wait_until(lambda: len(server.events("fit ended")) == 2, "the fit had met the outage")
    finally:
        database.start()

    assert_recovers(client, "crash-patient")
    assert settled(client, "clinic")["active_version"] == 2
    assert len(server.events("worker started")) == 1
    assert "crash-patient" not in server.output


def test_a_hang_gives_quick_503s_and_a_write_caught_in_it_counts_once(database, server):
    client = server.client
    post(client, visits("hang-patient", 0)).raise_for_status()
    postmaster = psutil.Process(database.pid)
    postmaster.suspend()
    backends = postmaster.children()
    try:
        for backend in backends:
            backend.suspend()
        assert_unavailable(client, "hang-patient")
    finally:
        for process in (*backends, postmaster):
            process.resume()

    assert_recovers(client, "hang-patient")
