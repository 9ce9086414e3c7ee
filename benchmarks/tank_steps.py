"""Tank steps a second: the kernel, the plain NumPy version, and NREL's OCHRE.

    python -m benchmarks.tank_steps [--tanks N] [--ochre PYTHON]

PYTHON is the interpreter of an environment with `ochre-nrel` and `pyarrow<20`. The kernel's time includes
making the draws and the totals. Each time is the best of three, without loading or set-up. It is CPU time,
so the ratios hold on a busy machine; only the threaded kernel is timed by the clock.
"""

import argparse
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from app.core.timegrid import DAY_S, HOUR_S, SLOT_S
from app.fleet.plant import Commands
from app.fleet.settings import WaterHeaterFleetSettings
from app.fleet.water_heater.draws import SLOT_STEPS
from app.fleet.water_heater.plant import WaterHeaterPlant
from validation import tank_oracle as oracle

REPEATS = 3


def steps_a_second(
    step: Callable[[int], object], tanks: int, span_s: int, clock: Callable[[], float] = time.process_time
) -> float:
    taken_s = []
    for day in range(REPEATS):
        starts_s = range(day * DAY_S + 7 * HOUR_S, day * DAY_S + 7 * HOUR_S + span_s, SLOT_S)
        step(starts_s[0] - SLOT_S)
        started_s = clock()
        for local_s in starts_s:
            step(local_s)
        taken_s.append(clock() - started_s)
    return tanks * len(starts_s) * SLOT_STEPS / min(taken_s)


def kernel_rate(tanks: int, helpers: int | None) -> float:
    plant, commands = WaterHeaterPlant(WaterHeaterFleetSettings(), tanks, seed=1), Commands.none(tanks)
    plant.helpers = helpers
    clock = time.process_time if helpers == 0 else time.perf_counter
    return steps_a_second(lambda local_s: plant.step(commands, local_s), tanks, DAY_S, clock)


def numpy_rate(tanks: int) -> float:
    plant, commands = WaterHeaterPlant(WaterHeaterFleetSettings(), tanks, seed=1), Commands.none(tanks)
    sheet = plant.sheet.astype(np.float64)

    def step(local_s: int) -> None:
        draw_l = plant.draws.litres(local_s, SLOT_STEPS)
        oracle.step_tanks(sheet, plant.obeyed, plant.tanks.key, commands, draw_l, local_s, plant.has_valve)

    return steps_a_second(step, tanks, HOUR_S)


def ochre_rate(python: Path) -> float:
    script = Path(__file__).with_name("tank_steps_ochre.py")
    done = subprocess.run([python, "-I", script], capture_output=True, text=True, check=False)
    if done.returncode:
        raise SystemExit(f"OCHRE did not run with {python}:\n{done.stderr}")
    return float(done.stdout.split()[-1])


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure the water heaters' steps a second.")
    parser.add_argument("--tanks", type=int, default=10_000)
    parser.add_argument("--ochre", type=Path, metavar="PYTHON", help="an interpreter that has OCHRE")
    options = parser.parse_args()
    if options.tanks < 1:
        parser.error("--tanks must be 1 or more")
    if options.ochre and not options.ochre.is_file():
        parser.error(f"--ochre: there is no file {options.ochre}")
    rates = {
        "kernel, idle cores": kernel_rate(options.tanks, helpers=None),
        "kernel, one thread": kernel_rate(options.tanks, helpers=0),
        "NumPy": numpy_rate(options.tanks),
    }
    if options.ochre:
        rates["OCHRE, 12 nodes"] = ochre_rate(options.ochre)
    print(f"{'':20}{'tank steps/s':>14}{'one thread / this':>21}")
    for name, rate in rates.items():
        print(f"{name:20}{rate:>14,.0f}{rates['kernel, one thread'] / rate:>21,.1f}")


if __name__ == "__main__":
    main()
