"""Many back-tests of one scenario, over years, pool sizes and seeds."""

import csv
import io
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date, timedelta
from itertools import product
from typing import Any, NamedTuple

from app.backtest.inputs import Inputs
from app.backtest.report.figures import build_report
from app.backtest.report.ledger import build_ledger
from app.backtest.results import Runs
from app.backtest.scenario import MAX_RUN_DAYS, Scenario, load_scenario
from app.backtest.workers import runs_of
from app.core.errors import InvalidInputError

MOST_CASES = 1000

Row = dict[str, Any]
Period = tuple[date | None, date | None]

# Each column's place in report.json.
_COLUMNS = {
    **{name: (name,) for name in ("from", "to", "devices", "seed", "synthetic")},
    "baseline_cost_eur": ("baseline", "cost_eur"),
    **{
        name: ("controlled", name)
        for name in ("cost_eur", "day_ahead_eur", "imbalance_eur", "regulating_eur", "tariff_eur")
    },
    "baseline_energy_mwh": ("baseline", "energy_mwh"),
    "energy_mwh": ("controlled", "energy_mwh"),
    **{
        name: (name,)
        for name in (
            "savings_eur",
            "savings_percent",
            "perfect_foresight_savings_percent",
            "tracking_error_percent",
        )
    },
    "delivered_percent": ("regulating", "delivered_percent"),
    "equal_comfort": ("equal_comfort", "holds"),
}


class Case(NamedTuple):
    """All that a worker needs. It names no file."""

    scenario: Scenario
    inputs: Inputs


def periods(years: Sequence[int], first_day: date | None, end_day: date | None) -> list[Period]:
    """Return each calendar year, or else the days given, moved to start in each year."""
    if not years:
        return [(first_day, end_day)]
    if first_day is None and end_day is None:
        return [(date(year, 1, 1), date(year + 1, 1, 1)) for year in years]
    if first_day is None or end_day is None:
        raise InvalidInputError("--years takes both --from and --to, or neither", field="--years")
    if not 0 < (end_day - first_day).days <= MAX_RUN_DAYS:
        raise InvalidInputError(
            f"--to {end_day} must be 1 to {MAX_RUN_DAYS} days after --from {first_day}", field="--to"
        )

    def moved(day: date, year: int) -> date:
        # 29 February becomes 1 March.
        return date(day.year + year - first_day.year, day.month, 1) + timedelta(days=day.day - 1)

    return [(moved(first_day, year), moved(end_day, year)) for year in years]


def plan_cases(
    name: str,
    spans: Sequence[Period],
    sizes: Sequence[int | None],
    seeds: Sequence[int | None],
    load_inputs: Callable[[Scenario, Period], Inputs],
    change: Callable[[Scenario], Scenario],
) -> list[Case]:
    """Read and check everything first, so that no fault in the input shows only after hours."""
    if (count := len(spans) * len(sizes) * len(seeds)) > MOST_CASES:
        raise InvalidInputError(f"that makes {count:,} back-tests, and the limit is {MOST_CASES:,}")
    base = change(load_scenario(name))
    pools = [load_scenario(name, devices=size).pool for size in sizes]
    runs = [load_scenario(name, seed=seed).run for seed in seeds]
    cases = []
    for span in spans:
        by_seed = [load_inputs(replace(base, run=runs[0]), span)]
        for run in runs[1:]:
            is_seeded = bool(by_seed[0].provenance.generated)
            by_seed.append(load_inputs(replace(base, run=run), span) if is_seeded else by_seed[0])
        for pool, (run, inputs) in product(pools, zip(runs, by_seed, strict=True)):
            cases.append(Case(replace(base, pool=pool, run=run), inputs))
    return cases


def run_case(case: Case) -> Row:
    """Return the figures that `heatpool backtest` reports for this case."""
    scenario, (world, provenance) = case
    runs = Runs(**{name: run(world) for name, (run, _) in runs_of(scenario, world).items()})
    pool, tariff = scenario.pool, scenario.control.tariff
    ledger = build_ledger(world, runs, zone=pool.zone, kind=pool.kind, devices=pool.devices, tariff=tariff)
    report = build_report(scenario, ledger, provenance)
    row = {
        column: report[place[0]][place[1]] if place[1:] else report[place[0]]
        for column, place in _COLUMNS.items()
    }
    return row | {"gaps": len(report["gaps"]), "alerts": sum(alert["count"] for alert in report["alerts"])}


def as_csv(rows: Sequence[Row]) -> str:
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(rows[0])
    for row in rows:
        writer.writerow(str(cell).lower() if isinstance(cell, bool) else cell for cell in row.values())
    return text.getvalue()
