"""Whether the database answers, and whether it takes writes.

A frozen server keeps its connections open, so no query ever fails, and a time limit on queries would end the
long ones of a healthy server too. So a thread asks every moment, on a connection of its own. If the server
answers neither there nor on a new connection, the thread cuts all others, and work is refused until it does.
"""

import logging
import re
import selectors
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any, NamedTuple

import psycopg
from psycopg.pq import ExecStatus

from app.core.errors import UnavailableError
from app.store.sockets import Sockets

log = logging.getLogger(__name__)

AWAY = "the database is not available; send the request again shortly"
NO_ANSWER = "the database does not answer"
NO_CONNECTION = "the database cannot be reached"
DISK_FULL = "the database's disk is full"
READ_ONLY = "the database is read-only"
DISK_FAILS = "the database cannot write to its disk"

EVERY_S = 0.5
ANSWER_S = 1.5
CONNECT_S = 2  # the least that libpq takes
DISK_EVERY_S = 10.0
# The probe may find nothing wrong after a failed write, as when the tables have a disk of their own.
FAILED_WRITE_COUNTS_S = 10.0

_CONNECTING_LOOK_S = 0.1
_ASK = b"SELECT current_setting('transaction_read_only');"
# Half a megabyte spills to a temporary file, which tries the disk and leaves no row or log behind.
_TRY_DISK = b"SET work_mem = 64; SELECT count(*) FROM unnest(array_fill(repeat('x', 1000), ARRAY[500]))"
_CAUSES = {"53100": DISK_FULL, "25006": READ_ONLY}
# A quota, a disk that is mounted read-only and a broken one have no code of their own.
_FILE_FAULT = re.compile(r"could not (extend|write|create|open)\b.*\bfile")


