"""The five-minute step, an activation and memory, for a small pool, a large one and a large old one.

    python -m benchmarks.steps [--devices SMALL LARGE] [--past-days N] [--past-minutes N] [--hours N]

Each pool has a service and a database of its own, and they take turns at every step. A step is all that one
move of the clock runs: it reads what has arrived, decides and stores. Six steps in an hour also plan, bid
or settle. The old pool has lived `--past-days`, and has a stored reading for each `--past-minutes` of them.
"""

import argparse
from collections import defaultdict
from contextlib import ExitStack

import numpy as np

from app.core.timegrid import HOUR_S, MINUTE_S, QUARTER_S, SLOT_S
from benchmarks.rig import Rig, peak_mib, running

WARM_UP_STEPS = 6
ACTIVATE_EVERY_STEPS = 4
ACTIVATED_KW_A_DEVICE = 0.2


def one_step(rig: Rig, *, activates: bool) -> dict[str, float]:
    """Return the seconds that each part took."""
    readings, now_s, costs = rig.fleet.arrivals(), rig.fleet.now_s, {}
    bodies = rig.bodies(readings)
    with rig.timed() as costs["report"]:
        for body in bodies:
            rig.client.post("/v1/measurements", content=body).raise_for_status()
    with rig.timed() as costs["step"]:
        rig.tick()
    if activates:
        with rig.timed() as costs["activation"]:
            rig.link.reduce(ACTIVATED_KW_A_DEVICE * len(rig.link.device_ids), now_s, now_s + QUARTER_S)
    rig.live()
    return {name: cost.wall_s for name, cost in costs.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description="Time steps and activations at two sizes and two ages.")
    parser.add_argument("--devices", type=int, nargs=2, default=[10_000, 100_000])
    parser.add_argument("--past-days", type=int, default=30, help="0 leaves the old pool out")
    parser.add_argument("--past-minutes", type=int, default=60)
    parser.add_argument("--hours", type=int, default=5, help="the fifth has the daily job")
    parser.add_argument("--scenario", default="heat-pumps")
    asked = parser.parse_args()
    small, large = asked.devices
    pools = {"small": (small, 0), "large": (large, 0)}
    if asked.past_days:
        pools["old"] = large, asked.past_days
    taken_s: dict[str, dict[str, list[float]]] = {name: defaultdict(list) for name in pools}
    with ExitStack() as stack:
        past = {"scenario": asked.scenario, "past_every_s": asked.past_minutes * MINUTE_S}
        rigs = {
            name: stack.enter_context(running(devices, past_days=days, **past))
            for name, (devices, days) in pools.items()
        }
        for number in range(-WARM_UP_STEPS, asked.hours * HOUR_S // SLOT_S):
            for name, rig in rigs.items():
                parts_s = one_step(rig, activates=number % ACTIVATE_EVERY_STEPS == 0)
                for part, part_s in parts_s.items() if number >= 0 else ():
                    taken_s[name][part].append(part_s)
        print("pool   devices  days   step s (slowest)  activation s (slowest)  report s (slowest)  peak MiB")
        for name, (devices, days) in pools.items():
            parts = (taken_s[name][part] for part in ("step", "activation", "report"))
            figures = "".join(f"{np.median(each):12.2f} ({max(each):5.2f})" for each in parts)
            print(f"{name:6}{devices:8,}{days:6}{figures}{peak_mib(rigs[name].service):10.0f}")
    median_s = {name: {part: np.median(s) for part, s in parts.items()} for name, parts in taken_s.items()}
    step_s = median_s["large"]["step"]
    print(f"the large step takes {step_s / SLOT_S:.2%} of its period")
    print(f"large over small: {step_s / median_s['small']['step']:.1f}")
    print(f"activation over step: {median_s['large']['activation'] / step_s:.2f}")
    for part, old_s in median_s.get("old", {}).items():
        print(f"old over new, {part}: {old_s / median_s['large'][part]:.2f}")


if __name__ == "__main__":
    main()
