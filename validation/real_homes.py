"""Relay homes with the sensors, thermostats and faults that real ones have. No pump protects itself.

    python validation/real_homes.py DATA_DIR [--from DAY] [--days N] [--devices N]
        [--seed N] [--only PART ...]

DATA_DIR holds dk1-YEAR-prices.csv, -weather.csv and -regulating.csv. The part `savings` compares sensors and
thermostats. `faults` fails every thermometer at -5 °C, on the first day or the third. `healthy` counts the
homes that are flagged in a month with no fault.
"""

import argparse
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from app.backtest import loop
from app.backtest.driver import MemoryDriver
from app.backtest.forecast import Outlooks
from app.backtest.inputs import Inputs, load_world
from app.backtest.report.figures import build_report
from app.backtest.report.ledger import build_ledger
from app.backtest.results import Runs, World
from app.backtest.scenario import Scenario, load_scenario
from app.control import controller
from app.core.arrays import Floats
from app.core.series import Series, Weather
from app.core.timegrid import DAY_S, HOUR_S

Keys = dict[str, Any]
METERS: Keys = dict.fromkeys(("counter_share", "quarter_hour_share", "negative_standby_share"), 1 / 3)
LIVED_IN: Keys = METERS | {"on_change_share": 0.5, "hourly_share": 0.5}
NONE: Keys = {"no_thermometer_share": 1.0}
# The gateways' keys, the share of thermostats at the target, and whether the pool bids.
HOMES: dict[str, tuple[Keys, float, bool]] = {
    "clean sensors": ({}, 0.0, False),
    "lived-in sensors": (LIVED_IN, 0.0, False),
    "clean sensors, with bids": ({}, 0.0, True),
    "thermostat at the target": ({}, 1.0, True),
    "no thermometer, thermostat at the target": (NONE, 1.0, True),
    "no thermometer, thermostat raised": (NONE, 0.0, True),
}
FAULTS = ("frozen", "frozen-with-noise", "too-warm", "gone")


def with_keys(scenario: Scenario, gateway: Keys, at_target_share: float = 0.0) -> Scenario:
    fleet = {"unprotected_share": 1.0, "thermostat_at_target_share": at_target_share}
    return replace(
        scenario,
        pool=scenario.pool.model_copy(update={"bid_step_kw": 20.0}),
        fleet=scenario.fleet.model_copy(update=fleet),
        gateway=scenario.gateway.model_copy(update=gateway),
    )


def savings(scenario: Scenario, inputs: Inputs) -> None:
    world, pool = inputs.world, scenario.pool
    baseline = loop.run_baseline(scenario, world)
    for name, (gateway, at_target_share, bids) in HOMES.items():
        own = with_keys(scenario if bids else loop.without_bids(scenario), gateway, at_target_share)
        run = loop.run_controlled(own, world)
        runs = Runs(baseline, run, run)
        ledger = build_ledger(world, runs, zone=pool.zone, kind=pool.kind, devices=pool.devices, tariff=())
        report = build_report(own, ledger, inputs.provenance)
        comfort, controlled = report["equal_comfort"], report["controlled"]
        print(
            f"{name}: saves {report['savings_percent']:.1f} %,",
            f"or {report['savings_eur'] / pool.devices:.2f} EUR a home;",
            f"imbalance {controlled['imbalance_percent']:.0f} %;",
            f"tracking {report['tracking_error_percent']:.1f} %;",
            f"metered {100 * (controlled['metered_mwh'] / controlled['energy_mwh'] - 1):+.2f} %;",
            f"up {run.up_kw.sum() / 4:.0f} kWh,",
            f"{report['regulating']['delivered_percent'] or 0:.0f} % delivered;",
            f"{comfort['indoor_difference_k']['figure']:+.2f} K,",
            f"{comfort['discomfort_rise_kh_per_device_day']['figure']:.2f} Kh,",
            f"starts {comfort['starts_rise_percent']['figure']:+.0f} %; equal comfort: {comfort['holds']}",
            flush=True,
        )


def follow(scenario: Scenario, world: World, days: int) -> tuple[float, Floats]:
    """Steer from enrolment. Return the lowest room against its floor, and each home's hours to a flag."""
    start_s, end_s = world.start_s, world.start_s + days * DAY_S
    fleet, scenario = loop.new_fleet(scenario, start_s, enrolled=True), loop.without_bids(scenario)
    outlooks = Outlooks(world, scenario.pool.zone, scenario.run.seed, start_s, perfect_foresight=False)
    driver = MemoryDriver(loop.new_pool(scenario, fleet), outlooks, start_s, end_s)
    lowest_k, flagged_h = np.inf, np.full(len(fleet.devices), np.inf)
    while (now_s := fleet.now_s) < end_s:
        weather = world.weather.temperature_c.at(now_s), np.nan_to_num(world.weather.solar_w_m2.at(now_s))
        fleet.step(*weather, driver.tick(fleet.arrivals(), now_s))
        lowest_k = min(lowest_k, (fleet.plant.sensors.indoor_c - fleet.devices.min_c).min())
        is_flagged = np.any(list(controller.flags(driver.pool, driver.memory).values()), axis=0)
        flagged_h[is_flagged & np.isinf(flagged_h)] = (now_s - start_s) / HOUR_S
    return lowest_k, flagged_h


def faults(scenario: Scenario, inputs: Inputs) -> None:
    air_c = inputs.world.weather.temperature_c
    frost = Weather(*(Series(air_c.start_s, np.full(len(air_c.values), value)) for value in (-5.0, 0.0)))
    for fault in FAULTS:
        for after_h in (0, 60):
            keys = {"thermometer_fault": fault, "thermometer_fault_after_h": after_h, "frozen_c": 23.0}
            own = with_keys(scenario, keys | {"thermometer_fault_share": 1.0})
            lowest_k, flagged_h = follow(own, replace(inputs.world, weather=frost), 7)
            share = np.mean(flagged_h - after_h <= 24)
            print(
                f"{fault} after {after_h} h: {lowest_k:+.2f} K from the floor; {share:.1%} flagged in a day",
                flush=True,
            )


def healthy(scenario: Scenario, inputs: Inputs) -> None:
    for name in ("clean sensors", "lived-in sensors"):
        _, flagged_h = follow(with_keys(scenario, HOMES[name][0]), inputs.world, 30)
        print(f"{name}: {np.isfinite(flagged_h).mean():.1%} flagged in 30 days from enrolment", flush=True)


def main() -> None:
    parts = {part.__name__: part for part in (savings, faults, healthy)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--from", dest="first", type=date.fromisoformat, default=date(2025, 1, 15))
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--devices", type=int, default=200)
    parser.add_argument("--seed", type=int, default=5)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    given = parser.parse_args()
    scenario = load_scenario("heat-pumps", devices=given.devices, seed=given.seed)
    files: Keys = {
        name: [given.data / f"dk1-{given.first.year}-{name}.csv"]
        for name in ("prices", "weather", "regulating")
    }
    inputs = load_world(scenario, first_day=given.first, end_day=given.first + timedelta(given.days), **files)
    for name in given.only:
        parts[name](scenario, inputs)


if __name__ == "__main__":
    main()
