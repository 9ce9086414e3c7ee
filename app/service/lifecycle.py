"""Starting and stopping the service."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime

from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.cron import CronTrigger

from app.core.errors import InvalidInputError, UnavailableError
from app.core.timegrid import MINUTE_S, SLOT_S, floor_s
from app.service import clock, house_fits, jobs, keys, link
from app.service.config import ServiceConfig
from app.service.context import Service
from app.service.feeds import schedule
from app.service.values import parse_time_s
from app.store.database import Database
from app.store.migrate import migrate

log = logging.getLogger(__name__)


@contextmanager
def open_service(config: ServiceConfig) -> Iterator[Service]:
    """Give a migrated service with an operator key. On the wall clock, its jobs run until the block ends."""
    if config.start is not None and config.clock != "manual":
        raise InvalidInputError("--start needs --clock manual", field="start")
    start_s = None if config.start is None else parse_time_s(config.start, "--start")
    with ExitStack() as stack:
        database = Database(
            _database_url(config, stack),
            connections=config.database_connections,
            abandoned_transaction_s=config.abandoned_transaction_s,
        )
        stack.callback(database.close)
        database.wait_until_ready(config.database_wait_s)
        migrate(database)
        service = Service(config, database)
        clock.start(service, start_s)
        if made_key := keys.ensure_operator_key(service):
            print(f"Operator key, shown only this once: {made_key}", flush=True)
        stack.enter_context(link.pushing(service))
        if not service.has_manual_clock:
            stack.enter_context(_scheduler(service))
        stack.enter_context(schedule.polling(service))
        stack.callback(service.stopping.set)
        yield service


def _database_url(config: ServiceConfig, stack: ExitStack) -> str:
    if config.database_url is not None:
        return config.database_url.get_secret_value()
    from app.store.embedded import embedded_postgres  # needs POSIX, which a database of one's own does not

    return stack.enter_context(embedded_postgres(config.data_dir))


@contextmanager
def _scheduler(service: Service) -> Iterator[None]:
    """Tick now and every five minutes. The scheduler only fires: the database decides what runs."""
    scheduler = BackgroundScheduler(timezone=UTC)
    scheduler.add_job(
        _tick,
        CronTrigger(minute=f"*/{SLOT_S // MINUTE_S}", timezone=UTC),
        args=[service, jobs.tick],
        next_run_time=datetime.now(UTC),
        coalesce=True,
        misfire_grace_time=None,
        max_instances=2,  # a tick that overruns must not swallow the next one
    )
    hourly = CronTrigger(minute=2, timezone=UTC)  # it finds work once a day, or after a failure
    scheduler.add_job(_tick, hourly, args=[service, house_fits.tick], coalesce=True, misfire_grace_time=None)
    scheduler.start()
    try:
        yield
    finally:
        scheduler.shutdown(wait=True)


def _tick(service: Service, run_due: Callable[[Service, int], object]) -> None:
    try:
        run_due(service, floor_s(clock.read_s(service), SLOT_S))
    except UnavailableError as error:
        log.warning("Jobs are put off until the next tick: %s", error)