class UnwritableError(UnavailableError):
    """The database answers, but stores nothing."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"{cause}, so nothing can be stored; send the request again once that is mended")
        self.cause = cause


class Fault(NamedTuple):
    cause: str
    since_s: float  # on the monotonic clock

    @property
    def is_of_writes(self) -> bool:
        return self.cause not in (NO_ANSWER, NO_CONNECTION)


def cause_of_failed_write(error: BaseException | None) -> str | None:
    if not isinstance(error, psycopg.Error) or error.sqlstate is None:
        return None
    is_of_a_file = _FILE_FAULT.match(error.diag.message_primary or "")
    return _CAUSES.get(error.sqlstate, DISK_FAILS if is_of_a_file else None)


def _close_if_made(made: Future[psycopg.Connection[Any]]) -> None:
    if made.exception() is None:
        made.result().close()


class Health:
    def __init__(self, connection_settings: dict[str, Any]) -> None:
        self.sockets = Sockets()
        self.fault: Fault | None = None
        self.is_frozen = False
        self._settings = connection_settings
        self._connection: psycopg.Connection[Any] | None = None
        self._changed = threading.Condition()
        self._begun = self._ended = self._wanted = 0  # probes
        self._found: str | None = None  # by the last probe
        self._failed_write: Fault | None = None
        self._is_watching, self._disk_due_s = False, 0.0

    def check(self) -> None:
        """Raise unless the database takes writes now. Callers that come together share one probe."""
        with self._changed:
            wanted = self._wanted = self._begun + 1
            self._changed.notify_all()
            self._changed.wait_for(lambda: self._ended >= wanted or self.is_frozen or not self._is_watching)
        if fault := self.fault:
            effect = ", so nothing can be stored" if fault.is_of_writes else ""
            raise UnavailableError(fault.cause + effect)

    def refuse_if_frozen(self) -> None:
        if self.is_frozen:
            raise UnavailableError(AWAY)

    def connect(self, make: Callable[[], psycopg.Connection[Any]]) -> psycopg.Connection[Any]:
        """A connection that is still being made has no socket to cut, so another thread waits for it."""
        self.refuse_if_frozen()
        maker = ThreadPoolExecutor(1, "connecting")
        made = maker.submit(make)
        maker.shutdown(wait=False)
        while not wait([made], _CONNECTING_LOOK_S).done:
            if self.is_frozen:
                made.add_done_callback(_close_if_made)
                raise UnavailableError(AWAY)
        self.sockets.add(made.result().pgconn)
        return made.result()

    def note_failed_write(self, cause: str) -> None:
        with self._changed:
            if self._found is None:
                self._failed_write = Fault(cause, time.monotonic())
            if self.fault is None:
                self._set(cause)

    @contextmanager
    def watching(self) -> Iterator[None]:
        self._is_watching = True
        thread = threading.Thread(target=self._watch, name="database health", daemon=True)
        thread.start()
        try:
            yield
        finally:
            with self._changed:
                self._is_watching = False
                self._changed.notify_all()
            thread.join(ANSWER_S)

    def _watch(self) -> None:
        while self._is_watching:
            with self._changed:
                self._begun += 1
                is_wanted = self._wanted >= self._begun
            try:
                cause = self._probe(
                    tries_disk=is_wanted or bool(self.fault) or time.monotonic() > self._disk_due_s
                )
            except Exception:
                log.exception("The probe of the database failed")
                cause = NO_CONNECTION
            if cause:
                self._disconnect()  # a session stays read-only, or with a demoted server, once that is mended
            self._conclude(cause)
            self.sockets.forget_closed()
            with self._changed:
                self._changed.wait_for(lambda: self._wanted > self._begun or not self._is_watching, EVERY_S)
        self._disconnect()

    def _conclude(self, cause: str | None) -> None:
        with self._changed:
            if self._found == READ_ONLY and cause is None:
                self.sockets.cut(spare_transactions=True)  # sessions may have stayed read-only
            self._found = cause
            if cause:
                self._failed_write = None  # the probe sees the fault, so it will see its end too
            elif (failed := self._failed_write) and time.monotonic() < failed.since_s + FAILED_WRITE_COUNTS_S:
                cause = failed.cause
                self._disconnect()
            self.is_frozen, self._ended = cause == NO_ANSWER, self._begun
            if self.is_frozen:
                self.sockets.cut()
            self._set(cause)
            self._changed.notify_all()

    def _set(self, cause: str | None) -> None:
        before = self.fault
        if cause is None and before:
            log.warning("The database works again, after %.0f s", time.monotonic() - before.since_s)
            self.fault = None
        elif cause and (before is None or before.cause != cause):
            log.error("The service is not ready, since %s", cause)
            fault = Fault(cause, time.monotonic())
            is_same_spell = before and before.is_of_writes == fault.is_of_writes
            self.fault = Fault(cause, before.since_s) if before and is_same_spell else fault

    def _probe(self, *, tries_disk: bool) -> str | None:
        """Return the cause of a fault."""
        was_silent, settings = False, self._settings
        if self._connection:
            try:
                return self._ask(self._connection, tries_disk)
            except TimeoutError:
                was_silent, settings = True, settings | {"connect_timeout": CONNECT_S}
            except psycopg.Error:
                pass  # a restart or an administrator has ended this one connection
            self._disconnect()
        try:
            self._connection = psycopg.connect(**settings, autocommit=True)
            # A disk that is only slow must not pass for a frozen server.
            cause = self._ask(self._connection, tries_disk and not was_silent)
        except (TimeoutError, psycopg.errors.ConnectionTimeout):
            return NO_ANSWER
        except psycopg.Error as error:
            return DISK_FULL if "No space left on device" in str(error) else NO_CONNECTION
        if was_silent:  # a proxy or a firewall has dropped the older connections, and told nobody
            self.sockets.cut(spare_transactions=True)
        return cause

    def _ask(self, connection: psycopg.Connection[Any], tries_disk: bool) -> str | None:
        """Wait on the socket itself, so that an answer counts even if this process was held up meanwhile."""
        wire, results = connection.pgconn, []
        wire.send_query(_ASK + _TRY_DISK if tries_disk else _ASK)
        if tries_disk:
            self._disk_due_s = time.monotonic() + DISK_EVERY_S
        with selectors.DefaultSelector() as selector:
            selector.register(wire.socket, selectors.EVENT_READ)
            while True:
                if wire.is_busy():
                    if not (selector.select(ANSWER_S) or selector.select(0)):
                        raise TimeoutError
                    wire.consume_input()
                elif (result := wire.get_result()) is not None:
                    results.append(result)
                else:
                    break
        if results[0].status != ExecStatus.TUPLES_OK:
            raise psycopg.errors.error_from_result(results[0])
        if results[0].get_value(0, 0) == b"on":
            return READ_ONLY
        has_failed = results[-1].status == ExecStatus.FATAL_ERROR
        return cause_of_failed_write(psycopg.errors.error_from_result(results[-1])) if has_failed else None

    def _disconnect(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None
