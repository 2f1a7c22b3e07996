"""Everything works through PgBouncer in transaction mode, and a direct connection loses nothing by it."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import psycopg
import pytest
import sqlalchemy as sa

from app.db.database import Database
from app.settings import Settings
from tests.faults.backstage import execute
from tests.faults.clinic import CLINIC, assert_holds_exactly, post, predict, visits
from tests.faults.pgbouncer import POOL_SIZE, pgbouncer
from tests.service.embedded import Embedded, accepted
from tests.service.harness import Deployment, train

_TIMEOUTS = "SELECT current_setting('lock_timeout'), current_setting('idle_in_transaction_session_timeout')"
_PREPARED = "SELECT count(*) FROM pg_prepared_statements"


@pytest.fixture(scope="module")
def pooled(postgres):
    with pgbouncer(postgres) as pooled:
        yield pooled


def on_every_server_connection(url, *queries):
    """Open transactions hold a server connection each, so together they hold the whole pool."""
    with ExitStack() as stack:
        clients = [stack.enter_context(psycopg.connect(url)) for _ in range(POOL_SIZE)]
        return {tuple(client.execute(query).fetchone() for query in queries) for client in clients}


def test_migrations_fits_visits_and_predictions_work_and_leave_no_session_state(
    postgres, pooled, tmp_path, monkeypatch
):
    direct = postgres.create_database()
    url = pooled(direct)
    on_every_server_connection(url, "SELECT 1")  # fills the pool
    with Deployment(tmp_path, url) as deployment:
        worker, migration = deployment.worker(wait=False), deployment.start("migrate")  # these race
        with Embedded(url) as api:
            assert migration.exit_code() == 0, migration.output
            train(api, "clinic", **CLINIC)

            def visit(number):
                post(api, visits("busy", number), key=str(number)).raise_for_status()
                api.read("/models/clinic/clusters")

            with ThreadPoolExecutor(8) as pool, monkeypatch.context() as patch:
                list(pool.map(visit, range(30)))
                patch.delattr(Database, "read")  # so only the one-query lookups can answer
                answers = list(pool.map(lambda _: accepted(predict(api, "p0")), range(100)))
            assert answers == answers[:1] * 100
            assert_holds_exactly(api, "busy", [row for n in range(30) for row in visits("busy", n)])
            accepted(api.delete("/models/clinic/cluster?id=busy"), 204)
            accepted(api.delete("/models/clinic"), 204)
        assert worker.terminate() == 0

    assert '"level":"warning"' not in worker.output
    assert '"level":"error"' not in worker.output
    listening = "SELECT count(*) FROM pg_listening_channels()"
    assert on_every_server_connection(url, _TIMEOUTS, _PREPARED, listening) == {(("0", "0"), (0,), (0,))}
    here = "(SELECT oid FROM pg_database WHERE datname = current_database())"
    assert execute(direct, f"SELECT * FROM pg_locks WHERE locktype = 'advisory' AND database = {here}") == []


@pytest.mark.parametrize("is_direct", [True, False])
def test_every_transaction_has_its_timeouts_and_only_a_direct_one_prepares(postgres, pooled, is_direct):
    url = postgres.url("postgres") if is_direct else pooled(postgres.url("postgres"))
    on_every_server_connection(url, "SELECT 1")
    with closing(Database(Settings(database_url=url).url)) as database:
        for transaction, isolation in [
            (database.read, "repeatable read"),
            (database.write, "read committed"),
        ] * 6:
            with transaction() as connection:
                assert connection.execute(sa.text(_TIMEOUTS)).one() == ("15s", "2min")
                assert connection.scalar(sa.text("SHOW transaction_isolation")) == isolation
                n_prepared = connection.scalar(sa.text(_PREPARED))
    assert (n_prepared > 0) == is_direct
