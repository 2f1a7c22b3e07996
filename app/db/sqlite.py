"""Connections to SQLite, and the care of its files."""

import os
import shutil
import sqlite3
import time
from collections.abc import Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from app.db.faults import reporting_outages
from app.errors import UnavailableError, UnfitDatabaseError

LOCK_WAIT_SECONDS = 15

_OLDEST_VERSION = (3, 35)  # the first with RETURNING
_RESERVE_BYTES = 2**20
_ROWS_PER_INSERT = 500
_PRAGMAS = """
    PRAGMA wal_autocheckpoint = 0;
    PRAGMA journal_size_limit = 0;
    PRAGMA synchronous = FULL;
    -- On macOS a plain fsync leaves the data in the drive's cache. Elsewhere these two do nothing.
    PRAGMA fullfsync = ON;
    PRAGMA checkpoint_fullfsync = ON;
    PRAGMA secure_delete = ON;
    PRAGMA foreign_keys = ON;
"""


def create_engine(url: str, **options: Any) -> sa.Engine:
    connect_args = {"timeout": LOCK_WAIT_SECONDS, "isolation_level": "IMMEDIATE"}
    engine = sa.create_engine(url, connect_args=connect_args, **options)

    @sa.event.listens_for(engine, "connect")
    def configure(driver: sqlite3.Connection, _: object) -> None:
        driver.executescript(_PRAGMAS)

    return engine


def require_recent_version() -> None:
    if sqlite3.sqlite_version_info < _OLDEST_VERSION:
        raise UnfitDatabaseError(
            f"This Python uses SQLite {sqlite3.sqlite_version}, but GBMixed needs 3.35 or later. Use a "
            "Python with a newer SQLite, such as the Docker image's, or set GBMIXED_DATABASE_URL to "
            "PostgreSQL."
        )


def create_file(engine: sa.Engine) -> None:
    path = _file(engine)
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    if not path.exists():
        path.touch(mode=0o600)
    # A change of journal mode does not wait for its lock, so processes that start together must retry.
    with reporting_outages():
        for tries_left in reversed(range(50)):
            try:
                with engine.connect() as connection:
                    connection.exec_driver_sql("PRAGMA journal_mode = WAL")
                return
            except sa.exc.OperationalError:
                if not tries_left:
                    raise
                time.sleep(0.1)


def insert_many(connection: sa.Connection, table: sa.Table, rows: Sequence[tuple[Any, ...]]) -> None:
    """Insert many rows with each statement."""
    width, cells = len(table.columns), list(chain.from_iterable(rows))
    for position, column in enumerate(table.columns):
        if isinstance(column.type, sa.LargeBinary) and not column.nullable:
            # The driver binds a bytearray as it is, but first searches for an adapter for bytes.
            cells[position::width] = map(bytearray, cells[position::width])
    # OR FAIL spares SQLite the journal that would undo one statement. An error ends the transaction anyway.
    insert = f"INSERT OR FAIL INTO {table.name} ({', '.join(table.columns.keys())}) VALUES "
    marks = f"({', '.join('?' * width)})"
    for start in range(0, len(cells), width * _ROWS_PER_INSERT):
        some = tuple(cells[start : start + width * _ROWS_PER_INSERT])
        connection.exec_driver_sql(insert + ", ".join([marks] * (len(some) // width)), some)


def log_bytes(engine: sa.Engine) -> int:
    return _size(_file(engine, "-wal"))


def checkpoint(engine: sa.Engine) -> None:
    # Older SQLite can corrupt a database when a checkpoint races a commit. Automatic checkpoints are
    # off, and this one runs while a second connection holds the write lock, so no commit can happen.
    # A failure loses nothing: the log is durable, and the next write tries again.
    with (
        suppress(UnavailableError),
        reporting_outages(),
        engine.connect() as guard,
        engine.connect() as connection,
    ):
        guard.exec_driver_sql("BEGIN IMMEDIATE")
        connection.exec_driver_sql("PRAGMA wal_checkpoint(PASSIVE)").all()


def keep_reserve(engine: sa.Engine) -> None:
    """Set aside a little of the disk. Once it is full, SQLite could not even record why a fit failed."""
    reserve = _file(engine, "-reserve")
    with suppress(OSError):
        if _size(reserve) < _RESERVE_BYTES and shutil.disk_usage(reserve.parent).free > 8 * _RESERVE_BYTES:
            reserve.write_bytes(os.urandom(_RESERVE_BYTES))  # a file system may store zeros in no space


def release_reserve(engine: sa.Engine) -> None:
    with suppress(OSError):
        _file(engine, "-reserve").unlink()


def _file(engine: sa.Engine, suffix: str = "") -> Path:
    return Path(f"{engine.url.database}{suffix}")


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return 0
