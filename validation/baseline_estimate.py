"""The error of the live estimate of the baseline's cost, against the back-test's true baseline.

python -m validation.baseline_estimate --prices FILE --weather FILE [--from DAY ...] [--scenario NAME ...]
"""

import argparse
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from app.backtest import loop
from app.backtest.driver import MemoryDriver
from app.backtest.inputs import load_world
from app.backtest.results import World
from app.backtest.scenario import Scenario, load_scenario
from app.control import controller
from app.core.arrays import Floats
from app.core.devices import Readings, Schedules
from app.core.series import Series
from app.core.timegrid import DAY_S, HOUR_S, QUARTER_S
from app.market import calendar
from app.market.settlement import MWH_PER_KW_QUARTER

SCENARIOS = ("heat-pumps", "sg-ready", "water-heaters", "mixed")
FIRST_DAYS = [date(2024, month, 15) for month in (1, 4, 7, 10)]


def daily_costs_eur(scenario: Scenario, world: World) -> Floats:
    """Return a row a day: the true baseline's cost, the estimate's, and the controlled pool's."""
    estimate_kw = Series()

    class Estimating(MemoryDriver):
        def tick(self, readings: Readings, now_s: int) -> Schedules:
            nonlocal estimate_kw
            schedules = super().tick(readings, now_s)
            if now_s % HOUR_S == 0:  # as the service's hourly job does
                new_kw = controller.baseline_kw(self.pool, self.memory, self.situation(now_s), now_s)
                estimate_kw = estimate_kw.merged(new_kw)
            return schedules

    with patch.object(loop, "MemoryDriver", Estimating):
        controlled_kw = loop.run_controlled(scenario, world).trace.power_kw
    span_s = world.start_s, world.end_s
    power_kw = np.array(
        [loop.run_baseline(scenario, world).power_kw, estimate_kw.window(*span_s), controlled_kw]
    )
    eur = power_kw * MWH_PER_KW_QUARTER * world.prices_eur_mwh.window(*span_s)
    eur[:, np.isnan(eur).any(axis=0)] = 0.0  # the last hour has no estimate yet
    day = calendar.local_s(scenario.pool.zone, np.arange(*span_s, QUARTER_S)) // DAY_S
    return np.column_stack([np.bincount(day - day[0], row) for row in eur])


def main() -> None:
    parser = argparse.ArgumentParser(description="Compare the estimated baseline with the true one.")
    parser.add_argument("--prices", type=Path, action="append", required=True)
    parser.add_argument("--weather", type=Path, action="append", required=True)
    parser.add_argument("--zone", default="DK1")
    parser.add_argument("--from", dest="first_days", type=date.fromisoformat, nargs="+", default=FIRST_DAYS)
    parser.add_argument("--scenario", nargs="+", default=SCENARIOS)
    parser.add_argument("--devices", type=int, default=300)
    parser.add_argument("--days", type=int, default=7)
    parser.add_argument("--warm-up-days", type=int, default=7)
    asked = parser.parse_args()
    files: dict[str, Any] = {"prices": asked.prices, "weather": asked.weather}
    for name in asked.scenario:
        scenario = load_scenario(name, devices=asked.devices)
        scenario = replace(
            scenario,
            pool=scenario.pool.model_copy(update={"zone": asked.zone}),
            run=scenario.run.model_copy(update={"warm_up_days": asked.warm_up_days}),
        )
        day_errors, span_errors = [], []
        for first in asked.first_days:
            world = load_world(
                scenario, **files, first_day=first, end_day=first + timedelta(asked.days)
            ).world
            true_eur, estimated_eur, controlled_eur = daily_costs_eur(scenario, world).T
            day_errors += ((estimated_eur - true_eur) / true_eur.mean()).tolist()
            span_errors.append(estimated_eur.sum() / true_eur.sum() - 1)
            saved = [1 - controlled_eur.sum() / each.sum() for each in (true_eur, estimated_eur)]
            print(f"  {first}: error {span_errors[-1]:+.1%}, saving {saved[0]:.1%}, estimated {saved[1]:.1%}")
        print(
            f"{scenario.pool.kind}: {np.sqrt(np.mean(np.square(day_errors))):.1%} a day (root mean square), "
            f"at most {np.abs(span_errors).max():.1%} a span, over {len(day_errors)} days",
            flush=True,
        )


if __name__ == "__main__":
    main()
