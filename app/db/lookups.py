"""One-row queries from the event loop, straight through the driver.

A transaction costs ten times as much, and a hand-over to a thread as much as the prediction it would serve.
"""

import asyncio
import itertools
import socket
import sqlite3
from contextlib import suppress
from typing import Any

import psycopg
import sqlalchemy as sa

from app.db import postgres
from app.db.faults import as_unavailable

Row = tuple[Any, ...]
_PendingConnection = asyncio.Future[psycopg.AsyncConnection[Row]]

_CONNECTIONS = 4
_TIMEOUT_SECONDS = 1.0
_READ_ONLY = sa.literal_column("current_setting('transaction_read_only')", sa.Text)


class Lookups:
    def __init__(self, engine: sa.Engine) -> None:
        self._server = _Sqlite(engine) if engine.dialect.name == "sqlite" else _Postgres(engine)
        self._compiled: dict[sa.Select[Any], sa.sql.compiler.SQLCompiler] = {}

    async def all(self, query: sa.Select[Any], **parameters: Any) -> list[Row]:
        """The few rows of a constant query, or none if the database gave no quick answer."""
        if query not in self._compiled:
            self._compiled[query] = self._server.compile(query)
        compiled = self._compiled[query]
        order = compiled.positiontup
        values = parameters if order is None else [parameters[name] for name in order]
        return await self._server.fetch(compiled.string, values)

    def close(self) -> None:
        self._server.close()


class _Sqlite:
    """A reader never waits for a lock or for the network, so it need not yield."""

    def __init__(self, engine: sa.Engine) -> None:
        self._engine = engine
        self._connection: Any = None

    def compile(self, query: sa.Select[Any]) -> sa.sql.compiler.SQLCompiler:
        return query.compile(self._engine)

    async def fetch(self, sql: str, values: Any) -> list[Row]:
        try:
            if self._connection is None:
                pooled = self._engine.raw_connection()
                self._connection = pooled.driver_connection
                pooled.detach()
            return list(self._connection.execute(sql, values))
        except sqlite3.OperationalError:
            self.close()
            return []

    def close(self) -> None:
        if self._connection is not None:
            self._connection.close()
        self._connection = None


class _Postgres:
    """Queries take a few connections in turn, and queue at each."""

    def __init__(self, engine: sa.Engine) -> None:
        self._engine = engine
        self._turns = itertools.cycle(range(_CONNECTIONS))
        self._connections: dict[int, _PendingConnection] = {}

    def compile(self, query: sa.Select[Any]) -> sa.sql.compiler.SQLCompiler:
        """A last column says if the server is read-only, as a former primary is. Its rows may be stale."""
        return query.add_columns(_READ_ONLY).compile(self._engine)

    async def fetch(self, sql: str, values: Any) -> list[Row]:
        turn = next(self._turns)
        if turn not in self._connections:
            self._connections[turn] = asyncio.ensure_future(self._connect())
        pending = self._connections[turn]
        try:
            rows = await _fetch_in_time(await asyncio.shield(pending), sql, values)
            if rows and rows[0][-1] == "on":
                raise psycopg.errors.ReadOnlySqlTransaction
        except psycopg.Error as error:
            if self._connections.get(turn) is pending:
                _discard(self._connections.pop(turn))
            if as_unavailable(error) is None:
                raise
            return []
        return [row[:-1] for row in rows]

    def close(self) -> None:
        while self._connections:
            _discard(self._connections.popitem()[1])

    async def _connect(self) -> psycopg.AsyncConnection[Row]:
        options = postgres.connection_options(self._engine)
        connection = await psycopg.AsyncConnection.connect(autocommit=True, **options)
        try:
            [(backend_pid,)] = await _fetch_in_time(connection, postgres.BACKEND_PID)
        except BaseException:
            connection.pgconn.finish()
            raise
        postgres.stop_preparing_if_pooled(connection, backend_pid)
        return connection


async def _fetch_in_time(connection: psycopg.AsyncConnection[Row], sql: str, values: Any = None) -> list[Row]:
    alarm = asyncio.get_running_loop().call_later(_TIMEOUT_SECONDS, _shut_down_socket, connection)
    try:
        return await (await connection.execute(sql, values)).fetchall()
    finally:
        alarm.cancel()


def _shut_down_socket(connection: psycopg.AsyncConnection[Row]) -> None:
    """Fail every query that waits here. Cancelling one would wait for the very server that hangs."""
    with (
        suppress(psycopg.OperationalError, OSError),
        socket.socket(fileno=socket.dup(connection.fileno())) as end,
    ):
        end.shutdown(socket.SHUT_RDWR)


def _discard(pending: _PendingConnection) -> None:
    if not pending.done():
        pending.cancel()
    elif not pending.cancelled() and pending.exception() is None:
        pending.result().pgconn.finish()
