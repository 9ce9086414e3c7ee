"""Looks for the conditions that no job can see: late jobs, missing inputs, and stuck receivers.

It takes no pool's lock, so it works while a job hangs. It looks once a minute, or after each tick of a
manual clock.
"""

import logging
import math
import os
import socket
import threading
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta

from prometheus_client import PROCESS_COLLECTOR
from sqlalchemy import Connection

from app.control.outlook import NO_WEATHER
from app.control.timetable import Job, due_jobs
from app.core.alerts import AlertKind, Condition
from app.core.errors import UnavailableError
from app.core.timegrid import MINUTE_S, QUARTER_S, SLOT_S, floor_s, format_time
from app.kinds.registry import needs_weather
from app.market import calendar
from app.service.feeds import catalog, problems
from app.service.jobs.overrides import RELEASED
from app.service.runtime.context import Service
from app.service.trading import withdrawals
from app.store import alert_deliveries, alerts, bids, database, devices, feeds, outbox, pools, runs, series
from app.store.alerts import Alert
from app.store.feeds import FeedState
from app.store.pools import PoolRecord
from app.store.runs import Slot

log = logging.getLogger(__name__)

EVERY_S = 60.0
STUCK_S = 2 * MINUTE_S  # a receiver has been tried several times by then
MOST_MEMORY_BYTES = 2**30
_REJECTED_SHARE = 0.05
_PRICES_LOOK_BACK = timedelta(days=7)
_ALL = 2**31 - 1
_KINDS = (
    AlertKind.JOBS_LATE,
    AlertKind.ORDER_LATE,
    AlertKind.PRICES_MISSING,
    AlertKind.WEATHER_MISSING,
    AlertKind.FEED_PROBLEM,
    AlertKind.LINK_STUCK,
)
# These run out by themselves, also in a pool that runs no jobs.
_LIABILITIES = {AlertKind.BIDS_STANDING, AlertKind.MESSAGE_DROPPED, AlertKind.ACTIVATION_REFUSED}

Found = Iterator[tuple[str, Condition]]  # each with its pool


@contextmanager
def watching(service: Service) -> Iterator[None]:
    with service.transaction() as db:
        # Older versions stored no alert for a release, and withdrew no bids.
        for pool in pools.page(db, among=None, after="", limit=_ALL):
            if pool.released_s is not None and pool.retired_s is None:
                alerts.report(db, pool.id, pool.released_s, RELEASED)
            if withdrawals.why_idle(pool) and bids.not_over(db, pool.id, service.now_s(db)):
                withdrawals.follow(service, db, pool)
    if service.has_manual_clock:
        yield
        return
    thread = threading.Thread(target=_keep_looking, args=(service,), name="watch", daemon=True)
    thread.start()
    try:
        yield
    finally:
        service.stopping.set()
        thread.join(1.0)


def look(service: Service, now_s: int) -> None:
    with service.transaction() as db:
        # What only this process knows stays open while it goes on saying so, and then runs out.
        for condition in (*_rejected_readings(service, now_s), *_memory(service)):
            alerts.report(db, None, now_s, condition, until_s=now_s + SLOT_S)
        if database.try_lock(db, "alert watch"):
            alerts.close_expired(db, now_s)
            alerts.keep(db, None, now_s, [AlertKind.WEBHOOK_STUCK], _webhook(service, db))
            _look_at_pools(service, db, now_s)


def _keep_looking(service: Service) -> None:
    could_work = True
    while not service.stopping.wait(EVERY_S):
        try:
            with service.transaction() as db:
                now_s = service.now_s(db)
            if could_work:  # otherwise the jobs get one more pause to catch up before they count as late
                look(service, now_s)
            could_work = True
        except UnavailableError:  # the database and the clock have alerts of their own
            could_work = False
        except Exception:
            log.exception("The watch for alerts failed")


def _look_at_pools(service: Service, db: Connection, now_s: int) -> None:
    standing: dict[str | None, list[Alert]] = defaultdict(list)
    for alert in alerts.page(db, is_open=True):
        standing[alert.pool_id].append(alert)
    every = pools.page(db, among=None, after="", limit=_ALL)
    running = [pool for pool in every if pool.retired_s is None and pool.device_count]
    found = defaultdict(list)
    for pool_id, condition in (
        *_late_jobs(db, running, standing, now_s),
        *_prices(service, db, running, now_s),
        *_weather(db, running, now_s),
        *_feeds(service, db, running, now_s),
        *_link(service, db, every, now_s),
    ):
        found[pool_id].append(condition)
    for pool in every:
        if found[pool.id] or standing[pool.id]:
            # A pool that runs no jobs would never close what its jobs have opened.
            kinds = set(AlertKind) - _LIABILITIES
            if pool.retired_s is None:
                kinds = set(_KINDS) if pool.device_count else kinds - {AlertKind.RELEASED}
            alerts.keep(db, pool.id, now_s, kinds, found[pool.id])


def _late_jobs(
    db: Connection, running: Sequence[PoolRecord], standing: dict[str | None, list[Alert]], now_s: int
) -> Found:
    """A job is late if it missed the tick before the last, and has not run since."""
    missed_s = floor_s(now_s, SLOT_S) - SLOT_S
    missed, waiting = (
        [Slot(pool.id, job.value, slot_s) for pool in running for job, slot_s in due_jobs(pool.zone, time_s)]
        for time_s in (missed_s, now_s)
    )
    late: dict[str, list[str]] = defaultdict(list)
    if missed := runs.still_open(db, missed):
        undone = {(slot.pool_id, slot.job) for slot in runs.still_open(db, waiting)}
        for pool_id, job, _ in missed:
            is_failing = any(
                (each.kind, each.subject) == (AlertKind.JOB_FAILED, job) for each in standing[pool_id]
            )
            if (pool_id, job) in undone and not is_failing:
                late[pool_id].append(job)
    for pool_id, jobs in late.items():
        if (devices.first_enrolled_s(db, pool_id) or 0) >= missed_s:
            continue
        cause = f"due and not run: {', '.join(jobs)}; a process may hang, or be overloaded"
        if Job.DAILY in jobs:
            yield (
                pool_id,
                Condition(
                    AlertKind.ORDER_LATE,
                    f"tomorrow's order is not placed, and the gate closes at noon CET; {cause}",
                ),
            )
        else:
            yield pool_id, Condition(AlertKind.JOBS_LATE, cause)


