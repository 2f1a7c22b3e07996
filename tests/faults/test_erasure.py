"""An erased patient's id is in no byte of SQLite's files, and nowhere that PostgreSQL's SQL can read."""

import random
import re
import sqlite3
from contextlib import closing

import pytest
from typer.testing import CliRunner

from app import cli
from app.store import housekeeping
from tests.faults.backstage import execute
from tests.faults.clinic import post, train_without_a_worker, visits
from tests.service.embedded import Embedded, accepted
from tests.service.harness import Deployment

_random = random.Random(0)
PATIENTS = [f"NHS-{number}" for number in _random.sample(range(10**9, 10**10), 1_500)]
ERASED = _random.sample(PATIENTS, 300)
KEPT = set(PATIENTS) - set(ERASED)
RECORDS = [
    {"id": patient, "x": x, "y": x + number % 7 + _random.random()}
    for x in (0.1, 0.5, 0.9)
    for number, patient in enumerate(PATIENTS)
]

BACK_TO_REVISION_0002 = """
    DROP TABLE live_scores;
    ALTER TABLE versions DROP COLUMN activate;
    ALTER TABLE versions DROP COLUMN comparison;
    ALTER TABLE versions ADD COLUMN n_forecasts BIGINT;
    ALTER TABLE versions ADD COLUMN n_covered BIGINT;
    UPDATE alembic_version SET version_num = '0002';
"""


def ids_in(text):
    return set(re.findall(r"NHS-\d{10}", text))


def ids_in_files(folder):
    return ids_in("".join(file.read_bytes().decode("latin-1") for file in folder.glob("gbmixed.db*")))


def ids_in_statistics(url):
    """Binary cells are shown in hexadecimal."""
    text = str(execute(url, "SELECT pg_stats::text FROM pg_stats"))
    binary = (bytes.fromhex(digits) for digits in re.findall(r"\\x((?:[0-9a-f]{2})+)", text))
    return ids_in(text + str(list(binary)))


def fill(api):
    train_without_a_worker(api, data=RECORDS)
    for patient in PATIENTS[:60]:
        accepted(post(api, visits(patient, 0), key=patient))


def erase(client, patients):
    for patient in patients:
        accepted(client.delete(f"/models/clinic/cluster?id={patient}"), 204)


@pytest.fixture
def migrate(monkeypatch):
    """`gbmixed migrate`, in this process."""
    monkeypatch.setattr(cli, "configure_logging", lambda level: None)
    # These tests wind back only the tables, so their models are current. test_releases.py has old ones.
    monkeypatch.setattr("app.store.upgrade.upgrade", lambda database, model: None)

    def run(url):
        result = CliRunner().invoke(cli.command, ["migrate"], env={"GBMIXED_DATABASE_URL": url})
        assert result.exit_code == 0, result.output

    return run


def test_on_sqlite_a_clean_shutdown_leaves_no_erased_id_and_a_crash_is_made_up_for(tmp_path, migrate):
    with Deployment(tmp_path) as deployment:
        server = deployment.serve("--no-worker")
        with Embedded(deployment.database_url) as api:
            fill(api)
            erase(server.client, ERASED)
            assert ids_in_files(tmp_path) > KEPT, "The erasures left nothing behind, so this proves nothing."

            assert server.terminate() == 0  # while another process has the database open
            assert ids_in_files(tmp_path) == KEPT

            # The embedded service ends as a crash would, without rewriting the file.
            train_without_a_worker(api, "other")
            accepted(api.delete("/models/clinic"), 204)
        assert is_rewritten_by(migrate, deployment.database_url)
        assert ids_in_files(tmp_path) == set()
        assert not is_rewritten_by(migrate, deployment.database_url)


def is_rewritten_by(migrate, url):
    """Nothing but VACUUM, or a change of tables, counts up the schema's version."""
    before = execute(url, "PRAGMA schema_version")
    migrate(url)
    return execute(url, "PRAGMA schema_version") != before


