"""A fit outlives its process, its worker and its server; one that keeps dying says so."""

import pytest

from app.settings import Settings
from tests.faults.backstage import spawned_by, start_long_fit, wait_until_gone
from tests.faults.clinic import CLINIC, predict
from tests.service.harness import Deployment, settled, wait_for


@pytest.fixture(scope="module")
def deployment(postgres, tmp_path_factory):
    with Deployment(tmp_path_factory.mktemp("fits"), postgres.create_database()) as deployment:
        yield deployment


@pytest.fixture(scope="module")
def client(deployment):
    return deployment.serve("--no-worker").client


@pytest.fixture
def workers(deployment, tmp_path):
    """In another folder than the API's: they share nothing but the database."""
    with Deployment(tmp_path, deployment.database_url) as workers:
        yield workers


def assert_serves(client, name):
    model = settled(client, name)
    assert [version["status"] for version in model["versions"]] == ["ready"], model["error"]
    assert predict(client, "p0", name).json()["predictions"][0]["n_observations"] == 4


def test_another_worker_adopts_the_job_of_a_killed_one_within_a_minute(client, workers):
    # The wait grows with the timeout, so a fifth of the default one stands for it.
    timeout = Settings().worker_timeout_seconds / 5
    victim = workers.worker(worker_timeout_seconds=timeout)
    start_long_fit(workers, client, "adopted")
    heir = workers.worker(worker_timeout_seconds=timeout)
    children = victim.descendants()

    victim.kill()

    wait_for(lambda: heir.events("fit started"), "the adoption", seconds=60 / 5)
    wait_until_gone(children)
    assert_serves(client, "adopted")
    assert len(heir.events("job adopted")) == len(heir.events("fit started")) == 1


def test_a_worker_told_to_stop_hands_its_job_back_at_no_cost_in_attempts(client, workers):
    leaving = workers.worker(max_fit_attempts=1)
    start_long_fit(workers, client, "handed-back")
    children = leaving.descendants()

    assert leaving.terminate() == 0

    wait_until_gone(children)
    assert client.get("/models/handed-back").json()["status"] == "queued"
    workers.worker(max_fit_attempts=1)
    assert_serves(client, "handed-back")


def test_a_killed_fit_runs_again(client, workers):
    worker = workers.worker()
    start_long_fit(workers, client, "rerun")

    spawned_by(worker).kill()

    assert_serves(client, "rerun")
    assert len(worker.events("fit started")) == 2


def test_a_job_that_keeps_dying_fails_with_the_reason(client, workers):
    worker = workers.worker()
    client.post("/models", json={"name": "doomed", **CLINIC}).raise_for_status()

    for _ in range(3):
        fit = spawned_by(worker)
        fit.kill()
        wait_until_gone([fit])

    model = settled(client, "doomed")
    assert model["status"] == "failed"
    assert "each of 3 attempts" in model["error"]
    assert "killed by SIGKILL" in model["error"]
    assert len(worker.events("fit started")) == 3


def test_on_sqlite_a_fit_that_a_restart_interrupted_runs_again(tmp_path):
    with Deployment(tmp_path, worker_timeout_seconds=2) as alone:
        server = alone.serve()
        start_long_fit(alone, server.client, "interrupted")
        children = server.descendants()

        server.kill()

        wait_until_gone(children)
        server = alone.serve()
        assert_serves(server.client, "interrupted")

        # It also replaces its own worker, and takes that one along when it stops.
        spawned_by(server).kill()
        server.wait_until(lambda: len(server.events("worker started")) == 2, "a new worker")
        children = server.descendants()
        assert server.terminate() == 0
        wait_until_gone(children)
