"""Which of the drivers' errors are the database's fault, and whether waiting will cure them."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager

import psycopg
import sqlalchemy as sa

from app.errors import UnavailableError

_READ_ONLY = "25006"
_IDLE_IN_TRANSACTION_TIMEOUT = "25P03"
_TRANSACTION_TIMEOUT = "25P04"
_DISK_FULL = "53100"
# A connection that met one of these is of no more use.
SPOILING_SQLSTATES = (_READ_ONLY, _IDLE_IN_TRANSACTION_TIMEOUT, _TRANSACTION_TIMEOUT)
# Whole classes, or single codes, that pass with time.
_OUTAGE_SQLSTATES = (
    "08",  # the connection failed
    "40",  # a deadlock, or a serialization failure
    "53300",  # too many connections
    "55P03",  # the wait for a lock timed out
    "57P",  # the server is stopping or starting
    _IDLE_IN_TRANSACTION_TIMEOUT,
)
# A new session may need to write a file. libpq gives only the text of an error that ends the connecting.
_NO_ROOM_TO_CONNECT = ("could not write init file", "No space left on device")
_SQLITE_OUTAGES = ("SQLITE_BUSY", "SQLITE_LOCKED", "SQLITE_PROTOCOL")
_SQLITE_DAMAGE = ("SQLITE_CORRUPT", "SQLITE_NOTADB")


def unavailable() -> UnavailableError:
    return UnavailableError("The database is unavailable. Send the request again shortly.")


@contextmanager
def reporting_outages() -> Iterator[None]:
    """Raise the database's faults as `UnavailableError`. Our own, such as bad SQL, pass unchanged."""
    try:
        yield
    except (sa.exc.DBAPIError, sa.exc.TimeoutError, psycopg.Error, sqlite3.Error) as error:
        if fault := as_unavailable(error):
            raise fault from error
        raise


def as_unavailable(error: Exception) -> UnavailableError | None:
    cause = error.orig if isinstance(error, sa.exc.DBAPIError) else error
    if isinstance(cause, psycopg.Error):
        return _of_postgres(cause)
    if isinstance(cause, sqlite3.Error):
        return _of_sqlite(cause)
    return unavailable() if isinstance(cause, sa.exc.TimeoutError) else None  # the pool is exhausted


def _of_postgres(error: psycopg.Error) -> UnavailableError | None:
    sqlstate = error.sqlstate
    if sqlstate is None:  # the connection was lost, or could not be made
        if any(words in str(error) for words in _NO_ROOM_TO_CONNECT):
            return _disk_full()
        is_lost = isinstance(error, psycopg.OperationalError | psycopg.InterfaceError)
        return unavailable() if is_lost else None
    if sqlstate == _READ_ONLY:
        return UnavailableError(
            "The database is read-only, as during a failover. Send the request again shortly."
        )
    if sqlstate == _DISK_FULL:
        return _disk_full()
    if sqlstate.startswith(_OUTAGE_SQLSTATES):
        return unavailable()
    if isinstance(error, psycopg.OperationalError) or sqlstate == _TRANSACTION_TIMEOUT:
        return _refusal(f"SQLSTATE {sqlstate}")
    return None


def _of_sqlite(error: sqlite3.Error) -> UnavailableError | None:
    code = getattr(error, "sqlite_errorname", "")
    # When it is the log's index that cannot grow, SQLite reports an I/O error.
    if code in ("SQLITE_FULL", "SQLITE_IOERR_SHMSIZE"):
        return _disk_full()
    if code.startswith(_SQLITE_OUTAGES):
        return unavailable()
    if isinstance(error, sqlite3.OperationalError) or code.startswith(_SQLITE_DAMAGE):
        return _refusal(code)
    return None


def _disk_full() -> UnavailableError:
    message = "The database's disk is full. Free some space there, then send the request again."
    return UnavailableError(message, kind="disk full")


def _refusal(code: str) -> UnavailableError:
    """With the code and not the database's own message, which may quote a patient's row."""
    message = f"The database refused the request ({code}). Check its disk, its quotas and its limits."
    return UnavailableError(message, kind="refusal")
