"""The plan of a pool of water heaters: the mean tank as a battery that hot water drains.

Martínez Gómez 2015 points to such a state-of-charge model in its outlook. Two limits make it a pool: the
emptier it is, the more tanks are at their floor and heat regardless, and the fuller, the fewer can take more.
Every limit on the charge is soft, so there is a plan for any horizon and any start.
"""

import threading
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pyomo.environ as pyo

from app.core.arrays import Floats
from app.planning.solver import Basis, KeptModel

FILLS = np.array([0.0, 0.2, 0.4, 0.65, 1.0])  # at which `forced_kw` is given


@dataclass(frozen=True)
class BatteryProblem:
    """In kW and kWh of the mean tank. Arrays hold one value a step."""

    step_h: Floats
    demand_kw: Floats
    forced_kw: Floats  # the least power: a row for each of `FILLS`, falling and convex
    min_kw: Floats
    max_kw: Floats
    ramp_kw: float
    size_kwh: float
    start_kwh: float
    fullest_kwh: float  # that the pool is planned to get
    intake_per_h: float  # the share of the remaining room that the tanks can take in an hour
    leak_per_h: float
    slack_price: float  # of a kWh that the heaters would not follow
    price: Floats  # 1 is a typical price
    purchased_kw: Floats
    deviation_price: Floats
    activated_kw: Floats  # used on top of the plan's power


@dataclass(frozen=True)
class BatteryPlan:
    power_kw: Floats
    stored_kwh: Floats  # at each step's end
    cost: float
    basis: Basis


def build_model(steps: int, model: Any = None) -> Any:
    """Every changing number is a bare parameter, as `KeptModel` needs. `model` is a block to build in."""
    m = pyo.ConcreteModel() if model is None else model
    m.steps, m.lines = pyo.RangeSet(0, steps - 1), pyo.RangeSet(0, len(FILLS) - 2)
    for names, sets in (
        ("min_kw max_kw purchased_kw energy_cost excess_cost slack_cost", [m.steps]),
        ("gain_per_h kept_per_h demand_kw intake_per_h intake_kw", [m.steps]),
        ("forced_kw forced_fall", [m.lines, m.steps]),
        ("ramp_kw fall_kw", []),
    ):
        for name in names.split():
            m.add_component(name, pyo.Param(*sets, mutable=True, initialize=1.0))
    m.power_kw = pyo.Var(m.steps, bounds=lambda _, k: (m.min_kw[k], m.max_kw[k]))
    m.stored_kwh = pyo.Var(m.steps)
    m.excess_kw, m.over_kw, m.under_kw, m.unforced_kw = (pyo.Var(m.steps, bounds=(0, None)) for _ in range(4))

    def drawn_kw(k: int) -> Any:
        return m.power_kw[k] + m.under_kw[k] - m.over_kw[k]

    def balance(_: Any, k: int) -> Any:
        left_kw = m.kept_per_h[k] * m.stored_kwh[k - 1] if k else 0
        return drawn_kw(k) + left_kw + m.gain_per_h[k] * m.stored_kwh[k] == m.demand_kw[k]

    def forced(_: Any, j: int, k: int) -> Any:
        """By the mean of the step's first and last charge. It gives way where the tanks are full."""
        before_kw = m.forced_fall[j, k] * m.stored_kwh[k - 1] if k else 0
        after_kw = m.forced_fall[j, k] * m.stored_kwh[k]
        return drawn_kw(k) + 0.5 * m.unforced_kw[k] + before_kw + after_kw >= m.forced_kw[j, k]

    def intake(_: Any, k: int) -> Any:
        return drawn_kw(k) + m.intake_per_h[k] * m.stored_kwh[k] <= m.intake_kw[k]

    def ramp(_: Any, k: int) -> Any:
        return (m.fall_kw, m.power_kw[k] - m.power_kw[k - 1], m.ramp_kw) if k else pyo.Constraint.Skip

    def excess(_: Any, k: int) -> Any:
        return m.power_kw[k] - m.excess_kw[k] <= m.purchased_kw[k]

    for rule in (balance, intake, ramp, excess):
        m.add_component(rule.__name__, pyo.Constraint(m.steps, rule=rule))
    m.forced = pyo.Constraint(m.lines, m.steps, rule=forced)
    m.cost = pyo.Objective(
        expr=sum(
            m.energy_cost[k] * m.power_kw[k]
            + m.excess_cost[k] * m.excess_kw[k]
            + m.slack_cost[k] * (m.over_kw[k] + m.under_kw[k] + m.unforced_kw[k])
            for k in m.steps
        )
    )
    return m


