"""The pool's heating programme: Biegel et al. 2013, eqs. 8 and 9, as one linear programme.

It works on the mean house, in kW and in K above the comfort target, which keeps it well scaled. The
paper's quadratic penalty on the integrated temperature error (eq. 7) is piecewise linear here.
"""

import threading
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pyomo.environ as pyo

from app.core.arrays import Floats
from app.planning.solver import Basis, KeptModel, reachable_kw

# The integrated error at the horizon's end, in bands of kelvin-hours from `_OWED_KH` up. A kelvin-hour in
# each band is worth this multiple of what it costs to heat at a typical price.
_OWED_KH = -18.0
_BANDS_KH = (9.0, 9.0, 9.0, 9.0, 9.0)
_BAND_WORTH = (1.6, 1.15, 0.9, 0.7, 0.45)
_OWED_WORTH = 3.0
# Heating harder than the baseline takes warmer water, at a lower COP. This share of the energy is lost over
# the first half of the way to the pool's intake, and over the second.
_PUSH_LOSS = (0.05, 0.14)
_SOON_H = 24.0  # the error must also be above `_OWED_KH` by then, or it could be put off for ever


@dataclass(frozen=True)
class Dynamics:
    """Over each step, state' = retention * state + heating_k_kw * power + drift_k."""

    start_k: float
    retention: Floats
    heating_k_kw: Floats
    drift_k: Floats


@dataclass(frozen=True)
class PowerLimits:
    min_kw: Floats
    max_kw: Floats
    # Softer limits, which fall as the houses warm: floor_kw + floor_kw_k * indoor, and the intake likewise.
    floor_kw: Floats
    floor_kw_k: float
    intake_kw: Floats
    intake_kw_k: float
    ramp_kw: float
    previous_kw: float  # NaN if there is nothing to ramp from


@dataclass(frozen=True)
class HeatingProblem:
    """Arrays hold one value a step. The indoor temperature is the sum of the slow and the fast state."""

    step_h: Floats
    slow: Dynamics
    fast: Dynamics
    low_k: Floats
    high_k: Floats
    limits: PowerLimits
    price: Floats  # 1 is a typical price
    purchased_kw: Floats
    deviation_price: Floats  # added on each kWh more or less than purchased
    activated_kw: Floats  # used on top of the plan's power
    slack_price: float  # of a kelvin-hour outside the limits
    comfort_kh: float  # the integrated error now, x of eq. 7
    baseline_k: Floats  # what it is measured against
    baseline_kw: Floats  # the power that holds the baseline
    holding_kw_k: float  # the power that holds one more kelvin


@dataclass(frozen=True)
class HeatingPlan:
    power_kw: Floats
    indoor_k: Floats
    cost: float
    basis: Basis


def build_model(steps: int, model: Any = None) -> Any:
    """Every changing number is a bare parameter, as `KeptModel` needs. `model` is a block to build in."""
    model = pyo.ConcreteModel() if model is None else model
    model.steps = pyo.RangeSet(0, steps - 1)

    def each_step(*names: str) -> None:
        for name in names:
            model.add_component(name, pyo.Param(model.steps, mutable=True, initialize=1.0))

    each_step("step_h", "soon_h", "low_k", "high_k", "intake_kw", "floor_kw", "min_kw", "max_kw")
    each_step("baseline_kw", "push_kw", "push_cost", "hard_push_cost")
    each_step("purchased_kw", "energy_cost", "excess_cost", "slack_cost")
    for state in ("slow", "fast"):
        each_step(f"{state}_retention", f"{state}_heating_k_kw", f"{state}_loss_k")
    for name in ("intake_fall_kw_k", "floor_fall_kw_k", "owed_cost", "end_kh", "soon_kh"):
        model.add_component(name, pyo.Param(mutable=True, initialize=1.0))
    for name in ("ramp_kw", "fall_kw"):
        model.add_component(name, pyo.Param(mutable=True, initialize=1.0))

    model.power_kw = pyo.Var(model.steps, bounds=lambda m, k: (m.min_kw[k], m.max_kw[k]))
    model.slow_k = pyo.Var(model.steps)
    model.fast_k = pyo.Var(model.steps)
    model.pushed_kw = pyo.Var(model.steps, bounds=lambda m, k: (0, m.push_kw[k]))
    for name in ("hard_pushed_kw", "excess_kw", "too_cold_k", "too_warm_k", "past_limit_kw"):
        model.add_component(name, pyo.Var(model.steps, bounds=(0, None)))
    model.bands = pyo.RangeSet(0, len(_BANDS_KH) - 1)
    model.banked_cost = pyo.Param(model.bands, mutable=True, initialize=1.0)
    model.banked_kh = pyo.Var(model.bands, bounds=lambda _, band: (0, _BANDS_KH[band]))
    model.owed_kh = pyo.Var(("soon", "end"), bounds=(0, None))

    _define_dynamics(model, "slow")
    _define_dynamics(model, "fast")
    _define_power_limits(model)
    _define_comfort(model)
    _define_cost(model)
    return model


