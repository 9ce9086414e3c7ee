"""Picks where a pool's house fits and FlexOffers are computed."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from typing import NamedTuple

from app.compute.cluster import DaskExecutor
from app.compute.local import LocalExecutor, usable_cores
from app.compute.workers import Executor, Workers
from app.core.errors import UnavailableError
from app.kinds.offer_request import Map
from app.service.runtime.context import Service

_CLUSTER_WIDTH = 4  # chunks at once; more would take memory here, and reading them is the bottleneck
_TIMEOUT_SHARE = 0.75  # of the time for which the fit's transaction may be idle


class Spread(NamedTuple):
    map: Map
    width: int  # how many large pieces of work to hand it at once


def for_pool(service: Service, devices: int) -> Spread:
    config = service.config
    if service.workers and config.dask_address and devices >= config.dask_from_devices:
        return Spread(service.workers.map, _CLUSTER_WIDTH)
    if service.workers and not config.dask_address and devices >= config.local_workers_from_devices:
        return Spread(service.workers.map, 2 * _local_count(service))  # one waits while another is fitted
    return Spread(map, 1)


@contextmanager
def with_workers(service: Service) -> Iterator[None]:
    """Nothing starts or connects before there is work, so a cluster that is down stops no dispatch."""
    config = service.config
    start: Callable[[], Executor]
    if config.dask_address:
        start = partial(DaskExecutor, config.dask_address, config.dask_wait_s)
    elif count := _local_count(service):
        start = partial(LocalExecutor, count)
    else:
        yield
        return

    def checkpoint() -> None:
        if service.stopping.is_set():
            raise UnavailableError("the service is stopping")

    result_timeout_s = _TIMEOUT_SHARE * config.abandoned_transaction_s
    service.workers = Workers(
        start, idle_s=config.workers_idle_s, result_timeout_s=result_timeout_s, checkpoint=checkpoint
    )
    with closing(service.workers):
        yield


def _local_count(service: Service) -> int:
    return min(service.config.local_workers, usable_cores())
