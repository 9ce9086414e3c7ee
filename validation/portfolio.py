"""The mixed portfolio beside its three pools apart, on the same devices, seeds and prices.

    python validation/portfolio.py DATA_DIR [--from DAY] [--to DAY] [--devices N] [--only NAME ...]
        [--seed N] [--perfect-foresight]

DATA_DIR holds dk1-YEAR-prices.csv, -weather.csv and -regulating.csv. Only the baseline and the controlled run
are made. The separate pools' bids and orders are never rounded more coarsely than the portfolio's.
"""

import argparse
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np

from app.backtest import loop
from app.backtest.inputs import load_world
from app.backtest.report.comfort import judge_comfort
from app.backtest.report.ledger import activated_kw, build_ledger, hourly_means, reference_kw
from app.backtest.report.trading import regulating_figures
from app.backtest.results import Runs, World
from app.backtest.scenario import Scenario, load_scenario
from app.core.arrays import Floats
from app.fleet.kinds import MixedFleetSettings
from app.market.settlement import MWH_PER_KW_QUARTER

BUNDLED = {"relay": "heat-pumps", "sg-ready": "sg-ready", "water-heater": "water-heaters"}
EXACT_VOLUMES = {"volume_tick_kw": 10_000}  # No pool is large enough for this tick to apply.


class Outcome(NamedTuple):
    """Totals over a run, which can be added up over the separate pools."""

    baseline_eur: float
    saving_eur: float
    energy_mwh: float
    imbalance_mwh: float
    reference_mwh: float
    off_reference_mwh: float  # by the hour
    requested_mwh: float
    delivered_mwh: float
    baseline_starts: float
    starts: float
    surplus_kw: Floats  # the imbalance in each quarter-hour
    failed_tests: list[str]  # of equal comfort


def apart(mixed: Scenario) -> dict[str, Scenario]:
    fleet, scenarios = cast(MixedFleetSettings, mixed.fleet), {}
    for kind, (settings, count) in fleet.members(mixed.pool.devices).items():
        step_kw = min(mixed.pool.bid_step_kw, load_scenario(BUNDLED[kind]).pool.bid_step_kw)
        sends_temperatures = mixed.gateway.sends_temperatures and kind not in fleet.power_only
        scenarios[kind] = replace(
            mixed,
            pool=mixed.pool.model_copy(update={"kind": kind, "devices": count, "bid_step_kw": step_kw}),
            fleet=settings,
            gateway=mixed.gateway.model_copy(update={"sends_temperatures": sends_temperatures}),
            control_changes=mixed.control_changes | EXACT_VOLUMES,
        )
    return scenarios


def outcome_of(scenario: Scenario, world: World, *, perfect_foresight: bool = False) -> Outcome:
    run, pool = loop.run_controlled(scenario, world, perfect_foresight=perfect_foresight), scenario.pool
    runs = Runs(loop.run_baseline(scenario, world), run, run)
    ledger = build_ledger(
        world, runs, zone=pool.zone, kind=pool.kind, devices=pool.devices, tariff=scenario.control.tariff
    )
    power_kw, regulating = run.trace.power_kw, regulating_figures(run)
    surplus_kw = np.nan_to_num(run.purchased_kw) + activated_kw(run) - power_kw
    return Outcome(
        baseline_eur=ledger.baseline.cost_eur.sum(),
        saving_eur=ledger.baseline.cost_eur.sum() - ledger.controlled.cost_eur.sum(),
        energy_mwh=power_kw.sum() * MWH_PER_KW_QUARTER,
        imbalance_mwh=np.abs(surplus_kw).sum() * MWH_PER_KW_QUARTER,
        reference_mwh=reference_kw(run).sum() * MWH_PER_KW_QUARTER,
        off_reference_mwh=np.abs(hourly_means(power_kw - reference_kw(run))).sum() / 1000,
        requested_mwh=regulating["requested_mwh"],
        delivered_mwh=regulating["delivered_mwh"],
        baseline_starts=runs.baseline.starts.sum(),
        starts=run.trace.starts.sum(),
        surplus_kw=surplus_kw,
        failed_tests=[
            name for name, test in judge_comfort(ledger, run.trace).tests.items() if not test.holds
        ],
    )


def added(outcomes: list[Outcome]) -> Outcome:
    *sums, failed_tests = zip(*outcomes, strict=True)
    return Outcome._make([*map(sum, sums), [name for names in failed_tests for name in names]])


def row(name: str, outcome: Outcome) -> str:
    delivered = (
        f"{100 * outcome.delivered_mwh / outcome.requested_mwh:.1f} %" if outcome.requested_mwh else "-"
    )
    cells = (
        name,
        f"{outcome.saving_eur:,.0f} ({100 * outcome.saving_eur / outcome.baseline_eur:.1f} %)",
        f"{outcome.imbalance_mwh:,.1f} ({100 * outcome.imbalance_mwh / outcome.energy_mwh:.1f} %)",
        f"{100 * outcome.off_reference_mwh / outcome.reference_mwh:.1f} %",
        f"{outcome.requested_mwh:,.1f}",
        delivered,
        f"{100 * (outcome.starts / outcome.baseline_starts - 1):+.0f} %" if outcome.baseline_starts else "-",
        "fails " + ", ".join(outcome.failed_tests) if outcome.failed_tests else "holds",
    )
    return f"| {' | '.join(cells)} |"


def world_of(scenario: Scenario, data: Path, first_day: date, end_day: date) -> World:
    years = range((first_day - timedelta(days=60)).year, end_day.year + 1)
    prices, weather, regulating = (
        [path for year in years if (path := data / f"dk1-{year}-{name}.csv").exists()]
        for name in ("prices", "weather", "regulating")
    )
    if not (prices and weather and regulating):
        raise SystemExit(f"{data} lacks DK1's prices, weather or regulating prices for those days")
    return load_world(
        scenario, prices=prices, weather=weather, regulating=regulating, first_day=first_day, end_day=end_day
    ).world


def main() -> None:
    parser = argparse.ArgumentParser(description="Compare the mixed portfolio with its pools apart.")
    parser.add_argument("data", type=Path)
    parser.add_argument("--from", dest="first_day", type=date.fromisoformat, default=date(2023, 10, 1))
    parser.add_argument("--to", dest="end_day", type=date.fromisoformat, default=date(2024, 10, 1))
    parser.add_argument("--devices", type=int)
    parser.add_argument("--seed", type=int)
    parser.add_argument("--only", nargs="+", choices=["mixed", *BUNDLED])
    parser.add_argument("--perfect-foresight", action="store_true", help="give the bound instead")
    given = parser.parse_args()
    mixed = load_scenario("mixed", devices=given.devices, seed=given.seed)
    world, pools, outcomes = world_of(mixed, given.data, given.first_day, given.end_day), apart(mixed), {}
    print(
        "| | saving, EUR | imbalance, MWh | tracking | activated, MWh | delivered | starts | equal comfort |"
    )
    print("|---" * 8 + "|")
    for name, scenario in ({"mixed": mixed} | pools).items():
        if name in (given.only or [name]):
            outcomes[name] = outcome_of(scenario, world, perfect_foresight=given.perfect_foresight)
            print(row(name, outcomes[name]), flush=True)
    if pools.keys() <= outcomes.keys():
        total = added([outcomes[kind] for kind in pools])
        print(row("the pools apart", total))
        netted_mwh = np.abs(total.surplus_kw).sum() * MWH_PER_KW_QUARTER
        print(f"\nNetted in each quarter-hour, the imbalance of the pools apart is {netted_mwh:,.1f} MWh.")


if __name__ == "__main__":
    main()
