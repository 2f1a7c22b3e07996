"""One-row queries from the event loop, straight through the driver.

A transaction costs ten times as much, and a hand-over to a thread as much as the prediction it would serve.
"""

import asyncio
import itertools
import os
import socket
import sqlite3
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import psycopg
import sqlalchemy as sa

Row = tuple[Any, ...]
_PendingConnection = asyncio.Future[psycopg.AsyncConnection[Row]]

_CONNECTIONS = 4
_TIMEOUT_SECONDS = 1.0


class Lookups:
    def __init__(self, engine: sa.Engine, connect_args: Mapping[str, Any]) -> None:
        self._dialect = engine.dialect
        self._server = _Sqlite(engine) if engine.dialect.name == "sqlite" else _Postgres(engine, connect_args)
        self._compiled: dict[sa.Select[Any], sa.sql.compiler.SQLCompiler] = {}

    async def first(self, query: sa.Select[Any], **parameters: Any) -> Row | None:
        """The first row of a constant query; None if there is none, or the database gave no quick answer."""
        if query not in self._compiled:
            self._compiled[query] = query.compile(dialect=self._dialect)
        compiled = self._compiled[query]
        order = compiled.positiontup
        values = parameters if order is None else [parameters[name] for name in order]
        return next(iter(await self._server.fetch(compiled.string, values)), None)

    def close(self) -> None:
        self._server.close()


class _Sqlite:
    """A reader never waits for a lock or for the network, so it need not yield."""

    def __init__(self, engine: sa.Engine) -> None:
        self._engine = engine
        self._connection: Any = None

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

    def __init__(self, engine: sa.Engine, connect_args: Mapping[str, Any]) -> None:
        self._options = {**engine.dialect.create_connect_args(engine.url)[1], **connect_args}
        self._turns = itertools.cycle(range(_CONNECTIONS))
        self._connections: dict[int, _PendingConnection] = {}

    async def fetch(self, sql: str, values: Any) -> list[Row]:
        turn = next(self._turns)
        if turn not in self._connections:
            connecting = psycopg.AsyncConnection.connect(autocommit=True, **self._options)
            self._connections[turn] = asyncio.ensure_future(connecting)
        pending = self._connections[turn]
        try:
            connection = await asyncio.shield(pending)
            alarm = asyncio.get_running_loop().call_later(_TIMEOUT_SECONDS, _shut_down_socket, connection)
            try:
                return await (await connection.execute(sql, values)).fetchall()
            finally:
                alarm.cancel()
        except psycopg.OperationalError:
            if self._connections.get(turn) is pending:
                _discard(self._connections.pop(turn))
            return []

    def close(self) -> None:
        while self._connections:
            _discard(self._connections.popitem()[1])


def _shut_down_socket(connection: psycopg.AsyncConnection[Row]) -> None:
    """Fail every query that waits here. Cancelling one would wait for the very server that hangs."""
    with (
        suppress(psycopg.OperationalError, OSError),
        socket.socket(fileno=os.dup(connection.fileno())) as end,
    ):
        end.shutdown(socket.SHUT_RDWR)


def _discard(pending: _PendingConnection) -> None:
    if not pending.done():
        pending.cancel()
    elif not pending.cancelled() and pending.exception() is None:
        pending.result().pgconn.finish()
