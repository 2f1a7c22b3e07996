"""PostgreSQL turns read-only, hands over to its standby, or ends an idle transaction."""

from contextlib import closing

import pytest
import sqlalchemy as sa

from app.db.database import Database, insert_many
from app.db.tables import workers
from app.errors import UnavailableError
from app.jobs.queue import migrate_all
from app.settings import Settings
from tests.faults.backstage import execute
from tests.faults.clinic import assert_holds_exactly, post, predict, train_without_a_worker, visits
from tests.service.embedded import Embedded, accepted, refused
from tests.service.harness import Deployment, Postgres, settled, wait_for


def open_connections(api):
    """One-query lookups take four connections in turn."""
    for _ in range(8):
        accepted(predict(api, "p0"))


def assert_refuses_everything(api):
    """Reads too: a server that is no longer the primary may lack acknowledged visits."""
    wait_for(lambda: api.get("/health/ready").status_code == 503, "readiness to fail", seconds=20)
    for _ in range(8):
        refused(predict(api, "p0"), 503)
        refused(post(api, visits("moved", 9)), 503)
        refused(api.get("/health/ready"), 503)
    assert "gbmixed_database_up 0.0" in api.get("/metrics").text


def wait_until_ready(api):
    wait_for(lambda: api.get("/health/ready").status_code == 200, "readiness", seconds=60)


def test_a_url_with_two_hosts_follows_the_primary_and_a_fit_outlives_the_failover(tmp_path):
    with Postgres() as old, Postgres(standby_of=old) as new:
        name = old.create_database().rpartition("/")[2]
        hosts = f"127.0.0.1:{old.port},127.0.0.1:{new.port}"
        url = f"postgresql://postgres@{hosts}/{name}?target_session_attrs=read-write"
        with Embedded(url) as api, Deployment(tmp_path, url, max_fit_attempts=1) as deployment:
            train_without_a_worker(api)
            worker = deployment.worker()
            accepted(post(api, visits("moved", 0)))
            open_connections(api)
            accepted(api.post("/models/clinic/retrain"), 202)
            worker.wait_until(lambda: worker.events("fit started"), "the fit had started")

            # The old primary is fenced, but stays up and keeps its connections.
            old.execute("ALTER SYSTEM SET default_transaction_read_only = on")
            old.execute("SELECT pg_reload_conf()")
            assert_refuses_everything(api)
            worker.wait_until(lambda: worker.events("fit ended"), "the fit had met the outage")
            [(written,)] = old.execute("SELECT pg_current_wal_flush_lsn()")
            caught_up = f"SELECT pg_last_wal_replay_lsn() >= '{written}'"
            wait_for(lambda: new.execute(caught_up) == [(True,)], "the standby to catch up")
            new.execute("SELECT pg_promote()")

            wait_until_ready(api)
            accepted(post(api, visits("moved", 1)))
            for _ in range(4):
                assert_holds_exactly(api, "moved", visits("moved", 0) + visits("moved", 1))
            assert settled(api, "clinic")["active_version"] == 2
            assert len(worker.events("worker started")) == 1


def test_connections_that_were_opened_read_only_leave_the_pools(postgres, tmp_path):
    """These stay read-only for life, so only new ones can recover."""
    url = postgres.create_database()
    name = url.rpartition("/")[2]
    with Embedded(url) as api, Deployment(tmp_path, url) as deployment:
        train_without_a_worker(api)
        worker = deployment.worker()

        postgres.execute(f"ALTER DATABASE {name} SET default_transaction_read_only = on")
        postgres.execute(f"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = '{name}'")
        assert_refuses_everything(api)
        refused(post(api, visits("moved", 9)), 503, "read-only")
        worker.wait_until(lambda: "Database connection failed" in worker.output, "the queue had met it")
        postgres.execute(f"ALTER DATABASE {name} RESET default_transaction_read_only")

        wait_until_ready(api)
        for number in range(8):
            accepted(post(api, visits("moved", number)))
        assert_holds_exactly(api, "moved", [row for n in range(8) for row in visits("moved", n)])
        accepted(api.post("/models/clinic/retrain"), 202)
        assert settled(api, "clinic")["active_version"] == 2


@pytest.mark.parametrize(
    "next_step",
    [
        pytest.param(lambda connection: connection.execute(workers.select()), id="query"),
        pytest.param(lambda connection: insert_many(connection, workers, [("late", 0.0)]), id="copy"),
        pytest.param(lambda connection: None, id="commit"),
    ],
)
def test_a_transaction_that_the_server_ended_for_idling_is_an_outage(migrated, next_step):
    def idle_until_ended(database):
        with database.write() as connection:
            pid = connection.scalar(sa.text("SELECT pg_backend_pid()"))
            connection.execute(sa.text("SET LOCAL idle_in_transaction_session_timeout = 1"))
            is_there = f"SELECT 1 FROM pg_stat_activity WHERE pid = {pid}"
            wait_for(lambda: not execute(migrated, is_there), "the server to end the session")
            next_step(connection)

    with closing(Database(Settings(database_url=migrated).url)) as database:
        with pytest.raises(UnavailableError) as raised:
            idle_until_ended(database)
        assert raised.value.kind == "outage"
        database.ping()


@pytest.fixture(scope="module")
def migrated(postgres):
    url = postgres.create_database()
    migrate_all(Settings(database_url=url))
    return url
