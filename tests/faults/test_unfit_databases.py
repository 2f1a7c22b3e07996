"""A database or a URL that cannot work is refused at the start, with the remedy and without the password."""

import asyncio
import sqlite3
from contextlib import closing

import pytest
import uvicorn
from typer.testing import CliRunner

from app import cli, server
from app.db.database import Database
from app.db.postgres import connection_options
from app.settings import Settings
from tests.faults.backstage import execute
from tests.faults.clinic import assert_holds_exactly, post, train_without_a_worker, visits
from tests.service.embedded import Embedded, accepted


@pytest.fixture
def refusal(monkeypatch):
    """What `gbmixed migrate` says as it fails. The other commands migrate first."""
    monkeypatch.setattr(cli, "configure_logging", lambda level: None)

    def run(url):
        result = CliRunner().invoke(cli.command, ["migrate"], env={"GBMIXED_DATABASE_URL": url})
        assert isinstance(result.exception, SystemExit), result.exception
        assert result.exit_code == 1
        return result.output

    return run


@pytest.mark.parametrize("encoding", ["LATIN1", "SQL_ASCII"])
def test_a_database_that_is_not_in_utf8(postgres, refusal, encoding):
    message = refusal(postgres.create_database(f"ENCODING {encoding} TEMPLATE template0"))
    assert encoding in message
    assert "createdb --encoding=UTF8" in message


def test_the_clients_encoding_does_not_matter(postgres, monkeypatch):
    monkeypatch.setenv("PGCLIENTENCODING", "LATIN1")
    with Embedded(postgres.create_database()) as api:
        train_without_a_worker(api)
        accepted(post(api, visits("患者", 0)))
        assert_holds_exactly(api, "患者", visits("患者", 0))


def test_a_read_only_database(postgres, refusal):
    url = f"{postgres.create_database()}?options=-c%20default_transaction_read_only%3Don"
    assert "read-only" in refusal(url)


def test_an_old_sqlite(refusal, tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 34, 1))
    monkeypatch.setattr(sqlite3, "sqlite_version", "3.34.1")
    message = refusal(f"sqlite:///{tmp_path / 'gbmixed.db'}")
    assert all(word in message for word in ("3.34.1", "3.35", "PostgreSQL"))
    assert list(tmp_path.iterdir()) == []


def test_a_file_that_is_no_database(refusal, tmp_path):
    (tmp_path / "notes.txt").write_text("Not a database. " * 100)
    assert "not a database" in refusal(f"sqlite:///{tmp_path / 'notes.txt'}")


@pytest.mark.parametrize(
    "rest",
    [
        "me:hunter2/db",
        "me:hunter2@127.0.0.1:port/db",
        "me:hunter2@127.0.0.1:99999/db",
        "me:hunter2@127.0.0.1:1,127.0.0.1:x/db",
        "me:hunter2@[::1/db",
        "me:x@hunter2@127.0.0.1:1/db",
        "me:x@127.0.0.1:1/hunter2@127.0.0.1:1/db",
        "me:x@127.0.0.1:1?hunter2@127.0.0.1:1/db",
        "me:x@127.0.0.1:1/db?hunter2=x",
        "me:x@/db?host=127.0.0.1&port=hunter2",
        "me:x@127.0.0.1:1/db?connect_timeout=hunter2",
    ],
)
def test_a_url_that_cannot_be_read(refusal, rest):
    message = refusal(f"postgresql://{rest}")
    assert "GBMIXED_DATABASE_URL" in message
    assert "hunter2" not in message


@pytest.mark.parametrize(
    ("rest", "expected"),
    [
        ("u:p%40ss@a:1,b:2/db", {"password": "p@ss", "host": "a,b", "port": "1,2", "dbname": "db"}),
        ("u@a,[::1]:2/db?sslmode=require", {"host": "a,::1", "port": ",2", "sslmode": "require"}),
        ("a,b/db", {"host": "a,b", "target_session_attrs": "read-write"}),
        ("a,b/db?target_session_attrs=primary", {"target_session_attrs": "primary"}),
        ("%2Frun%2Fpostgresql/db", {"host": "/run/postgresql"}),
        ("/db?host=/run/postgresql", {"host": "/run/postgresql"}),
        ("u@site:p/a,s?s@[::1]:5/db", {"user": "u@site", "password": "p/a,s?s", "host": "::1", "port": 5}),
    ],
)
def test_libpqs_forms_of_url(rest, expected):
    url = Settings(database_url=f"postgres://{rest}").url
    assert Settings(database_url=url).url == url
    assert connection_options(Database(url).engine).items() >= expected.items()


def test_sqlite_asks_macos_to_flush_the_drives_cache(tmp_path):
    with closing(Database(f"sqlite:///{tmp_path / 'gbmixed.db'}")) as database, database.read() as connection:
        for pragma in ("fullfsync", "checkpoint_fullfsync"):
            assert connection.exec_driver_sql(f"PRAGMA {pragma}").scalar() == 1


def test_windows_gets_the_event_loop_that_psycopg_can_use():
    loop = server.event_loop(Settings(database_url="postgresql:///db"), platform="win32")
    assert uvicorn.Config("", loop=loop, log_config=None).get_loop_factory() is asyncio.SelectorEventLoop


def test_a_sharded_job_queue_is_refused(postgres, refusal):
    url = postgres.create_database()
    # DBOS knows a sharded queue by this column.
    execute(url, "CREATE SCHEMA dbos; CREATE TABLE dbos.workflow_status (shard_key text)")
    assert "is sharded" in refusal(url)
