"""Two API processes on one database, written to at once, killed and restarted."""

import itertools
import json
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from http.client import HTTPResponse

import httpx
import pytest

from tests.faults.backstage import execute, stalling_writes
from tests.faults.clinic import CLINIC, assert_holds_exactly, post, predict, visits
from tests.service.harness import PATIENCE, Deployment, train, wait_for


@pytest.fixture(scope="module", params=["postgresql", "sqlite"])
def deployment(request, tmp_path_factory):
    url = request.getfixturevalue("postgres").create_database() if request.param == "postgresql" else None
    with Deployment(tmp_path_factory.mktemp("replicas"), url) as deployment:
        yield deployment


@pytest.fixture(scope="module")
def started(deployment):
    """Three processes that start together on an empty database, and so race to migrate it."""
    servers = [deployment.serve("--no-worker", wait=False) for _ in range(2)]
    worker = deployment.worker()
    for server in servers:
        server.wait_until_ready()
    train(servers[0].client, "clinic", **CLINIC)
    assert worker.terminate() == 0
    return servers


@pytest.fixture
def running(deployment, started):
    """So many replicas, starting more only if earlier tests ended them."""

    def replicas(count):
        while len(alive := [server for server in started if server.popen.poll() is None]) < count:
            started.append(deployment.serve("--no-worker"))
        return alive[:count]

    return replicas


def test_concurrent_visits_and_their_retries_count_once(running):
    replicas = running(2)
    before = replicas[0].client.get("/models/clinic").json()["n_observations"]

    def send(attempt):
        number, replica = attempt
        return post(replica.client, visits("busy", number), key=f"busy-{number}").raise_for_status().json()

    with ThreadPoolExecutor(12) as pool:
        answers = list(pool.map(send, itertools.product(range(20), replicas * 2)))

    firsts = answers[::4]
    assert answers == [answer for answer in firsts for _ in range(4)]
    # Each request saw all those before it, and no two saw the same history.
    assert sorted(answer["clusters"][0]["n_observations"] for answer in firsts) == list(range(2, 41, 2))
    for replica in replicas:
        assert_holds_exactly(replica.client, "busy", [row for n in range(20) for row in visits("busy", n)])
        assert replica.client.get("/models/clinic").json()["n_observations"] == before + 40


def test_a_read_on_one_replica_sees_a_change_acknowledged_by_the_other(running):
    replicas, rows = running(2), []
    for number in range(6):
        writer, reader = replicas[number % 2].client, replicas[1 - number % 2].client
        added = post(writer, visits("roaming", number)).raise_for_status().json()
        rows += visits("roaming", number)
        assert_holds_exactly(reader, "roaming", rows)

    writer.delete(f"/models/clinic/observations/{added['observation_ids'][-1]}").raise_for_status()
    assert_holds_exactly(reader, "roaming", rows[:-1])
    writer.delete("/models/clinic/cluster?id=roaming").raise_for_status()
    assert predict(reader, "roaming").json()["predictions"][0]["cluster_status"] == "new"


def test_a_write_cut_short_by_kill_leaves_nothing_and_its_retry_counts_once(deployment, running):
    victim, survivor = running(2)
    kept, cut = visits("cut", 0), visits("cut", 1)
    post(victim.client, kept).raise_for_status()

    with ThreadPoolExecutor() as pool, stalling_writes(deployment) as wait_for_stall:
        unanswered = pool.submit(post, victim.client, cut, key="cut")
        try:
            wait_for_stall()
            assert_holds_exactly(survivor.client, "cut", kept)  # readers neither wait for it nor see it
        finally:
            victim.kill()
    assert isinstance(unanswered.exception(), httpx.TransportError)

    assert_holds_exactly(survivor.client, "cut", kept)
    for _ in range(2):
        post(survivor.client, cut, key="cut").raise_for_status()
    assert_holds_exactly(survivor.client, "cut", kept + cut)


def test_acknowledged_writes_survive_kill_and_restart(running):
    [victim] = running(1)
    numbers, sent, acknowledged = itertools.count(), [], {}

    def send(client, number):
        return post(client, visits("stream", number), key=f"stream-{number}").raise_for_status().json()

    def stream():
        with suppress(httpx.TransportError):
            while (number := next(numbers)) < 10_000:
                sent.append(number)
                acknowledged[number] = send(victim.client, number)

    with ThreadPoolExecutor(4) as pool:
        streams = [pool.submit(stream) for _ in range(4)]
        wait_for(lambda: len(acknowledged) >= 20, "some writes")
        victim.kill()
    assert [future.exception() for future in streams] == [None] * 4

    [restarted] = running(1)
    history = restarted.client.get("/models/clinic/cluster?id=stream").json()["history"]
    assert {entry["id"] for entry in history} >= {
        i for a in acknowledged.values() for i in a["observation_ids"]
    }
    retried = {number: send(restarted.client, number) for number in sent}
    assert {number: retried[number] for number in acknowledged} == acknowledged
    assert_holds_exactly(restarted.client, "stream", [row for n in sent for row in visits("stream", n)])


def test_sigterm_lets_a_request_finish_and_takes_no_more(deployment, running):
    [leaving] = running(1)
    body = json.dumps({"model": "clinic", "rows": visits("drained", 0)}).encode()
    address = ("127.0.0.1", leaving.port)

    def refuses():
        with socket.socket() as probe:
            return probe.connect_ex(address) != 0

    with socket.create_connection(address, PATIENCE) as connection:
        connection.sendall(
            b"POST /blup HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Type: application/json\r\n"
            b"Expect: 100-continue\r\nContent-Length: %d\r\n\r\n" % len(body)
        )
        assert connection.recv(1024).startswith(b"HTTP/1.1 100")  # the route is now reading the body
        leaving.popen.terminate()
        wait_for(refuses, "the port to close")
        connection.sendall(body)
        response = HTTPResponse(connection)
        response.begin()

    assert response.status == 200
    assert leaving.exit_code() == 0
    assert execute(deployment, "SELECT count(*) FROM observations WHERE cluster = 'drained'") == [(2,)]
