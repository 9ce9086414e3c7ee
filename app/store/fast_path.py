"""A few connections for requests that one prepared statement can serve, from the event loop.

A thread, SQLAlchemy and a transaction's round trips cost several times as much as such a statement.
"""

import asyncio
from collections.abc import Sequence
from typing import Any

import psycopg

from app.store.database import Database

_WAIT_S = 4.0  # for a free connection, which urgent work may hold up
# Each statement finds a few rows by their keys, so one plan serves for good, even if made on empty tables.
# A row that a bulk report has locked must not hold up the other gateways.
_SETTINGS = """
    SET plan_cache_mode = force_generic_plan; SET enable_seqscan = off; SET jit = off;
    SET lock_timeout = '50ms'
"""

_Cursor = psycopg.AsyncRawCursor[tuple[Any, ...]]


class FastPath:
    def __init__(self, database: Database, connections: int) -> None:
        self._settings: dict[str, Any] = database.connection_settings | {"connect_timeout": 2}
        self._connections, self._free = connections, asyncio.Semaphore(connections)
        self._idle: list[_Cursor] = []
        self._health = database.health
        self.is_clear: asyncio.Event | None = None  # while it is not set, a queue stands still

    async def row(self, statement: bytes, parameters: Sequence[Any]) -> tuple[Any, ...] | None:
        """Run a statement, commit it, and return its first row.

        On any failure return None. The ordinary path then takes the request, and knows what to answer.
        """
        has_queued = self._free.locked()
        if not self._connections or not await self._take_turn():
            return None
        cursor = self._idle.pop() if self._idle else None
        try:
            if has_queued and self.is_clear:
                await self.is_clear.wait()
            if self._health.is_frozen:
                return None
            cursor = cursor or await self._connect()
            await cursor.execute(statement, parameters, prepare=True)
            return await cursor.fetchone()
        except psycopg.Error as error:
            if cursor and isinstance(error, psycopg.errors.ReadOnlySqlTransaction):
                cursor.connection.pgconn.finish()  # it may stay read-only when new connections no longer are
            return None
        finally:
            if cursor and cursor.connection.pgconn.transaction_status == psycopg.pq.TransactionStatus.IDLE:
                self._idle.append(cursor)
            elif cursor:
                cursor.connection.pgconn.finish()
            self._free.release()

    def close(self) -> None:
        while self._idle:
            self._idle.pop().connection.pgconn.finish()

    async def _take_turn(self) -> bool:
        if not self._free.locked():
            return await self._free.acquire()
        try:
            async with asyncio.timeout(_WAIT_S):
                return await self._free.acquire()
        except TimeoutError:
            return False

    async def _connect(self) -> _Cursor:
        connection = await psycopg.AsyncConnection.connect(**self._settings, autocommit=True)
        self._health.sockets.add(connection.pgconn)
        await connection.execute(_SETTINGS)
        cursor = psycopg.AsyncRawCursor(connection)
        cursor.format = psycopg.pq.Format.BINARY
        return cursor
