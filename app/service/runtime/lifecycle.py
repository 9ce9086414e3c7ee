"""Starting and stopping the service."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime

from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.cron import CronTrigger

from app.core.errors import InvalidInputError, UnavailableError
from app.core.timegrid import MINUTE_S, SLOT_S, floor_s
from app.service.access import keys
from app.service.feeds import schedule
from app.service.jobs import house_fits, retention, runner
from app.service.monitoring import alert_hook, metrics, watch
from app.service.runtime import clock, worker_selection
from app.service.runtime.config import ServiceConfig
from app.service.runtime.context import Service
from app.service.runtime.databases import open_database
from app.service.runtime.values import parse_time_s
from app.service.trading import link
from app.store.database import AWAY
from app.store.fast_path import FastPath
from app.store.migrate import migrate
from app.store.runs import RunRecord

log = logging.getLogger(__name__)

_RETRY_S = 2.0


@contextmanager
def open_service(config: ServiceConfig) -> Iterator[Service]:
    """Give a migrated service with an operator key. On the wall clock, its jobs run until the block ends."""
    if config.start is not None and config.clock != "manual":
        raise InvalidInputError("--start needs --clock manual", field="start")
    start_s = None if config.start is None else parse_time_s(config.start, "--start")
    fast_path_connections = config.database_connections // 5
    with ExitStack() as stack:
        database = stack.enter_context(
            open_database(config, config.database_connections - fast_path_connections)
        )
        migrate(database)
        service = Service(config, database, FastPath(database, fast_path_connections))
        stack.callback(service.fast_path.close)
        clock.start(service, start_s)
        if made_key := keys.ensure_operator_key(service):
            print(f"Operator key, shown only this once: {made_key}", flush=True)
        stack.enter_context(metrics.sharing_counts(service))
        stack.enter_context(worker_selection.with_workers(service))
        stack.enter_context(alert_hook.pushing(service))
        stack.enter_context(link.pushing(service))
        stack.enter_context(watch.watching(service))
        if not service.has_manual_clock:
            stack.enter_context(_scheduler(service))
        stack.enter_context(schedule.polling(service))
        stack.callback(service.stopping.set)
        yield service


@contextmanager
def _scheduler(service: Service) -> Iterator[None]:
    """Tick now and every five minutes. The scheduler only fires: the database decides what runs."""
    scheduler = BackgroundScheduler(timezone=UTC)
    scheduler.add_job(
        _tick,
        CronTrigger(minute=f"*/{SLOT_S // MINUTE_S}", timezone=UTC),
        args=[service, runner.tick],
        next_run_time=datetime.now(UTC),
        coalesce=True,
        misfire_grace_time=None,
        max_instances=2,  # so that a tick still runs when the one before it overruns
    )
    hourly = CronTrigger(minute=2, timezone=UTC)  # it finds work once a day, or after a failure
    scheduler.add_job(_tick, hourly, args=[service, house_fits.tick], coalesce=True, misfire_grace_time=None)
    scheduler.add_job(_tick, hourly, args=[service, retention.tick], coalesce=True, misfire_grace_time=None)
    scheduler.start()
    try:
        yield
    finally:
        scheduler.shutdown(wait=True)


def _tick(service: Service, run_due: Callable[[Service, int], list[RunRecord] | None]) -> None:
    """Retry while the database is unreachable, so that a short outage skips no dispatch."""
    next_tick_s, tries_after_a_cut = floor_s(int(time.time()), SLOT_S) + SLOT_S, 1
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
        if time.time() >= next_tick_s:
            return
