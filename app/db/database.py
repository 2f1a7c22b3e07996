"""Transactions, with what SQLite and PostgreSQL each need to be safe."""

import math
import threading
import time
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from typing import Any

import orjson
import psycopg
import sqlalchemy as sa

from app.db import planner_statistics, postgres, sqlite, vacuum
from app.db.faults import reporting_outages, unavailable
from app.db.lookups import Lookups
from app.errors import UnavailableError

Connection = sa.Connection
Record = sa.Row[*tuple[Any, ...]]

_CHECKPOINT_BYTES = 4 * 2**20
_PAUSE_SECONDS = 0.01
_LOCK = sa.text("SELECT pg_advisory_xact_lock(number) FROM unnest(CAST(:numbers AS bigint[])) AS number")
_ENGINE_OPTIONS = {
    "hide_parameters": True,
    "pool_size": 8,
    "max_overflow": 16,
    "pool_timeout": 10,
    "json_serializer": lambda value: orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY).decode(),
    "json_deserializer": orjson.loads,
}


class Database:
    def __init__(self, url: str) -> None:
        self.url = url
        self.is_sqlite = url.startswith("sqlite")
        create_engine = sqlite.create_engine if self.is_sqlite else postgres.create_engine
        self.engine = create_engine(url, **_ENGINE_OPTIONS)
        self._writer = threading.Lock()
        self._last_batch_ended = -math.inf
        self.lookups = Lookups(self.engine)

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """One snapshot of the database. It blocks no writer and waits for none."""
        with reporting_outages(), self.engine.connect() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN")
                yield connection
            else:
                # It ends with a commit, because psycopg drops its prepared statements at every rollback.
                with connection.execution_options(isolation_level="REPEATABLE READ").begin():
                    yield connection

    @contextmanager
    def write(self) -> Iterator[Connection]:
        """One transaction, on disk when the block ends."""
        turn = self._sqlite_write_turn() if self.is_sqlite else nullcontext()
        with turn, reporting_outages(), self.engine.begin() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN IMMEDIATE")  # SQLite ignores FOR UPDATE
            yield connection

    @contextmanager
    def write_batch(self) -> Iterator[Connection]:
        """One of a long run of transactions. Other processes get a turn at SQLite's one lock between them."""
        if self.is_sqlite:
            time.sleep(max(self._last_batch_ended + _PAUSE_SECONDS - time.monotonic(), 0))
        with self.write() as connection:
            yield connection
        self._last_batch_ended = time.monotonic()

    def ping(self) -> None:
        with self.read() as connection:
            connection.execute(sa.text("SELECT version_num FROM alembic_version"))

    def scrub(self) -> None:
        """Clear what was deleted from SQLite's log, or from PostgreSQL's statistics.

        Its cost does not grow with the database. A long read or a lock can put it off until the next call.
        """
        with suppress(UnavailableError):
            if self.is_sqlite:
                self._empty_log()
            else:
                self._renew_statistics()

    def needs_vacuum(self) -> bool:
        """Whether erased ids may linger in SQLite's file. See `vacuum.py`."""
        if not self.is_sqlite:
            return False
        with self.read() as connection:
            return vacuum.pending_erasures(connection) > 0

    def vacuum(self) -> None:
        vacuum.rewrite(self.engine)

    def keep_reserve(self) -> None:
        """Set aside some of SQLite's disk. PostgreSQL's is out of our reach."""
        if self.is_sqlite:
            sqlite.keep_reserve(self.engine)

    def release_reserve(self) -> None:
        if self.is_sqlite:
            sqlite.release_reserve(self.engine)

    def close(self) -> None:
        self.lookups.close()
        self.engine.dispose()

    @contextmanager
    def _writer_lock(self) -> Iterator[None]:
        """SQLite has one writer, and polls for its lock. Our own threads queue here instead."""
        if not self._writer.acquire(timeout=sqlite.LOCK_WAIT_SECONDS):
            raise unavailable()
        try:
            yield
        finally:
            self._writer.release()

    @contextmanager
    def _sqlite_write_turn(self) -> Iterator[None]:
        """Hold this process's turn to write, and checkpoint afterwards if the log is large or is stuck."""
        with self._writer_lock():
            try:
                yield
            except UnavailableError as error:
                if error.kind != "outage":
                    sqlite.checkpoint(self.engine)  # if the log cannot grow, the next write can reuse it
                raise
            if sqlite.log_bytes(self.engine) > _CHECKPOINT_BYTES:
                sqlite.checkpoint(self.engine)

    def _empty_log(self) -> None:
        with self._writer_lock():
            sqlite.checkpoint(self.engine)
        # The first write after a checkpoint empties the log. This one changes nothing.
        with self.write() as connection:
            vacuum.set_pending_erasures(connection, vacuum.pending_erasures(connection))

    def _renew_statistics(self) -> None:
        with self.read() as connection:
            stale = planner_statistics.naming_erased_ids(connection)
        for table in stale:
            with self.write() as connection:
                planner_statistics.renew(connection, table)


def lock(connection: Connection, *names: str) -> None:
    """Hold named locks until the transaction ends. A SQLite writer is alone already."""
    if names and connection.dialect.name == "postgresql":
        numbers = sorted(zlib.crc32(name.encode()) for name in names)  # one order, so none waits in a circle
        connection.execute(_LOCK, {"numbers": numbers})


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
    if connection.dialect.name == "sqlite":
        sqlite.insert_many(connection, table, rows)
        return
    columns = ", ".join(table.columns.keys())
    driver: Any = connection.connection.driver_connection
    with driver.cursor() as cursor, cursor.copy(f"COPY {table.name} ({columns}) FROM STDIN") as copy:
        for row in rows:
            copy.write_row(row)