def _define_dynamics(model: Any, name: str) -> None:
    """Eq. 5. The start is folded into the first step's loss."""
    state, retention, heating, loss = (
        model.component(f"{name}_{part}") for part in ("k", "retention", "heating_k_kw", "loss_k")
    )

    def rule(m: Any, k: int) -> Any:
        return (retention[k] * state[k - 1] if k else 0) + heating[k] * m.power_kw[k] - state[k] == loss[k]

    model.add_component(f"{name}_dynamics", pyo.Constraint(model.steps, rule=rule))


def _define_power_limits(model: Any) -> None:
    """Eq. 4, the ramp limit, and the power beyond the purchase."""

    def intake(m: Any, k: int) -> Any:
        warmth_kw = m.intake_fall_kw_k * (m.slow_k[k] + m.fast_k[k])
        return m.power_kw[k] + warmth_kw - 0.2 * m.past_limit_kw[k] <= m.intake_kw[k]

    def floor(m: Any, k: int) -> Any:
        warmth_kw = m.floor_fall_kw_k * (m.slow_k[k] + m.fast_k[k])
        return m.power_kw[k] + warmth_kw + 0.2 * m.past_limit_kw[k] >= m.floor_kw[k]

    def ramp(m: Any, k: int) -> Any:
        if k == 0:
            return pyo.Constraint.Skip  # its bounds hold the ramp from the power before
        return m.fall_kw, m.power_kw[k] - m.power_kw[k - 1], m.ramp_kw

    model.intake = pyo.Constraint(model.steps, rule=intake)
    model.floor = pyo.Constraint(model.steps, rule=floor)
    model.ramp = pyo.Constraint(model.steps, rule=ramp)
    model.push = pyo.Constraint(
        model.steps,
        rule=lambda m, k: m.power_kw[k] - m.pushed_kw[k] - m.hard_pushed_kw[k] <= m.baseline_kw[k],
    )
    model.excess = pyo.Constraint(
        model.steps, rule=lambda m, k: m.power_kw[k] - m.excess_kw[k] <= m.purchased_kw[k]
    )


def _define_comfort(model: Any) -> None:
    """Eqs. 3 and 7. Both are soft, so there is always a plan."""
    indoor_k = [model.slow_k[k] + model.fast_k[k] for k in model.steps]
    model.band = pyo.Constraint(
        model.steps,
        rule=lambda m, k: (m.low_k[k], indoor_k[k] + m.too_cold_k[k] - m.too_warm_k[k], m.high_k[k]),
    )
    soon_kh = sum(model.soon_h[k] * indoor_k[k] for k in model.steps)
    end_kh = sum(model.step_h[k] * indoor_k[k] for k in model.steps)
    banked_kh = sum(model.banked_kh.values())
    model.comfort_soon = pyo.Constraint(expr=soon_kh + model.owed_kh["soon"] >= model.soon_kh)
    model.comfort_end = pyo.Constraint(expr=end_kh + model.owed_kh["end"] - banked_kh >= model.end_kh)


