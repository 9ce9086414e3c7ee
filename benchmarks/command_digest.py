"""`heatpool backtest`, but only the controlled run, and it prints a digest of all its commands.

    python benchmarks/command_digest.py backtest heat-pumps --out out

Two checkouts that print the same digest sent each device the same commands, valid for the same times.
`back_test_speed.py` runs this on the release too, so it may use only names that the release has.
"""

import hashlib
import sys
from unittest.mock import patch

import numpy as np

from app.backtest import loop, workers
from app.backtest.results import World
from app.backtest.scenario import Scenario
from app.cli.main import main
from app.core.devices import Schedules
from app.fleet.fleet import Fleet
from app.fleet.plant import Totals

digest, step = hashlib.sha256(), Fleet.step


def digesting_step(fleet: Fleet, outdoor_c: float, solar_w_m2: float, schedules: Schedules) -> Totals:
    for values in (schedules.command, schedules.start_s, schedules.valid_for_s):
        digest.update(np.asarray(values, np.int64).tobytes())
    return step(fleet, outdoor_c, solar_w_m2, schedules)


def print_digest(scenario: Scenario, world: World, _: loop.Progress) -> None:
    loop.run_controlled(scenario, world)
    print(digest.hexdigest())
    sys.exit()


if __name__ == "__main__":
    with patch.object(Fleet, "step", digesting_step), patch.object(workers, "run_all", print_digest):
        main()
