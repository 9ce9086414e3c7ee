"""The service's memory and step time, day by day, while it runs a pool for a month.

    python -m benchmarks.month [--devices N] [--days N]

Every five minutes one gateway reports and polls by itself, the others report together, and the clock moves.
So every job runs: steps, plans, bids, orders, settlement and the nightly fit. The last week is set against
the second.
"""

import argparse
import time

import numpy as np

from app.core.timegrid import DAY_S, SLOT_S
from benchmarks.rig import MIB, Rig, cpu_s, peak_mib, running

WEEK_DAYS = 7


def live_a_day(rig: Rig) -> float:
    """Return the median time of a step."""
    steps_s = []
    for _ in range(DAY_S // SLOT_S):
        readings = rig.fleet.arrivals()
        is_first = np.arange(len(readings)) == 0
        rig.report(readings.take(is_first))
        rig.report(readings.take(~is_first))
        started_s = time.perf_counter()
        rig.tick()
        steps_s.append(time.perf_counter() - started_s)
        rig.client.get("/v1/schedules", params={"device": rig.link.device_ids[0]}).raise_for_status()
        rig.live()
    return float(np.median(steps_s))


def main() -> None:
    parser = argparse.ArgumentParser(description="Watch the service's memory over a simulated month.")
    parser.add_argument("--devices", type=int, default=100)
    parser.add_argument("--days", type=int, default=30)
    asked = parser.parse_args()
    days = []
    with running(asked.devices, days=asked.days) as rig:
        print(f"{asked.devices:,} devices\n day  MiB now  MiB peak  median step ms  CPU s")
        for day in range(1, asked.days + 1):
            before_s = cpu_s(rig.service, rig.postgres)
            step_s = live_a_day(rig)
            now_mib, used_s = rig.service.memory_info().rss / MIB, cpu_s(rig.service, rig.postgres) - before_s
            days.append((now_mib, used_s))
            print(
                f"{day:4}{now_mib:9.1f}{peak_mib(rig.service):10.1f}{1000 * step_s:16.1f}{used_s:7.1f}",
                flush=True,
            )
    if len(days) >= 3 * WEEK_DAYS:
        memory, cpu = np.mean(days[-WEEK_DAYS:], axis=0) / np.mean(days[WEEK_DAYS : 2 * WEEK_DAYS], axis=0)
        print(f"last week over second week: memory {memory:.3f}, processor time {cpu:.2f}")


if __name__ == "__main__":
    main()