def _define_cost(model: Any) -> None:
    energy = sum(
        model.energy_cost[k] * model.power_kw[k] + model.excess_cost[k] * model.excess_kw[k]
        for k in model.steps
    )
    push = sum(
        model.push_cost[k] * model.pushed_kw[k] + model.hard_push_cost[k] * model.hard_pushed_kw[k]
        for k in model.steps
    )
    slack = sum(
        model.slack_cost[k] * (model.too_cold_k[k] + model.too_warm_k[k] + model.past_limit_kw[k])
        for k in model.steps
    )
    banked = sum(model.banked_cost[band] * model.banked_kh[band] for band in model.bands)
    comfort = banked + model.owed_cost * sum(model.owed_kh.values())
    model.cost = pyo.Objective(expr=energy + push + slack + comfort)


def parameters_of(problem: HeatingProblem) -> dict[str, Floats | float]:
    step_h, steps = problem.step_h, np.arange(len(problem.step_h))
    soon_h = np.clip(_SOON_H - (np.cumsum(step_h) - step_h), 0, step_h)
    limits = problem.limits
    cap_kw, activated_kw = float(limits.max_kw.max()), problem.activated_kw
    min_kw, max_kw = reachable_kw(limits.min_kw, limits.max_kw, limits.ramp_kw, limits.previous_kw)
    # Among equal prices the later hour wins by a hair, so that the optimum is unique.
    price = problem.price + 1e-3 - 1e-6 * steps
    parameters: dict[str, Floats | float] = {
        "step_h": step_h,
        "soon_h": soon_h,
        "low_k": problem.low_k,
        "high_k": problem.high_k,
        "intake_kw": limits.intake_kw - activated_kw,
        "intake_fall_kw_k": -limits.intake_kw_k,
        "floor_kw": limits.floor_kw - activated_kw,
        "floor_fall_kw_k": -limits.floor_kw_k,
        "min_kw": min_kw,
        "max_kw": max_kw,
        "ramp_kw": limits.ramp_kw,
        "fall_kw": -limits.ramp_kw,
        "purchased_kw": problem.purchased_kw,
        # |power - purchased| is 2 * excess - power, and a constant.
        "energy_cost": step_h * (price - problem.deviation_price),
        "excess_cost": step_h * 2 * problem.deviation_price,
        "baseline_kw": problem.baseline_kw - activated_kw,
        "push_kw": 0.5
        * np.maximum(np.minimum(np.median(limits.intake_kw), cap_kw) - problem.baseline_kw, 0.0),
        "push_cost": step_h * _PUSH_LOSS[0] * np.maximum(price, 0.2),
        "hard_push_cost": step_h * _PUSH_LOSS[1] * np.maximum(price, 0.2),
        "slack_cost": step_h * problem.slack_price,
        "owed_cost": _OWED_WORTH * problem.holding_kw_k,
        "banked_cost": -np.array(_BAND_WORTH) * problem.holding_kw_k,
        "soon_kh": _OWED_KH - problem.comfort_kh + float(soon_h @ problem.baseline_k),
        "end_kh": _OWED_KH - problem.comfort_kh + float(step_h @ problem.baseline_k),
    }
    for name, dynamics in (("slow", problem.slow), ("fast", problem.fast)):
        parameters[f"{name}_retention"] = dynamics.retention
        parameters[f"{name}_heating_k_kw"] = dynamics.heating_k_kw
        left_k = (steps == 0) * dynamics.retention * dynamics.start_k
        parameters[f"{name}_loss_k"] = -dynamics.drift_k - left_k - dynamics.heating_k_kw * activated_kw
    return parameters


def plan_of(kept: KeptModel, cost: float, prefix: str = "") -> HeatingPlan:
    power_kw, slow_k, fast_k = (kept.solution(prefix + name) for name in ("power_kw", "slow_k", "fast_k"))
    return HeatingPlan(power_kw, slow_k + fast_k, cost, kept.basis())


_SOLVING = threading.Lock()


@cache
def _kept_model(steps: int) -> KeptModel:
    return KeptModel(build_model(steps))


def plan_heating(problem: HeatingProblem, limit_s: float, near: HeatingPlan | None = None) -> HeatingPlan:
    """Return the cheapest plan, or raise `SolveError`. The plan of a like problem speeds it up."""
    with _SOLVING:
        kept = _kept_model(len(problem.step_h))
        cost = kept.solve_with(parameters_of(problem), limit_s, near.basis if near else None)
        return plan_of(kept, cost + float(problem.price * problem.step_h @ problem.activated_kw))
