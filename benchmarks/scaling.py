"""The back-test's time and peak memory at a base size, ten times the devices and ten times the days.

    python benchmarks/scaling.py [--devices N] [--days N]

Each size runs the baseline and the controlled pool on generated data, in a fresh process. The days include
one of warm-up. Start-up is the same at any size: it is left out of the time, and its memory is shown apart.
"""

import argparse
import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from typing import NamedTuple

from app.backtest.inputs import load_world
from app.backtest.loop import run_baseline, run_controlled
from app.backtest.scenario import load_scenario

FACTOR = 10
_RSS_UNITS_PER_MB = 1e6 if sys.platform == "darwin" else 1e6 / 1024


class Cost(NamedTuple):
    time_s: float  # of the processor
    peak_mb: float
    start_up_mb: float


def back_test(devices: int, days: int) -> None:
    scenario = load_scenario("heat-pumps", devices=devices)
    scenario = replace(scenario, run=scenario.run.model_copy(update={"days": days - 1, "warm_up_days": 1}))
    world = load_world(scenario).world
    run_baseline(scenario, world)
    run_controlled(scenario, world)


def peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / _RSS_UNITS_PER_MB


def measure(devices: int, days: int) -> Cost:
    back_test(devices=2, days=2)  # loads the kernels and builds the programme
    start_up_mb, started_s = peak_mb(), time.process_time()
    back_test(devices, days)
    return Cost(time.process_time() - started_s, peak_mb(), start_up_mb)


def in_fresh_process(devices: int, days: int) -> Cost:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as worker:
        return worker.submit(measure, devices, days).result()


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure how the back-test grows with devices and days.")
    parser.add_argument("--devices", type=int, default=1000)
    parser.add_argument("--days", type=int, default=36)
    size = parser.parse_args()
    if size.devices < 1 or size.days < 2:
        parser.error("the base needs one device and two days at least")
    in_fresh_process(2, 2)  # compiling the kernels would raise the first size's peak
    print(f"{'devices':>8}{'days':>6}{'time s':>9}{'ratio':>7}{'peak MB':>9}{'ratio':>7}{'start-up MB':>13}")
    base = None
    for more_devices, more_days in ((1, 1), (FACTOR, 1), (1, FACTOR)):
        devices, days = size.devices * more_devices, size.days * more_days
        cost = in_fresh_process(devices, days)
        base = base or cost
        print(
            f"{devices:>8}{days:>6}{cost.time_s:>9.1f}{cost.time_s / base.time_s:>7.1f}"
            f"{cost.peak_mb:>9.0f}{cost.peak_mb / base.peak_mb:>7.2f}{cost.start_up_mb:>13.0f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
