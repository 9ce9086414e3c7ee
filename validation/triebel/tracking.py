"""Section 6.3: how closely each controller follows the thesis's plan."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from app.backtest.loop import new_fleet, new_pool
from app.control import controller
from app.core.arrays import Floats
from app.core.series import Series
from validation.triebel.case import HOUR_MIN, QUARTER_MIN, Case, Run, means, print_table
from validation.triebel.controllers import BASELINES, Baseline, Ours

THESIS_PERCENT = {"random": "2.7", "sorted": "2.5", "pi": "1.0"}
_COLUMNS = "error, % | energy, MWh | starts a day | unmet heat, % | cold water, %"


def purchased_kw(plan_kw: Floats) -> Floats:
    """Return the plan's hourly means, a value a quarter-hour."""
    return np.repeat(means(plan_kw, HOUR_MIN), HOUR_MIN // QUARTER_MIN)


def error_share(setpoint_kw: Floats, run: Run) -> float:
    """Return the hourly energy error as a share of the planned energy (eq. 6.2)."""
    hourly_kw = means(setpoint_kw, HOUR_MIN // QUARTER_MIN)
    return float(np.abs(hourly_kw - means(run.power_kw, HOUR_MIN)).sum() / hourly_kw.sum())


def follow(case: Case, steer: Baseline | Ours) -> Run:
    return case.live(case.new_plant(), range(0, case.minutes, steer.step_min), steer)


def follow_through_gateways(case: Case, setpoint_kw: Floats, dispatcher: str) -> Run:
    """Run one of the product's dispatchers with the scenario's gateways and its limit on blocks."""
    changes = case.scenario.control_changes | {"dispatcher": dispatcher}
    scenario = replace(case.scenario, control_changes=changes)
    fleet = new_fleet(scenario, case.world.start_s, enrolled=True)
    pool, reference_kw = new_pool(scenario, fleet), Series(case.world.start_s, setpoint_kw)
    memory, steps = controller.new_memory(pool), []
    for outdoor_c, solar_w_m2 in np.repeat([case.outdoor_c, case.solar_w_m2], 3, axis=1).T:
        controller.observe(pool, memory, fleet.arrivals())
        schedules = controller.dispatch(pool, memory, reference_kw, fleet.now_s).schedules
        steps.append(fleet.step(outdoor_c, solar_w_m2, schedules))
    return Run.of(steps, 5, case.devices)


def _cells(setpoint_kw: Floats, run: Run) -> list[str]:
    return [
        f"{100 * error_share(setpoint_kw, run):.2f}",
        f"{run.power_kw.sum() / HOUR_MIN / 1000:,.1f}",
        f"{run.starts_a_day:.1f}",
        f"{100 * run.unmet_heat_share:.2f}",
        f"{100 * run.cold_water_share:.2f}",
    ]


def print_plan(case: Case, plan_kw: Floats) -> None:
    saving = 1 - (plan_kw @ case.price_eur_mwh) / (case.uncontrolled[0].power_kw @ case.price_eur_mwh)
    print(f"\nEqs. 5.2 save {100 * saving:.2f} % on paper. The thesis's plan saves 0.47 %.")


def print_tracking(case: Case, plan_kw: Floats, baselines: Sequence[str] = BASELINES) -> None:
    setpoint_kw = purchased_kw(plan_kw)
    cells = partial(_cells, setpoint_kw)

    def rows() -> Iterator[list[object]]:
        yield ["none", "", "", *cells(case.uncontrolled[0])]
        for name in baselines:
            yield [name, 1, THESIS_PERCENT[name], *cells(follow(case, Baseline.new(case, name, setpoint_kw)))]
        yield ["ours", 5, "", *cells(follow(case, Ours(case, setpoint_kw)))]
        for name in baselines:
            yield [name, 5, "", *cells(follow(case, Baseline.new(case, name, setpoint_kw, step_min=5)))]

    title = "Eq. 6.2 on the thesis's terms: exact readings at once, and any number of blocks"
    print_table(title, f"controller | step, min | thesis, % | {_COLUMNS}", rows())


def print_tracking_through_gateways(
    case: Case, plan_kw: Floats, baselines: Sequence[str] = BASELINES
) -> None:
    setpoint_kw = purchased_kw(plan_kw)
    print_table(
        "Eq. 6.2 on the service's terms: five-minute steps, late and lost readings, and few blocks",
        f"dispatcher | {_COLUMNS}",
        (
            [name, *_cells(setpoint_kw, follow_through_gateways(case, setpoint_kw, name))]
            for name in (*baselines, "default")
        ),
    )
