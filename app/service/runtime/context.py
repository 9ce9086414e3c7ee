"""What every use case is given."""

import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import NamedTuple

from sqlalchemy import Connection

from app.compute.workers import Workers
from app.core.arrays import Ints
from app.core.errors import UnavailableError
from app.core.pool import Pool
from app.planning import solve_times
from app.service.monitoring.meters import Meters
from app.service.runtime.config import ServiceConfig
from app.store import clock, states
from app.store.database import Database
from app.store.fast_path import FastPath

_takes_any_clock = ContextVar("takes_any_clock", default=False)


class LoadedPool(NamedTuple):
    """One version of a pool, as the controller takes it."""

    edition: tuple[int, str]  # its version and the writing transaction, since a rolled-back version is reused
    pool: Pool
    device_rows: Ints


@dataclass
class Service:
    """One process of the service. Beyond a cache it holds no state: that is all in the database."""

    config: ServiceConfig
    database: Database
    fast_path: FastPath
    loaded_pools: dict[str, LoadedPool] = field(default_factory=dict)
    house_slots: dict[str, int] = field(default_factory=dict)  # each pool's last nightly fit
    clock_lock: threading.Lock = field(default_factory=threading.Lock)
    stopping: threading.Event = field(default_factory=threading.Event)
    has_mail: threading.Event = field(default_factory=threading.Event)  # wakes the link to the BRP
    meters: Meters = field(default_factory=Meters)
    # The time and the meters' counts of readings at the watch's last few looks.
    readings_seen: list[tuple[int, int, int]] = field(default_factory=list)
    workers: Workers | None = None
    clock_fault: str | None = None  # why this process cannot trust its clock
    _controller_lock: threading.Lock = field(default_factory=threading.Lock)
    _next_in_line: threading.Lock = field(default_factory=threading.Lock)

    @property
    def has_manual_clock(self) -> bool:
        return self.config.clock == "manual"

    def transaction(self) -> AbstractContextManager[Connection]:
        return self.database.transaction()

    @contextmanager
    def controller_turn(self) -> Iterator[None]:
        """Take the controller's lock, because its cached optimisation models are not thread-safe.

        Take it before a pool's lock. `_next_in_line` keeps a tick's next job from overtaking a waiting
        interrupt.
        """
        with self._next_in_line:
            self._controller_lock.acquire()
        try:
            # Urgent requests wait for this lock, so its holder must not wait for a connection.
            with solve_times.watched_by(self.meters.count_solve), self.database.urgently():
                yield
        finally:
            self._controller_lock.release()

    @contextmanager
    def whatever_the_clock(self) -> Iterator[None]:
        """While the clock is distrusted, let the block work as of the last job. It is for the release."""
        token = _takes_any_clock.set(True)
        try:
            yield
        finally:
            _takes_any_clock.reset(token)

    def now_s(self, db: Connection) -> int:
        if not self.has_manual_clock:
            if self.clock_fault and _takes_any_clock.get() and (stepped_s := states.last_stepped_s(db)):
                return stepped_s
            self._check_clock()
            return int(time.time())
        time_s = clock.read_s(db)
        if time_s is None:
            raise UnavailableError("the manual clock has no time; restart the service with --start")
        return time_s

    def check_ready(self) -> None:
        self.database.health.check()
        self._check_clock()

    def _check_clock(self) -> None:
        if fault := self.clock_fault:
            raise UnavailableError(fault)
