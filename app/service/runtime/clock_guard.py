"""Notices when the wall clock jumps, and decides whether this process may work by it.

A leap ahead cannot be told from an outage, so the jobs follow it. When the clock is then behind the last job,
either that job ran too early, and is taken back, or the clock is wrong now, and the process waits for it.
"""

import logging
import os
import secrets
import socket
import time
from collections.abc import Iterator
from contextlib import suppress

from sqlalchemy import Connection

from app.core.alerts import AlertKind, Condition
from app.core.errors import UnavailableError
from app.core.timegrid import DAY_S, HOUR_S, MINUTE_S, SLOT_S, format_time
from app.service.jobs import rewind
from app.service.runtime.context import Service
from app.store import alerts, pools, process_clocks, states
from app.store.database import BusyError

log = logging.getLogger(__name__)

CHECK_EVERY_S = 10.0
_ALIVE_S = 3 * CHECK_EVERY_S
_LEAP_S = MINUTE_S  # a time service's usual corrections are far smaller
_CATCH_UP = 1.1  # how much faster than real time the counted time makes up for a leap or an outage


class ClockGuard:
    """Call `check` about once a second, from one thread."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._process = f"{os.getpid()} on {socket.gethostname()} ({secrets.token_hex(2)})"
        self._wall_s, self._steady_s = time.time(), time.monotonic()
        self._steady_since_s = self._steady_s
        self._checked_s: float | None = None  # these two are steady times too
        self._due_s = self._steady_s
        self._counted_s = 0.0
        self._leap: str | None = None  # one that has no alert yet
        self._went_back = False

    def check(self) -> bool:
        """Return whether the jobs should run at once, and be timed afresh."""
        has_leapt, was_held = self._has_leapt(), self._service.clock_fault is not None
        if not has_leapt and self._steady_s < self._due_s:
            return False
        try:
            is_rewound = self._judge(int(self._wall_s))
        except BusyError:  # the pools that are done need not wait for the one that is locked
            return True
        except UnavailableError:
            return has_leapt
        self._due_s = self._steady_s + CHECK_EVERY_S
        return has_leapt or is_rewound or (was_held and self._service.clock_fault is None)

    def leave(self) -> None:
        with suppress(UnavailableError), self._service.transaction() as db:
            process_clocks.leave(db, self._process)

    def _has_leapt(self) -> bool:
        wall_s, steady_s = time.time(), time.monotonic()
        expected_s = self._wall_s + steady_s - self._steady_s
        self._wall_s, self._steady_s = wall_s, steady_s
        if abs(wall_s - expected_s) < _LEAP_S:
            return False
        self._leap = (
            f"the clock of the process {self._process} jumped from {format_time(int(expected_s))} to "
            f"{format_time(int(wall_s))}"
        )
        log.warning("The clock has jumped by %+.0f s", wall_s - expected_s)
        self._went_back |= wall_s < expected_s
        self._steady_since_s = self._due_s = steady_s
        return True

    def _judge(self, now_s: int) -> bool:
        """Return whether any pool's jobs were taken back."""
        service = self._service
        with service.transaction() as db:
            stepped_s = states.stepped_after(db, now_s + SLOT_S)
            fault = self._fault(db, stepped_s, now_s)
        if fault and not service.clock_fault:
            log.error("No job runs in this process: %s", fault)
        if fault:
            service.clock_fault, self._leap = fault, None
            return False
        service.clock_fault = None
        if stepped_s or self._went_back:
            rewind.stamps(service, now_s)
        if stepped_s or self._leap:
            with service.transaction() as db:
                alerts.report(db, None, now_s, _jumped(self._leap, max(stepped_s.values(), default=None)))
        self._leap, self._went_back = None, False
        rewind.each_pool(service, stepped_s, now_s)
        return bool(stepped_s)

    def _fault(self, db: Connection, stepped_s: dict[str, int], now_s: int) -> str | None:
        """Return why this process must not work. One that the others outvote leaves the alerts to them."""
        counted_s = self._count(db, now_s)
        ahead_s = process_clocks.note(db, self._process, now_s=now_s, counted_s=counted_s, alive_s=_ALIVE_S)
        found, fault = list(_outvoted(ahead_s)), None
        if any(each.subject == self._process for each in found):
            return "this process's clock differs from the other processes' and the database's; set it right"
        if stepped_s and _has_come(db, stepped_s, now_s):
            now_s = max(stepped_s.values())
            found.append(Condition(AlertKind.CLOCK_DISTRUSTED, fault := _behind(now_s)))
        alerts.keep(db, None, now_s, [AlertKind.CLOCK_DISTRUSTED], found)
        return fault

    def _count(self, db: Connection, now_s: int) -> int:
        """Return the time as far as it is known to have passed. Old data is deleted by it."""
        passed_s = 0.0 if self._checked_s is None else self._steady_s - self._checked_s
        stored_s = process_clocks.counted_s(db) or min(now_s, states.last_stepped_s(db) or now_s)
        known_s = self._counted_s + _CATCH_UP * passed_s
        if known_s < now_s - DAY_S and self._steady_s - self._steady_since_s > DAY_S:
            # The clock has stood by its leap for a day, so the gateways may confirm it.
            known_s = max(known_s, process_clocks.gateways_time_s(db, now_s - DAY_S) or 0)
        self._counted_s = max(self._counted_s, stored_s, min(now_s, known_s))
        self._checked_s = self._steady_s
        return int(self._counted_s)


