"""The processor time and the memory of one FlexOffer from 1,000 runs, for a house and for pools.

    python -m benchmarks.flexoffer [--houses N ...]

The houses are fitted to a simulated fleet's telemetry, and repeated to fill the larger pools.
"""

import argparse
import time
import tracemalloc
from dataclasses import replace

import numpy as np

from app.control.flexoffers import make_offer
from app.core.memory import Memory
from app.core.pool import Pool
from app.kinds.offer_request import Request
from validation.flexoffers import FIRST_DAYS, Moment, moments

FITTED_HOUSES = 20
PAPER_CORE_S = 160 * 8


def repeated(moment: Moment, count: int) -> tuple[Pool, Memory, Request]:
    rows, request = np.arange(count) % FITTED_HOUSES, moment.request
    memory = Memory({name: array[rows] for name, array in moment.memory.devices.items()}, moment.memory.pool)
    lead_kw = replace(request.lead_kw, values=request.lead_kw.values * count / FITTED_HOUSES)
    request = replace(request, models=request.models.take(rows), lead_kw=lead_kw)
    return replace(moment.pool, devices=moment.pool.devices.take(rows)), memory, request


def measured(pool: Pool, memory: Memory, request: Request) -> tuple[float, float]:
    """Return the seconds of processor time, and the peak of new memory in MB."""
    started_s = time.process_time()
    make_offer(pool, memory, request)
    taken_s = time.process_time() - started_s
    tracemalloc.start()
    make_offer(pool, memory, request)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return taken_s, peak_bytes / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description="Time the FlexOffer of a house and of pools.")
    parser.add_argument("--houses", type=int, nargs="+", default=[1000, 100_000], help="in each pool")
    counts = parser.parse_args().houses
    moment = next(moments(FIRST_DAYS[1], 1, FITTED_HOUSES, seed=1, confidence=0.95))
    alone = replace(moment.request, models=moment.request.models.take(slice(1)), device=0)
    make_offer(moment.pool, moment.memory, alone)  # compiles
    house_s, house_mb = measured(moment.pool, moment.memory, alone)
    print(f"{'houses':>8}{'seconds':>10}{'× one house':>13}{'MB':>7}")
    print(
        f"{1:>8}{house_s:>10.3f}{1:>13}{house_mb:>7.0f}  (target 1 s; the paper took {PAPER_CORE_S} core-s)"
    )
    for count in counts:
        pool_s, pool_mb = measured(*repeated(moment, count))
        print(f"{count:>8}{pool_s:>10.3f}{pool_s / house_s:>13.0f}{pool_mb:>7.0f}")


if __name__ == "__main__":
    main()
