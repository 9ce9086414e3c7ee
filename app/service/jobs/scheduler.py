"""Fires the jobs on the wall clock. The scheduler only fires: the database decides what runs."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

from apscheduler.job import Job
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.cron import CronTrigger

from app.core.errors import UnavailableError
from app.core.timegrid import MINUTE_S, SLOT_S, floor_s
from app.service.jobs import house_fits, retention, runner
from app.service.runtime import clock
from app.service.runtime.clock_guard import ClockGuard
from app.service.runtime.context import Service
from app.store.database import AWAY
from app.store.runs import RunRecord

log = logging.getLogger(__name__)

LOOK_EVERY_S = 1.0  # at the clock
_RETRY_S = 2.0
_FIT_AFTER_START = timedelta(seconds=30)  # the first dispatch has the machine to itself

RunDue = Callable[[Service, int], list[RunRecord] | None]


@contextmanager
def running(service: Service) -> Iterator[None]:
    """Tick now and every five minutes. Each job has a thread of its own, so a long fit holds up no tick."""
    scheduler = BackgroundScheduler(timezone=UTC, job_defaults={"coalesce": True, "misfire_grace_time": None})
    guard = ClockGuard(service)
    guard.check()
    now = datetime.now(UTC)
    ticks = scheduler.add_job(
        _tick,
        CronTrigger(minute=f"*/{SLOT_S // MINUTE_S}", timezone=UTC),
        args=[service, runner.tick],
        next_run_time=now,
        max_instances=2,  # so that a tick still runs when the one before it overruns
    )
    hourly = CronTrigger(minute=2, timezone=UTC)  # it finds work once a day, or after a failure
    scheduler.add_job(_tick, hourly, args=[service, house_fits.tick], next_run_time=now + _FIT_AFTER_START)
    scheduler.add_job(_tick, hourly, args=[service, retention.tick])
    scheduler.start()
    follower = threading.Thread(target=_follow_clock, args=(service, guard, scheduler, ticks), name="clock")
    follower.start()
    try:
        yield
    finally:
        service.stopping.set()
        follower.join()
        scheduler.shutdown(wait=True)
        guard.leave()


def _follow_clock(service: Service, guard: ClockGuard, scheduler: BackgroundScheduler, ticks: Job) -> None:
    """After a jump back, the scheduler would wait for the times that it had worked out before it."""
    while not service.stopping.wait(LOOK_EVERY_S):
        try:
            if guard.check():
                for job in scheduler.get_jobs():
                    job.reschedule(job.trigger)
                ticks.modify(next_run_time=datetime.now(UTC))
        except Exception:
            log.exception("The clock could not be checked")


def _tick(service: Service, run_due: RunDue) -> None:
    """Retry while the database is unreachable, so that a short outage skips no dispatch."""
    slot_s, tries_after_a_cut = floor_s(int(time.time()), SLOT_S), 1
    while not service.stopping.is_set():
        try:
            done = run_due(service, floor_s(clock.read_s(service), SLOT_S))
            # A job that loses its connection every time must not be repeated all through the period.
            if not (tries_after_a_cut and any(run.error == AWAY for run in done or ())):
                return
            tries_after_a_cut -= 1
        except UnavailableError as error:
            if not service.stopping.is_set():
                log.warning("Jobs are put off: %s", error)
            service.stopping.wait(_RETRY_S)
        if floor_s(int(time.time()), SLOT_S) != slot_s:
            return