def _prices(service: Service, db: Connection, running: Sequence[PoolRecord], now_s: int) -> Found:
    """One query a zone finds the gaps, from a week ago to the last day that should be out."""
    quarter_s = floor_s(now_s, QUARTER_S)
    first_s, _ = calendar.auction_bounds_s(calendar.auction_day_of(now_s) - _PRICES_LOOK_BACK)
    for zone in {pool.zone for pool in running}:
        newest_s, due_until_s = problems.newest_due_s(service.config, zone, now_s)
        gaps_s = problems.unpriced_s(db, zone, first_s, max(due_until_s, quarter_s + QUARTER_S))
        for pool in (pool for pool in running if pool.zone == zone and len(gaps_s)):
            # Nothing is settled from before the pool had devices.
            began_s = devices.first_enrolled_s(db, pool.id) or now_s
            missing_s = gaps_s[gaps_s >= min(began_s, quarter_s, newest_s)]
            if not len(missing_s):
                continue
            message = problems.late_message(zone, missing_s)
            if ((missing_s >= began_s) & (missing_s < quarter_s)).any():
                message += "; settlement waits for them"
            if quarter_s in missing_s:
                message += "; the plan uses a forecast of today's"
            yield pool.id, Condition(AlertKind.PRICES_MISSING, message, source="feeds")


def _weather(db: Connection, running: Sequence[PoolRecord], now_s: int) -> Found:
    quarter_s = floor_s(now_s, QUARTER_S)
    for pool in running:
        if needs_weather(pool.kind):
            weather = series.weather.read(db, pool.id, quarter_s, quarter_s + QUARTER_S)
            if math.isnan(weather["temperature_c"].at(now_s)):
                yield pool.id, NO_WEATHER


def _feeds(service: Service, db: Connection, running: Sequence[PoolRecord], now_s: int) -> Found:
    if not catalog.is_on(service.config):
        return
    states, running_ids = feeds.read_all(db), {pool.id for pool in running}
    for feed in catalog.configured(db, service.config):
        found = problems.problems_of(db, service.config, feed, states.get(feed.key, FeedState()), now_s)
        for topic, message in found.items():
            if topic == problems.LATE_PRICES:  # `_prices` tells the running pools, fetched or not
                late = Condition(AlertKind.PRICES_MISSING, message, source="feeds")
                yield from ((pool_id, late) for pool_id in feed.pool_ids if pool_id not in running_ids)
            else:
                problem = Condition(AlertKind.FEED_PROBLEM, message, f"{feed.key.kind} {topic}", "feeds")
                yield from ((pool_id, problem) for pool_id in feed.pool_ids)


def _link(service: Service, db: Connection, every: Sequence[PoolRecord], now_s: int) -> Found:
    """A retired pool's messages count too: they withdraw its bids."""
    stuck = outbox.stuck(db, now_s - STUCK_S) if service.config.has_link else {}
    for pool in every:
        if waiting := stuck.get(pool.id):
            message = (
                f"the BRP has not taken the {waiting.type} message of {format_time(waiting.created_s)} "
                f"({waiting.error or 'no reply yet'}); it is retried until its gate at "
                f"{format_time(waiting.gate_s)}"
            )
            yield pool.id, Condition(AlertKind.LINK_STUCK, message, source="outbox")


def _webhook(service: Service, db: Connection) -> Iterator[Condition]:
    if service.config.alert_url is not None:
        count, waited_s = alert_deliveries.pending(db)
        if count and waited_s >= STUCK_S:
            message = "the alert webhook has taken nothing for minutes; the log gives its replies"
            yield Condition(AlertKind.WEBHOOK_STUCK, message)


def _rejected_readings(service: Service, now_s: int) -> Iterator[Condition]:
    """Judge what this process was sent in the last five minutes."""
    seen, (sent, rejected) = service.readings_seen, service.meters.readings()
    while len(seen) > 1 and seen[1][0] <= now_s - SLOT_S:
        del seen[0]
    _, sent_before, rejected_before = seen[0] if seen else (0, 0, 0)
    seen.append((now_s, sent, rejected))
    sent, rejected = sent - sent_before, rejected - rejected_before
    if rejected > _REJECTED_SHARE * sent:
        message = (
            f"{rejected:,} of the last {sent:,} readings were rejected; each report's reply gives the reasons"
        )
        yield Condition(AlertKind.READINGS_REJECTED, message, source="gateways")


def _memory(service: Service) -> Iterator[Condition]:
    """Under a manual clock the process may hold a simulator too, so its size says nothing."""
    for family in () if service.has_manual_clock else PROCESS_COLLECTOR.collect():
        if family.name == "process_resident_memory_bytes" and family.samples[0].value > MOST_MEMORY_BYTES:
            process = f"{os.getpid()} on {socket.gethostname()}"
            message = f"the process {process} holds {family.samples[0].value / 2**30:.1f} GiB"
            yield Condition(AlertKind.MEMORY_HIGH, message, process)
