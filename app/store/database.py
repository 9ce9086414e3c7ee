"""Connections, transactions and advisory locks."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any

import numpy as np
import psycopg
from sqlalchemy import URL, Connection, create_engine, event, exc, make_url, text

from app.core.errors import InvalidInputError, UnavailableError
from app.store.binary import ArrayDumper
from app.store.database_health import AWAY, READ_ONLY, Health, UnwritableError, cause_of_failed_write

log = logging.getLogger(__name__)

_DRIVER = "postgresql+psycopg"
_CONNECTION_WAIT_S = 10
# A machine that vanishes closes no connection. With these, either end notices within a minute.
_CONNECTION_DEFAULTS = {
    "connect_timeout": 5,
    "keepalives_idle": 30,
    "keepalives_interval": 10,
    "keepalives_count": 3,
    "tcp_user_timeout": 60_000,
}
# The last frees a killed process's locks in mid-statement too. A server on Windows refuses it.
_NOTICE_A_LOST_CLIENT = """
    SET tcp_keepalives_idle = 30; SET tcp_keepalives_interval = 10; SET tcp_keepalives_count = 3;
    DO $$ BEGIN SET client_connection_check_interval = '1s'; EXCEPTION WHEN OTHERS THEN NULL; END $$
"""
_is_urgent = ContextVar("is_urgent", default=False)


class BusyError(Exception):
    """Another transaction has a lock that this one needs."""


def parse_url(url: str) -> URL:
    """Accept a URL as libpq or SQLAlchemy writes it. It may hold a password, so no error repeats it."""
    try:
        parsed = make_url(url)
    except (exc.ArgumentError, ValueError):
        parsed = None
    if parsed is None or parsed.get_backend_name() not in ("postgresql", "postgres"):
        raise InvalidInputError("HEATPOOL_DATABASE_URL must look like postgresql://USER:PASSWORD@HOST/NAME")
    return parsed.set(drivername=_DRIVER)


class Database:
    """A pool of connections, of which `reserved` are kept for urgent work.

    Whatever a retry could cure comes out as `UnavailableError`.
    """

    def __init__(
        self, url: str, *, connections: int = 5, reserved: int = 0, abandoned_transaction_s: int = 0
    ) -> None:
        parsed = parse_url(url)
        self.engine = create_engine(
            parsed,
            pool_size=connections,
            max_overflow=0,
            pool_timeout=_CONNECTION_WAIT_S,
            pool_pre_ping=True,
            pool_use_lifo=True,
            hide_parameters=True,
            connect_args={
                name: value for name, value in _CONNECTION_DEFAULTS.items() if name not in parsed.query
            },
        )

        self.health = Health(self.connection_settings)
        self._unreserved = threading.Semaphore(connections - reserved)

        @event.listens_for(self.engine, "do_connect")
        def connect(_dialect: object, _record: object, given: Any, named: Any) -> psycopg.Connection[Any]:
            return self.health.connect(partial(psycopg.connect, *given, **named))

        @event.listens_for(self.engine, "connect")
        def prepare(connection: psycopg.Connection[Any], _record: object) -> None:
            connection.adapters.register_dumper(np.ndarray, ArrayDumper)
            connection.execute(
                f"SET idle_in_transaction_session_timeout = '{abandoned_transaction_s:d}s';"
                f"{_NOTICE_A_LOST_CLIENT};"
                "SET extra_float_digits = 3;"  # floats come back exactly as they were stored
                # One statement serves 1 row or 100,000, and a plan cached for the first is slow for the
                # other.
                "SET plan_cache_mode = force_custom_plan;"
                "SET jit = off"
            )
            connection.commit()

    @property
    def connection_settings(self) -> dict[str, Any]:
        """Return libpq's settings, the password too, for a connection outside the pool."""
        _, settings = self.engine.dialect.create_connect_args(self.engine.url)
        return _CONNECTION_DEFAULTS | {name: value for name, value in settings.items() if name != "context"}

    @contextmanager
    def transaction(self) -> Iterator[Connection]:
        """Commit at the end of the block, or roll back if it raises."""
        with self._connection() as db, db.begin():
            yield db

    @contextmanager
    def exclusive(self, name: str) -> Iterator[Connection]:
        """Hold a lock across many transactions. Each statement on the connection given commits at once."""
        with self._connection() as db:
            db.execution_options(isolation_level="AUTOCOMMIT")
            db.execute(text("SELECT pg_advisory_lock(hashtextextended(:name, 0))"), {"name": name})
            try:
                yield db
            finally:
                if not db.invalidated:
                    db.execute(text("SELECT pg_advisory_unlock_all()"))

    @contextmanager
    def urgently(self) -> Iterator[None]:
        """Let the block use the reserved connections, as may the work that it hands to a request's thread."""
        token = _is_urgent.set(True)
        try:
            yield
        finally:
            _is_urgent.reset(token)

    def wait_until_ready(self, wait_s: float) -> None:
        deadline_s = time.monotonic() + wait_s
        while True:
            try:
                self.engine.connect().close()
                return
            except exc.DBAPIError as error:
                if time.monotonic() >= deadline_s:
                    raise UnavailableError(f"cannot reach the database: {first_line(error)}") from None
                time.sleep(0.25)

    def close(self) -> None:
        self.engine.dispose()
        self.health.sockets.forget_closed()

    @contextmanager
    def _connection(self) -> Iterator[Connection]:
        self.health.refuse_if_frozen()
        with self._unavailable_on_failure(), self._place_in_pool(), self.engine.connect() as db:
            wire, in_transaction = db.connection.pgconn, self.health.sockets.in_transaction
            in_transaction.add(wire)
            try:
                yield db
            except (exc.DBAPIError, psycopg.Error) as error:
                if cause_of_failed_write(getattr(error, "orig", error)) == READ_ONLY:
                    db.invalidate()  # it may stay read-only when new connections no longer are
                raise
            finally:
                in_transaction.discard(wire)

    @contextmanager
    def _place_in_pool(self) -> Iterator[None]:
        is_urgent = _is_urgent.get()
        if not (is_urgent or self._unreserved.acquire(timeout=_CONNECTION_WAIT_S)):
            raise exc.TimeoutError(f"all connections were in use for {_CONNECTION_WAIT_S} s")
        try:
            yield
        finally:
            if not is_urgent:
                self._unreserved.release()

    @contextmanager
    def _unavailable_on_failure(self) -> Iterator[None]:
        try:
            yield
        except (exc.DBAPIError, exc.TimeoutError, psycopg.Error) as error:
            if cause := cause_of_failed_write(getattr(error, "orig", error)):
                log.warning("The database refused a write: %s", first_line(error))
                self.health.note_failed_write(cause)
                raise UnwritableError(cause) from error
            passing = exc.OperationalError | exc.InterfaceError | exc.TimeoutError | psycopg.OperationalError
            if not (isinstance(error, passing) or getattr(error, "connection_invalidated", False)):
                raise
            log.warning("The database is not available: %s", first_line(error))
            raise UnavailableError(AWAY) from error


def lock(db: Connection, name: str, *, shared: bool = False) -> None:
    """Wait for a named lock, and hold it until the transaction ends."""
    function = "pg_advisory_xact_lock_shared" if shared else "pg_advisory_xact_lock"
    db.execute(text(f"SELECT {function}(hashtextextended(:name, 0))"), {"name": name})


def try_lock(db: Connection, name: str) -> bool:
    """Take a named lock until the transaction ends, unless another has it."""
    return bool(
        db.scalar(text("SELECT pg_try_advisory_xact_lock(hashtextextended(:name, 0))"), {"name": name})
    )


@contextmanager
def no_wait(db: Connection) -> Iterator[None]:
    """Raise `BusyError` where a statement in the block would wait long for a lock."""
    db.execute(text("SET LOCAL lock_timeout = '50ms'"))
    try:
        yield
    except (exc.OperationalError, psycopg.OperationalError) as error:
        if isinstance(getattr(error, "orig", error), psycopg.errors.LockNotAvailable):
            raise BusyError from error
        raise


def first_line(error: Exception) -> str:
    """Return the database's own message, without the statement."""
    return str(getattr(error, "orig", error)).partition("\n")[0]
