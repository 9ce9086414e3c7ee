"""The time of a year of uncontrolled SG-Ready pumps in one-minute steps, and how it grows with devices.

    python benchmarks/sg_ready_year.py [--devices N] [--days N]

Each size runs the back-test's baseline in generated weather. Loading the kernels is left out.
"""

import argparse
import time
from dataclasses import replace

from app.backtest.inputs import load_world
from app.backtest.loop import run_baseline
from app.backtest.scenario import load_scenario

FACTORS = (1, 2, 4)


def time_s(devices: int, days: int) -> float:
    """Return the processor's time. The days include one of warm-up."""
    scenario = load_scenario("sg-ready", devices=devices)
    scenario = replace(scenario, run=scenario.run.model_copy(update={"days": days - 1, "warm_up_days": 1}))
    world = load_world(scenario).world
    started_s = time.process_time()
    run_baseline(scenario, world)
    return time.process_time() - started_s


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure how the SG-Ready fleet's time grows with devices.")
    parser.add_argument("--devices", type=int, default=284)
    parser.add_argument("--days", type=int, default=365)
    size = parser.parse_args()
    if size.devices < 1 or size.days < 2:
        parser.error("the base needs one device and two days at least")
    time_s(devices=2, days=2)
    print(f"{'devices':>8}{'ratio':>7}{'time s':>9}{'ratio':>7}")
    base_s = None
    for factor in FACTORS:
        taken_s = time_s(size.devices * factor, size.days)
        base_s = base_s or taken_s
        print(f"{size.devices * factor:>8}{factor:>7}{taken_s:>9.1f}{taken_s / base_s:>7.1f}", flush=True)


if __name__ == "__main__":
    main()