def test_on_sqlite_the_upgrade_makes_up_for_earlier_erasures(tmp_path, migrate):
    url = f"sqlite:///{tmp_path / 'gbmixed.db'}"
    with Embedded(url) as api:
        train_without_a_worker(api, data=RECORDS)
        erase(api, ERASED[:1])
    with closing(sqlite3.connect(tmp_path / "gbmixed.db")) as connection:
        connection.executescript(
            f"""
            PRAGMA secure_delete = OFF;
            INSERT INTO workers VALUES ('{ERASED[0]}', 0);
            DELETE FROM workers WHERE seen_at = 0;
            PRAGMA user_version = 0;
            {BACK_TO_REVISION_0002}
            """
        )
    assert ERASED[0] in ids_in_files(tmp_path)
    migrate(url)
    assert ids_in_files(tmp_path) == set(PATIENTS) - {ERASED[0]}


@pytest.fixture
def owned_url(postgres, request):
    """Of a database whose owner is no superuser, as at a cloud provider."""
    role = f"owner_{abs(hash(request.node.name))}"
    postgres.execute(f"CREATE ROLE {role} LOGIN")
    return postgres.create_database(f"OWNER {role}").replace("//postgres@", f"//{role}@")


def test_on_postgresql_erased_ids_leave_the_statistics_and_the_planner_keeps_its_estimates(owned_url):
    with Embedded(owned_url) as api:
        fill(api)
        execute(owned_url, "ANALYZE")
        for _ in range(2):  # the second sample is the one that the erasures drew
            sampled = ids_in_statistics(owned_url)
            assert sampled
            erase(api, sampled)
            assert not ids_in_statistics(owned_url) & sampled

        [([plan],)] = execute(
            owned_url, "EXPLAIN (FORMAT JSON) SELECT * FROM observations WHERE cluster = 'p'"
        )
        assert plan["Plan"]["Plan Rows"] <= 10  # without statistics it expects one row in 200

        accepted(api.delete("/models/clinic"), 204)
        assert ids_in_statistics(owned_url) == set()


def test_on_postgresql_the_upgrade_and_the_worker_make_up_for_earlier_erasures(owned_url, migrate):
    def erase_unnoticed(patients):
        listed = ", ".join(f"'{patient}'" for patient in patients)
        for table in ("observations", "clusters", "states", "replay_clusters"):
            execute(owned_url, f"DELETE FROM {table} WHERE cluster IN ({listed})")

    with Embedded(owned_url) as api:
        fill(api)
        # As revision 0002 had it, with statistics of every column.
        tuned = """
            SELECT relname, attname FROM pg_attribute JOIN pg_stat_user_tables ON relid = attrelid
            WHERE attnum > 0 AND attstattarget >= 0 AND NOT attisdropped
        """
        for table, column in execute(owned_url, tuned):
            execute(owned_url, f"ALTER TABLE {table} ALTER {column} SET STATISTICS -1")
        execute(owned_url, f"{BACK_TO_REVISION_0002} ANALYZE")
        erase_unnoticed(ERASED)
        assert ids_in_statistics(owned_url) & set(ERASED)
        files = """
            SELECT relname, relfilenode FROM pg_class
            WHERE relnamespace = 'public'::regnamespace AND relname !~ '^(states|live_scores)' ORDER BY 1
        """
        before = execute(owned_url, files)

        migrate(owned_url)

        assert not ids_in_statistics(owned_url) & set(ERASED)
        assert execute(owned_url, files) == before  # nothing was built again but the cache of states
        of_values = "SELECT attname FROM pg_stats WHERE attname IN ('numbers', 'labels', 'state', 'answer')"
        assert execute(owned_url, of_values) == []

        sampled = ids_in_statistics(owned_url)
        erase_unnoticed(sampled)
        housekeeping.clean_up(api.settings, api.database)
        assert not ids_in_statistics(owned_url) & sampled