def _outvoted(ahead_s: dict[str, int]) -> Iterator[Condition]:
    """Where processes disagree, the one whose clock is nearest to the database's is right."""
    right, right_s = next(iter(ahead_s.items()))
    for process, own_s in ahead_s.items():
        if abs(own_s - right_s) > 2 * _LEAP_S:
            message = (
                f"the clock of the process {process} is about {abs(own_s - right_s) / MINUTE_S:,.0f} minutes "
                f"{'ahead of' if own_s > right_s else 'behind'} that of {right}, which is nearer to the "
                "database's; it does no work until its clock is set right"
            )
            yield Condition(AlertKind.CLOCK_DISTRUSTED, message, process)


def _has_come(db: Connection, stepped_s: dict[str, int], now_s: int) -> bool:
    """Tell whether the jobs that are dated after now ran in time, so that it is the clock that is wrong.

    They did not if they follow a gap, and are few enough to have run since it began. Otherwise the gateways
    decide, since they date their readings by clocks of their own.
    """
    pool = pools.find(db, max(stepped_s, key=stepped_s.__getitem__))
    assert pool is not None  # a pool is never deleted
    before_s, after_s, count = process_clocks.dispatches_around(db, pool.id, now_s)
    before_s = before_s or pool.created_s
    has_gap = before_s <= now_s and (after_s is None or after_s - before_s > SLOT_S)
    if has_gap and count * SLOT_S <= now_s - before_s + HOUR_S:
        return False
    return (process_clocks.gateways_time_s(db, now_s - DAY_S) or 0) > now_s + _LEAP_S


def _behind(stepped_s: int) -> str:
    return (
        f"the service's clock is behind: jobs have run until {format_time(stepped_s)}, and the gateways' "
        "readings confirm that time; no work is done until the clock is set right, or has caught up"
    )


def _jumped(leap: str | None, stepped_s: int | None) -> Condition:
    if stepped_s is None:
        return Condition(AlertKind.CLOCK_JUMPED, f"{leap}; the jobs follow it")
    message = (
        f"{leap or 'the clock has been set back'}; jobs had run until {format_time(stepped_s)}, so what they "
        "did ahead of time is taken back, and every reading is kept"
    )
    return Condition(AlertKind.CLOCK_JUMPED, message)
