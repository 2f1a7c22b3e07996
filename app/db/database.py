"""Connections and transactions, with what SQLite and PostgreSQL each need to be safe."""

import sqlite3
import threading
import time
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import orjson
import psycopg
import sqlalchemy as sa

from app.db.lookups import Lookups
from app.errors import UnavailableError

Connection = sa.Connection
Record = sa.Row[*tuple[Any, ...]]

_OUTAGES = (
    sa.exc.OperationalError,
    sa.exc.InterfaceError,
    sa.exc.TimeoutError,
    psycopg.OperationalError,
    sqlite3.OperationalError,
)
_LOCK_WAIT_SECONDS = 15
_CHECKPOINT_BYTES = 4 * 2**20


def unavailable() -> UnavailableError:
    return UnavailableError("The database is unavailable. Send the request again shortly.")


@contextmanager
def reporting_outages() -> Iterator[None]:
    try:
        yield
    except _OUTAGES as error:
        raise unavailable() from error


class Database:
    def __init__(self, url: str) -> None:
        self.url = url
        self.is_sqlite = url.startswith("sqlite")
        self.engine = _sqlite_engine(url) if self.is_sqlite else _postgres_engine(url)
        self._writer = threading.Lock()
        self.lookups = Lookups(self.engine, _timeouts(url))

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """One snapshot of the database. It blocks no writer and waits for none."""
        with reporting_outages(), self.engine.connect() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN")
            else:
                connection.execution_options(isolation_level="REPEATABLE READ")
            yield connection

    @contextmanager
    def write(self) -> Iterator[Connection]:
        """One transaction, on disk when the block ends."""
        with reporting_outages(), self._writer_lock():
            with self.engine.begin() as connection:
                if self.is_sqlite:
                    connection.exec_driver_sql("BEGIN IMMEDIATE")  # SQLite ignores FOR UPDATE
                yield connection
            if self.is_sqlite and self._log_bytes() > _CHECKPOINT_BYTES:
                self._checkpoint()

    @contextmanager
    def write_batch(self) -> Iterator[Connection]:
        """One of a long run of transactions. Other processes get a turn at SQLite's one lock after it."""
        with self.write() as connection:
            yield connection
        if self.is_sqlite:
            time.sleep(0.01)

    def ping(self) -> None:
        with self.read() as connection:
            connection.execute(sa.text("SELECT version_num FROM alembic_version"))

    def scrub(self) -> None:
        """Clear SQLite's files of what was deleted. A long read can put that off until the next call."""
        if self.is_sqlite:
            with self._writer_lock():
                self._checkpoint()
            # The first write after a checkpoint empties the log.
            with suppress(UnavailableError), self.write() as connection:
                connection.exec_driver_sql("PRAGMA user_version = 0")

    def close(self) -> None:
        self.lookups.close()
        self.engine.dispose()

    @contextmanager
    def _writer_lock(self) -> Iterator[None]:
        """SQLite has one writer, and polls for its lock. Our own threads queue here instead."""
        if not self.is_sqlite:
            yield
            return
        if not self._writer.acquire(timeout=_LOCK_WAIT_SECONDS):
            raise unavailable()
        try:
            yield
        finally:
            self._writer.release()

    def _log_bytes(self) -> int:
        try:
            return Path(f"{self.engine.url.database}-wal").stat().st_size
        except FileNotFoundError:
            return 0

    def _checkpoint(self) -> None:
        # Older SQLite can corrupt a database when a checkpoint races a commit. Automatic checkpoints are
        # off, and this one runs while a second connection holds the write lock, so no commit can happen.
        # A failure loses nothing: the log is durable, and the next write tries again.
        with suppress(*_OUTAGES), self.engine.connect() as guard, self.engine.connect() as connection:
            guard.exec_driver_sql("BEGIN IMMEDIATE")
            connection.exec_driver_sql("PRAGMA wal_checkpoint(PASSIVE)").all()


def lock(connection: Connection, name: str) -> None:
    """Hold a named lock until the transaction ends. A SQLite writer is alone already."""
    if connection.dialect.name == "postgresql":
        connection.execute(sa.select(sa.func.pg_advisory_xact_lock(zlib.crc32(name.encode()))))


def read_many(connection: Connection, query: sa.Select[Any], size: int) -> Iterator[Sequence[Sequence[Any]]]:
    """Plain rows in batches. PostgreSQL sends them in binary, which is three times as fast for bytes."""
    driver = connection.connection.driver_connection
    if not isinstance(driver, psycopg.Connection):
        yield from connection.execute(query).partitions(size)
        return
    compiled = query.compile(connection)
    with driver.cursor(binary=True) as cursor:
        cursor.execute(str(compiled), compiled.params)
        while batch := cursor.fetchmany(size):
            yield batch


def insert_many(connection: Connection, table: sa.Table, rows: Sequence[tuple[Any, ...]]) -> None:
    """Insert tuples in the table's column order, by the driver's fastest way."""
    if not rows:
        return
    columns = ", ".join(table.columns.keys())
    if connection.dialect.name == "sqlite":
        marks = ", ".join("?" * len(table.columns))
        connection.exec_driver_sql(f"INSERT INTO {table.name} ({columns}) VALUES ({marks})", list(rows))
        return
    driver: Any = connection.connection.driver_connection
    with driver.cursor() as cursor, cursor.copy(f"COPY {table.name} ({columns}) FROM STDIN") as copy:
        for row in rows:
            copy.write_row(row)


def _engine(url: str, **options: Any) -> sa.Engine:
    return sa.create_engine(
        url,
        hide_parameters=True,
        pool_size=8,
        max_overflow=16,
        pool_timeout=10,
        json_serializer=lambda value: orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY).decode(),
        json_deserializer=orjson.loads,
        **options,
    )


def _sqlite_engine(url: str) -> sa.Engine:
    engine = _engine(url, connect_args={"timeout": _LOCK_WAIT_SECONDS, "isolation_level": "IMMEDIATE"})

    @sa.event.listens_for(engine, "connect")
    def configure(driver: sqlite3.Connection, _: object) -> None:
        driver.executescript(
            """
            PRAGMA wal_autocheckpoint = 0;
            PRAGMA journal_size_limit = 0;
            PRAGMA synchronous = FULL;
            PRAGMA secure_delete = ON;
            PRAGMA foreign_keys = ON;
            """
        )

    return engine


def _timeouts(url: str) -> dict[str, int]:
    """Notice a lost PostgreSQL server within seconds, unless the URL says otherwise."""
    limits = {
        "connect_timeout": 3,
        "tcp_user_timeout": 10_000,
        "keepalives_idle": 5,
        "keepalives_interval": 2,
    }
    return {name: value for name, value in limits.items() if name not in sa.make_url(url).query}


def _postgres_engine(url: str) -> sa.Engine:
    engine = _engine(url, connect_args=_timeouts(url), pool_pre_ping=True)

    @sa.event.listens_for(engine, "connect")
    def configure(driver: psycopg.Connection[Any], _: object) -> None:
        # A replica that freezes inside a transaction must not hold a model's lock for ever.
        driver.execute(
            f"SET lock_timeout = '{_LOCK_WAIT_SECONDS}s'; SET idle_in_transaction_session_timeout = '120s'"
        )
        driver.commit()

    return engine