def parameters_of(problem: BatteryProblem) -> dict[str, Floats | float]:
    step_h, steps = problem.step_h, np.arange(len(problem.step_h))
    start_kwh, knots_kwh = problem.start_kwh * (steps == 0), problem.size_kwh * FILLS[:, None]
    kept_per_h = 1 / step_h - problem.leak_per_h
    fall = -np.diff(problem.forced_kw, axis=0) / np.diff(knots_kwh, axis=0)
    forced_kw = problem.forced_kw[:-1] + fall * (knots_kwh[:-1] - 0.5 * start_kwh)
    # Tanks that are too full to begin with may stay so for as long as they take to drain.
    drained_kwh = np.cumsum(step_h * (problem.demand_kw - problem.forced_kw[-2]).clip(0))
    fullest_kwh = np.maximum(problem.fullest_kwh, problem.start_kwh - drained_kwh)
    # Among equal prices the later hour wins by a hair, so that the optimum is unique.
    price = problem.price + 1e-3 - 1e-6 * steps
    return {
        "min_kw": problem.min_kw,
        "max_kw": problem.max_kw,
        "purchased_kw": problem.purchased_kw,
        # |power - purchased| is 2 * excess - power, and a constant.
        "energy_cost": step_h * (price - problem.deviation_price),
        "excess_cost": step_h * 2 * problem.deviation_price,
        "slack_cost": step_h * problem.slack_price,
        "gain_per_h": -1 / step_h,
        "kept_per_h": kept_per_h,
        "demand_kw": problem.demand_kw - problem.activated_kw - kept_per_h * start_kwh,
        "intake_per_h": np.full(len(steps), problem.intake_per_h),
        "intake_kw": problem.demand_kw + problem.intake_per_h * fullest_kwh - problem.activated_kw,
        "forced_kw": (forced_kw - problem.activated_kw).ravel(),
        "forced_fall": 0.5 * fall.ravel(),
        "ramp_kw": problem.ramp_kw,
        "fall_kw": -problem.ramp_kw,
    }


def plan_of(kept: KeptModel, cost: float, prefix: str = "") -> BatteryPlan:
    power_kw, stored_kwh = (kept.solution(prefix + name) for name in ("power_kw", "stored_kwh"))
    return BatteryPlan(power_kw, stored_kwh, cost, kept.basis())


_SOLVING = threading.Lock()


@cache
def _kept_model(steps: int) -> KeptModel:
    return KeptModel(build_model(steps))


def plan_battery(problem: BatteryProblem, limit_s: float, near: BatteryPlan | None = None) -> BatteryPlan:
    """Return the cheapest plan, or raise `SolveError`. The plan of a like problem speeds it up."""
    with _SOLVING:
        kept = _kept_model(len(problem.step_h))
        cost = kept.solve_with(parameters_of(problem), limit_s, near.basis if near else None)
        return plan_of(kept, cost + float(problem.price * problem.step_h @ problem.activated_kw))


def held_kw(problem: BatteryProblem, start_kwh: float, steps: slice, *, most: bool) -> Floats:
    """Return the least or the most that the pool can draw in each of these steps, if it does so in all."""
    stored_kwh, power_kw = start_kwh, []
    for k in range(len(problem.step_h))[steps]:
        step_h, demand_kw = problem.step_h[k], problem.demand_kw[k]
        if most:
            flexibility_kw = problem.intake_per_h * (problem.fullest_kwh - stored_kwh)
            drawn_kw = min(
                demand_kw + flexibility_kw / (1 + problem.intake_per_h * step_h), problem.max_kw[k]
            )
        else:
            late_fill = (stored_kwh - 0.5 * step_h * demand_kw) / problem.size_kwh
            drawn_kw = max(float(np.interp(late_fill, FILLS, problem.forced_kw[:, k])), problem.min_kw[k])
        stored_kwh += step_h * (drawn_kw - demand_kw)
        power_kw.append(max(drawn_kw, 0.0))
    return np.array(power_kw)
