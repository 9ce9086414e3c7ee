"""The figures of Triebel 2017, "Cost-Efficient Operation of Heat Pump Pools", beside ours.

docs/validation.md lists what had to be assumed.
"""

import argparse
import sys
from collections.abc import Callable, Sequence
from datetime import date
from functools import cache
from pathlib import Path

from app.backtest.inputs import load_world
from app.backtest.scenario import load_scenario
from app.core.arrays import Floats
from app.core.errors import HeatpoolError, InvalidInputError
from validation.triebel import fleet, flexibility, plan, steps, tracking
from validation.triebel.case import Case
from validation.triebel.controllers import BASELINES

PARTS = ("fleet", "flexibility", "tracking", "gateways", "steps", "bids")
_LEAST_DAYS = 2  # for one step response


def print_parts(
    case: Case, parts: Sequence[str], baselines: Sequence[str] = BASELINES, *, measured_cycle: bool = False
) -> None:
    if len(case.days) < _LEAST_DAYS:
        raise InvalidInputError(f"--from and --to must be at least {_LEAST_DAYS} days apart")
    if {"steps", "bids"} & set(parts) and not any(steps.seasons(case)):
        raise InvalidInputError(
            f"steps and bids need the {steps.TRIAL_DAYS + 1} days from the 10th of February, April, July or "
            f"October, and {case.scenario.run.warm_up_days} days before: change --from, --to or --part"
        )

    @cache
    def plan_kw() -> Floats:
        planned_kw = plan.plan_kw(case, measured_cycle=measured_cycle)
        tracking.print_plan(case, planned_kw)
        return planned_kw

    printers: dict[str, Callable[[], None]] = {
        "fleet": lambda: fleet.print_fleet(case),
        "flexibility": lambda: flexibility.print_flexibility(case),
        "tracking": lambda: tracking.print_tracking(case, plan_kw(), baselines),
        "gateways": lambda: tracking.print_tracking_through_gateways(case, plan_kw(), baselines),
        "steps": lambda: steps.print_steps(case),
        "bids": lambda: steps.print_bids(case),
    }
    print(f"Thesis: 284 pumps for a year. Ours: {case.devices} pumps for {len(case.days)} days.", flush=True)
    for part in parts:
        printers[part]()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds de-2015-prices.csv and de-2015-weather.csv")
    parser.add_argument("--part", nargs="+", choices=PARTS, default=PARTS, help="by default all")
    parser.add_argument(
        "--baselines",
        nargs="*",
        choices=BASELINES,
        default=BASELINES,
        help="that track beside ours; may be none",
    )
    parser.add_argument(
        "--measured-cycle",
        action="store_true",
        help="plan with our pool's cycle, not the thesis's three hours",
    )
    parser.add_argument("--from", dest="first_day", type=date.fromisoformat, help="the first day")
    parser.add_argument("--to", dest="end_day", type=date.fromisoformat, help="the first day left out")
    parser.add_argument("--seed", type=int, help="of the homes and their gateways")
    arguments = parser.parse_args()
    try:
        scenario = load_scenario("sg-ready", seed=arguments.seed)
        world, _ = load_world(
            scenario,
            prices=[arguments.folder / "de-2015-prices.csv"],
            weather=[arguments.folder / "de-2015-weather.csv"],
            first_day=arguments.first_day,
            end_day=arguments.end_day,
        )
        print_parts(
            Case(scenario, world),
            arguments.part,
            arguments.baselines,
            measured_cycle=arguments.measured_cycle,
        )
    except HeatpoolError as error:
        sys.exit(f"triebel_2017: {error}")


if __name__ == "__main__":
    main()
