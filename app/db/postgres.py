"""Connections to PostgreSQL that are safe in a failover, and behind a pooler such as PgBouncer.

A pooler in transaction mode gives each transaction whichever session is free. So nothing here is set for a
session, and statements are prepared only on a connection that has a session of its own.
"""

import os
from typing import Any

import psycopg
import sqlalchemy as sa
from psycopg.pq import ExecStatus
from sqlalchemy.dialects import registry
from sqlalchemy.dialects.postgresql.psycopg import PGDialect_psycopg

from app.db.faults import SPOILING_SQLSTATES
from app.errors import UnfitDatabaseError

BACKEND_PID = "SELECT pg_backend_pid()"

# An option in the URL overrides these.
_DEFAULT_OPTIONS = {
    # Notice a lost server within seconds.
    "connect_timeout": 3,
    "tcp_user_timeout": 10_000,
    "keepalives_idle": 5,
    "keepalives_interval": 2,
}
# One message, so it costs the round trip that a bare BEGIN would. The timeouts keep a replica that freezes
# inside a transaction from holding a model's lock for ever.
_BEGIN = (
    "BEGIN ISOLATION LEVEL {isolation};"
    "SET LOCAL lock_timeout = '15s';"
    "SET LOCAL idle_in_transaction_session_timeout = '120s';"
    "SHOW transaction_read_only"
)


def create_engine(url: str, **options: Any) -> sa.Engine:
    try:
        return sa.create_engine(
            sa.make_url(url).set(drivername="postgresql+gbmixed"),
            isolation_level="READ COMMITTED",  # whatever the server's default is
            pool_pre_ping=True,
            **options,
        )
    except sa.exc.ArgumentError:
        raise _bad_options() from None


def connection_options(engine: sa.Engine) -> dict[str, Any]:
    """The arguments with which `engine` calls psycopg."""
    return dict(engine.dialect.create_connect_args(engine.url)[1])


def stop_preparing_if_pooled(connection: psycopg.BaseConnection[Any], backend_pid: int) -> None:
    """A pooler greets its client with a made-up process id, since no one backend will serve it."""
    if connection.info.backend_pid != backend_pid:
        connection.prepare_threshold = None


def require_utf8(connection: sa.Connection) -> None:
    encoding = connection.exec_driver_sql("SHOW server_encoding").scalar()
    if encoding != "UTF8":
        raise UnfitDatabaseError(
            f"The database's encoding is {encoding}, but ids and categories need UTF8. Make another with "
            "`createdb --encoding=UTF8 --locale=C --template=template0 NAME`, restore a pg_dump of this one "
            "into it if this one holds models, and name it in GBMIXED_DATABASE_URL."
        )


class Dialect(PGDialect_psycopg):
    """Every user of the engine gets these rules, the job queue included."""

    supports_statement_cache = True

    def create_connect_args(self, url: sa.URL) -> Any:
        _, given = super().create_connect_args(url)
        options: dict[str, Any] = _DEFAULT_OPTIONS | dict(given) | {"client_encoding": "utf8"}
        if "," in options.get("host", "") and "PGTARGETSESSIONATTRS" not in os.environ:
            options.setdefault("target_session_attrs", "read-write")  # or libpq would settle for a standby
        return [], options

    def connect(self, *arguments: Any, **options: Any) -> Any:
        try:
            connection = psycopg.connect(*arguments, **options)
        except psycopg.ProgrammingError:
            raise _bad_options() from None
        try:
            [(backend_pid,)] = connection.execute(BACKEND_PID)
            connection.commit()
        except psycopg.Error:
            connection.close()
            raise
        stop_preparing_if_pooled(connection, backend_pid)
        return connection

    def do_begin(self, dbapi_connection: Any) -> None:
        """Send `_BEGIN` through libpq, since psycopg would first send a BEGIN of its own."""
        connection: psycopg.Connection[Any] = dbapi_connection.driver_connection
        if connection.autocommit:
            return
        isolation = (connection.isolation_level or psycopg.IsolationLevel.READ_COMMITTED).name
        result = connection.pgconn.exec_(_BEGIN.format(isolation=isolation.replace("_", " ")).encode())
        if result.status != ExecStatus.TUPLES_OK:
            raise psycopg.OperationalError(result.error_message.decode(errors="replace"))
        # Reads are refused too: a server that is not the primary may lack acknowledged writes.
        if result.get_value(0, 0) == b"on":
            raise psycopg.errors.ReadOnlySqlTransaction("it is read-only, or is a standby")

    def is_disconnect(self, e: Any, connection: Any, cursor: Any) -> bool:
        """When this is true the pool replaces all its connections, and DBOS tries its step again."""
        return getattr(e, "sqlstate", None) in SPOILING_SQLSTATES or super().is_disconnect(
            e, connection, cursor
        )


registry.register("postgresql.gbmixed", __name__, Dialect.__name__)


def _bad_options() -> UnfitDatabaseError:
    """The refusal omits the driver's message, which quotes the option: that may be the tail of a password."""
    return UnfitDatabaseError(
        "GBMIXED_DATABASE_URL: an option after the ? is unknown to libpq, or has a bad value. Check the "
        "spelling, give as many ports as hosts, and percent-encode the password."
    )
