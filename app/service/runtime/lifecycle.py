"""Starting and stopping the service."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from app.core.errors import InvalidInputError
from app.service.access import keys
from app.service.feeds import schedule
from app.service.jobs import scheduler
from app.service.monitoring import alert_hook, database_alert, metrics, watch
from app.service.runtime import clock, worker_selection
from app.service.runtime.config import ServiceConfig
from app.service.runtime.context import Service
from app.service.runtime.databases import open_database
from app.service.runtime.values import parse_time_s
from app.service.trading import link
from app.store.fast_path import FastPath
from app.store.migrate import migrate

_LEAST_POOLED = 3
_RESERVED = 3  # for two look-ups of urgent requests' keys, and for whoever has the controller


@contextmanager
def open_service(config: ServiceConfig) -> Iterator[Service]:
    """Give a migrated service with an operator key. On the wall clock, its jobs run until the block ends."""
    if config.start is not None and config.clock != "manual":
        raise InvalidInputError("--start needs --clock manual", field="start")
    start_s = None if config.start is None else parse_time_s(config.start, "--start")
    fast_path_connections = config.database_connections // 5
    # One more watches the database. A move of the clock and a request must both fit in the rest.
    pooled = max(config.database_connections - fast_path_connections - 1, _LEAST_POOLED)
    with ExitStack() as stack:
        database = stack.enter_context(open_database(config, pooled, min(pooled - _LEAST_POOLED, _RESERVED)))
        migrate(database)
        stack.enter_context(database.health.watching())
        service = Service(config, database, FastPath(database, fast_path_connections))
        stack.callback(service.fast_path.close)
        clock.start(service, start_s)
        if made_key := keys.ensure_operator_key(service):
            print(f"Operator key, shown only this once: {made_key}", flush=True)
        stack.enter_context(metrics.sharing_counts(service))
        stack.enter_context(worker_selection.with_workers(service))
        stack.enter_context(alert_hook.pushing(service))
        stack.enter_context(database_alert.watching(service))
        stack.enter_context(link.pushing(service))
        stack.enter_context(watch.watching(service))
        if not service.has_manual_clock:
            stack.enter_context(scheduler.running(service))
        stack.enter_context(schedule.polling(service))
        stack.callback(service.stopping.set)
        yield service
