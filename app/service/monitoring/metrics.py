"""A scrape. Any process gives the figures of all, so one behind a load balancer is as good as another."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from prometheus_client import PROCESS_COLLECTOR, Metric
from prometheus_client.core import GaugeMetricFamily

from app.core.errors import ForbiddenError, UnavailableError
from app.service.access.callers import Caller
from app.service.monitoring import gauges
from app.service.runtime.context import Service
from app.store import counters
from app.store.database_health import UnwritableError

log = logging.getLogger(__name__)

SHARE_EVERY_S = 5.0


@dataclass(frozen=True)
class Scrape:
    families: list[Metric]

    def collect(self) -> list[Metric]:
        return self.families


def scrape(service: Service, caller: Caller) -> Scrape:
    if caller.is_limited:
        raise ForbiddenError("the metrics cover every pool, so they need a key that is not limited")
    with suppress(UnwritableError):  # the other figures are needed most then
        share_counts(service)
    meaning = "0 while this process finds the database's disk full, or the database read-only."
    fault = service.database.health.fault
    writable = GaugeMetricFamily("heatpool_database_writable", meaning, not (fault and fault.is_of_writes))
    with service.transaction() as db:
        counted = service.meters.families(counters.read(db))
        return Scrape([*gauges.read(service, db), *counted, writable, *PROCESS_COLLECTOR.collect()])


def share_counts(service: Service) -> None:
    def add(amounts: dict[counters.Key, float]) -> None:
        with service.transaction() as db:
            counters.add(db, amounts)

    service.meters.hand_on(add)


@contextmanager
def sharing_counts(service: Service) -> Iterator[None]:
    """Add this process's counts to the totals every few seconds, and when the block ends."""
    ended = threading.Event()

    def run() -> None:
        is_last = False
        while not is_last:
            is_last = ended.wait(SHARE_EVERY_S)
            try:
                with suppress(UnavailableError):  # logged where it arose
                    share_counts(service)
            except Exception:
                log.exception("The metrics' counts could not be stored")

    thread = threading.Thread(target=run, name="metrics", daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join(SHARE_EVERY_S)
