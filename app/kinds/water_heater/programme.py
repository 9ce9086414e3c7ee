"""The plan of a pool of water heaters: the mean tank as a battery that hot water drains.

Martínez Gómez 2015 points to such a state-of-charge model in its outlook. Two limits make it a pool: the
emptier it is, the more tanks are at their floor and heat regardless, and the fuller, the fewer can take more.
Every limit on the charge is soft, so there is a plan for any horizon and any start.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from app.core.arrays import Floats
from app.planning.market_block import (
    MarketProblem,
    add_each_step,
    add_non_negative,
    add_parameters,
    add_power,
    excess,
    market_cost,
    ramp,
)
from app.planning.solver import Basis, KeptModel, Parameters

FILLS = np.array([0.0, 0.2, 0.4, 0.65, 1.0])  # at which `forced_kw` is given; tuned on back-tests


@dataclass(frozen=True)
class BatteryPlan:
    power_kw: Floats
    stored_kwh: Floats  # at each step's end
    cost: float
    basis: Basis


@dataclass(frozen=True)
class BatteryProblem(MarketProblem[BatteryPlan]):
    """In kW and kWh of the mean tank."""

    demand_kw: Floats
    forced_kw: Floats  # the least power: a row for each of `FILLS`, falling and convex
    size_kwh: float
    start_kwh: float
    fullest_kwh: float  # that the pool is planned to get
    max_power_per_h: float  # the share of the free capacity that the tanks can take in an hour
    leak_per_h: float

    def build(self, model: Any) -> None:
        _build(model, len(self.step_h))

    def parameters(self) -> Parameters:
        return _parameters(self)

    def plan_of(self, kept: KeptModel, cost: float, prefix: str = "") -> BatteryPlan:
        power_kw, stored_kwh = (kept.solution(prefix + name) for name in ("power_kw", "stored_kwh"))
        return BatteryPlan(power_kw, stored_kwh, cost, kept.basis())


def _build(m: Any, steps: int) -> None:
    """The thesis has no such programme, so these equations have no numbers there."""
    add_power(m, steps)
    m.lines = pyo.RangeSet(0, len(FILLS) - 2)
    add_parameters(m, "gain_per_h kept_per_h demand_kw max_power_per_h max_power_kw", m.steps)
    add_parameters(m, "forced_kw forced_fall", m.lines, m.steps)
    m.stored_kwh = pyo.Var(m.steps)
    add_non_negative(m, "excess_kw over_kw under_kw unforced_kw")

    def drawn_kw(k: int) -> Any:
        return m.power_kw[k] + m.under_kw[k] - m.over_kw[k]

    def balance(_: Any, k: int) -> Any:
        """In kW: drawn + activated = demand + leak stored[k-1] + (stored[k] - stored[k-1]) / step_h."""
        left_kw = m.kept_per_h[k] * m.stored_kwh[k - 1] if k else 0
        return drawn_kw(k) + left_kw + m.gain_per_h[k] * m.stored_kwh[k] == m.demand_kw[k]

    def forced(_: Any, j: int, k: int) -> Any:
        """In kW: drawn + activated >= line j of `forced_kw`, at the step's mean charge.

        Its slack counts half, so it is dearer than the others and gives way only where the tanks are full.
        """
        before_kw = m.forced_fall[j, k] * m.stored_kwh[k - 1] if k else 0
        after_kw = m.forced_fall[j, k] * m.stored_kwh[k]
        return drawn_kw(k) + 0.5 * m.unforced_kw[k] + before_kw + after_kw >= m.forced_kw[j, k]

    def max_power(_: Any, k: int) -> Any:
        """In kW: drawn + activated <= demand + max_power_per_h (fullest - stored[k])."""
        return drawn_kw(k) + m.max_power_per_h[k] * m.stored_kwh[k] <= m.max_power_kw[k]

    add_each_step(m, balance, max_power, ramp, excess)
    m.forced = pyo.Constraint(m.lines, m.steps, rule=forced)
    m.cost = pyo.Objective(expr=market_cost(m, m.over_kw, m.under_kw, m.unforced_kw))


def _parameters(problem: BatteryProblem) -> Parameters:
    step_h, steps = problem.step_h, np.arange(len(problem.step_h))
    start_kwh, knots_kwh = problem.start_kwh * (steps == 0), problem.size_kwh * FILLS[:, None]
    kept_per_h = 1 / step_h - problem.leak_per_h
    fall = -np.diff(problem.forced_kw, axis=0) / np.diff(knots_kwh, axis=0)
    forced_kw = problem.forced_kw[:-1] + fall * (knots_kwh[:-1] - 0.5 * start_kwh)
    # Tanks that are too full to begin with may stay so for as long as they take to drain.
    drained_kwh = np.cumsum(step_h * (problem.demand_kw - problem.forced_kw[-2]).clip(0))
    fullest_kwh = np.maximum(problem.fullest_kwh, problem.start_kwh - drained_kwh)
    return problem.market_parameters(problem.tilted_price) | {
        "gain_per_h": -1 / step_h,
        "kept_per_h": kept_per_h,
        "demand_kw": problem.demand_kw - problem.activated_kw - kept_per_h * start_kwh,
        "max_power_per_h": np.full(len(steps), problem.max_power_per_h),
        "max_power_kw": problem.demand_kw + problem.max_power_per_h * fullest_kwh - problem.activated_kw,
        "forced_kw": (forced_kw - problem.activated_kw).ravel(),
        "forced_fall": 0.5 * fall.ravel(),
    }


def held_kw(problem: BatteryProblem, start_kwh: float, steps: slice, *, most: bool) -> Floats:
    """Return the least or the most that the pool can draw in each of these steps, if it does so in all."""
    stored_kwh, power_kw = start_kwh, []
    for k in range(len(problem.step_h))[steps]:
        step_h, demand_kw = problem.step_h[k], problem.demand_kw[k]
        if most:
            flexibility_kw = problem.max_power_per_h * (problem.fullest_kwh - stored_kwh)
            drawn_kw = min(
                demand_kw + flexibility_kw / (1 + problem.max_power_per_h * step_h), problem.max_kw[k]
            )
        else:
            late_fill = (stored_kwh - 0.5 * step_h * demand_kw) / problem.size_kwh
            drawn_kw = max(float(np.interp(late_fill, FILLS, problem.forced_kw[:, k])), problem.min_kw[k])
        stored_kwh += step_h * (drawn_kw - demand_kw)
        power_kw.append(max(drawn_kw, 0.0))
    return np.array(power_kw)
