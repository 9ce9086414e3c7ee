"""The pool's heating programme: Biegel et al. 2013, eqs. 8 and 9, as one linear programme.

It works on the mean house, in kW and in K above the comfort target, which keeps it well scaled. The
paper's quadratic penalty on the integrated temperature error (eq. 7) is piecewise linear here.
"""

import statistics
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

# The paper gives none of these numbers. They were tuned on back-tests of the simulated fleet.
# The integrated error at the horizon's end, in bands of kelvin-hours from `_OWED_KH` up. A kelvin-hour in
# each band is worth this multiple of what it costs to heat at a typical price.
_OWED_KH = -18.0
_BANDS_KH = (9.0, 9.0, 9.0, 9.0, 9.0)
_BAND_WORTH = (1.6, 1.15, 0.9, 0.7, 0.45)
_OWED_WORTH = 3.0
_SOON_H = 24.0  # the error must also be above `_OWED_KH` by then, or it could be put off for ever
# Heating harder than the baseline takes warmer water, at a lower COP. This share of the energy is lost over
# the first half of the way to the pool's maximum power, and over the second.
_PUSH_LOSS = (0.05, 0.14)
_LEAST_PUSH_PRICE = 0.2  # so that a negative price does not reward the loss
_SLACK_KW_K = 0.2  # breaking a power limit by this much costs as much as a kelvin outside the band


@dataclass(frozen=True)
class Dynamics:
    """Over each step, state' = retention * state + heating_k_kw * power + drift_k."""

    start_k: float
    retention: Floats
    heating_k_kw: Floats
    drift_k: Floats


@dataclass(frozen=True)
class PowerLimits:
    """Soft limits, which fall as the houses warm: each is its kW plus its kW/K times the indoor warmth."""

    min_power_kw: Floats
    min_power_kw_k: float
    max_power_kw: Floats
    max_power_kw_k: float


@dataclass(frozen=True)
class HeatingPlan:
    power_kw: Floats
    indoor_k: Floats
    cost: float
    basis: Basis


@dataclass(frozen=True)
class HeatingProblem(MarketProblem[HeatingPlan]):
    """The indoor temperature is the sum of the slow and the fast state."""

    slow: Dynamics
    fast: Dynamics
    low_k: Floats
    high_k: Floats
    limits: PowerLimits
    comfort_kh: float  # the integrated error now, x of eq. 7
    baseline_k: Floats  # what it is measured against
    baseline_kw: Floats  # the power that holds the baseline
    holding_kw_k: float  # the power that holds one more kelvin, which sets the worth of comfort

    def build(self, model: Any) -> None:
        _build(model, len(self.step_h))

    def parameters(self) -> Parameters:
        return _parameters(self)

    def plan_of(self, kept: KeptModel, cost: float, prefix: str = "") -> HeatingPlan:
        power_kw, slow_k, fast_k = (kept.solution(prefix + name) for name in ("power_kw", "slow_k", "fast_k"))
        return HeatingPlan(power_kw, slow_k + fast_k, cost, kept.basis())


def _build(m: Any, steps: int) -> None:
    add_power(m, steps)
    m.bands = pyo.RangeSet(0, len(_BANDS_KH) - 1)
    add_parameters(m, "step_h soon_h low_k high_k max_power_kw min_power_kw", m.steps)
    add_parameters(m, "baseline_kw push_kw push_cost hard_push_cost", m.steps)
    add_parameters(m, "banked_cost", m.bands)
    add_parameters(m, "max_power_fall_kw_k min_power_fall_kw_k owed_cost end_kh soon_kh")
    m.slow_k, m.fast_k = pyo.Var(m.steps), pyo.Var(m.steps)
    m.pushed_kw = pyo.Var(m.steps, bounds=lambda _, k: (0, m.push_kw[k]))
    add_non_negative(m, "hard_pushed_kw excess_kw too_cold_k too_warm_k past_limit_kw")
    m.banked_kh = pyo.Var(m.bands, bounds=lambda _, band: (0, _BANDS_KH[band]))
    m.owed_kh = pyo.Var(("soon", "end"), bounds=(0, None))

    _define_dynamics(m, "slow")
    _define_dynamics(m, "fast")
    add_each_step(m, _max_power, _min_power, ramp, _push, excess, _band)
    comfort_cost = _define_comfort(m)
    push_cost = sum(
        m.push_cost[k] * m.pushed_kw[k] + m.hard_push_cost[k] * m.hard_pushed_kw[k] for k in m.steps
    )
    m.cost = pyo.Objective(
        expr=market_cost(m, m.too_cold_k, m.too_warm_k, m.past_limit_kw) + push_cost + comfort_cost
    )


def _define_dynamics(model: Any, name: str) -> None:
    """Eq. 5, in K: state[k] = retention state[k-1] + heating (power + activated) + drift.

    `loss_k` gathers the constants: the drift, the activation's heat and, in the first step, the start.
    """
    add_parameters(model, f"{name}_retention {name}_heating_k_kw {name}_loss_k", model.steps)
    state, retention, heating, loss = (
        model.component(f"{name}_{part}") for part in ("k", "retention", "heating_k_kw", "loss_k")
    )

    def rule(m: Any, k: int) -> Any:
        return (retention[k] * state[k - 1] if k else 0) + heating[k] * m.power_kw[k] - state[k] == loss[k]

    model.add_component(f"{name}_dynamics", pyo.Constraint(model.steps, rule=rule))


def _max_power(m: Any, k: int) -> Any:
    """Eq. 4, made soft, in kW: power + activated <= max_power_kw + max_power_kw_k indoor."""
    warmth_kw = m.max_power_fall_kw_k * (m.slow_k[k] + m.fast_k[k])
    return m.power_kw[k] + warmth_kw - _SLACK_KW_K * m.past_limit_kw[k] <= m.max_power_kw[k]


def _min_power(m: Any, k: int) -> Any:
    """Eq. 4, made soft, in kW: power + activated >= min_power_kw + min_power_kw_k indoor."""
    warmth_kw = m.min_power_fall_kw_k * (m.slow_k[k] + m.fast_k[k])
    return m.power_kw[k] + warmth_kw + _SLACK_KW_K * m.past_limit_kw[k] >= m.min_power_kw[k]


def _push(m: Any, k: int) -> Any:
    """Not in the paper. In kW: power + activated <= baseline + pushed + hard_pushed."""
    return m.power_kw[k] - m.pushed_kw[k] - m.hard_pushed_kw[k] <= m.baseline_kw[k]


def _band(m: Any, k: int) -> Any:
    """Eq. 3, made soft, in K: low <= indoor <= high."""
    return m.low_k[k], m.slow_k[k] + m.fast_k[k] + m.too_cold_k[k] - m.too_warm_k[k], m.high_k[k]


def _define_comfort(m: Any) -> Any:
    """Eq. 7, in kelvin-hours: x = comfort_kh + sum of step_h (indoor - baseline_k). Return its cost.

    After `_SOON_H`, x + owed >= _OWED_KH. At the horizon's end, x + owed >= _OWED_KH + banked.
    """
    indoor_k = [m.slow_k[k] + m.fast_k[k] for k in m.steps]
    soon_kh = sum(m.soon_h[k] * indoor_k[k] for k in m.steps)
    end_kh = sum(m.step_h[k] * indoor_k[k] for k in m.steps)
    m.comfort_soon = pyo.Constraint(expr=soon_kh + m.owed_kh["soon"] >= m.soon_kh)
    m.comfort_end = pyo.Constraint(expr=end_kh + m.owed_kh["end"] - sum(m.banked_kh.values()) >= m.end_kh)
    banked_cost = sum(m.banked_cost[band] * m.banked_kh[band] for band in m.bands)
    return banked_cost + m.owed_cost * sum(m.owed_kh.values())


def _parameters(problem: HeatingProblem) -> Parameters:
    step_h, limits, activated_kw = problem.step_h, problem.limits, problem.activated_kw
    soon_h = np.clip(_SOON_H - (np.cumsum(step_h) - step_h), 0, step_h)
    most_kw = min(statistics.median(limits.max_power_kw.tolist()), problem.max_kw.max())
    push_price = np.maximum(problem.tilted_price, _LEAST_PUSH_PRICE)
    parameters: Parameters = problem.market_parameters(problem.tilted_price) | {
        "step_h": step_h,
        "soon_h": soon_h,
        "low_k": problem.low_k,
        "high_k": problem.high_k,
        "max_power_kw": limits.max_power_kw - activated_kw,
        "max_power_fall_kw_k": -limits.max_power_kw_k,
        "min_power_kw": limits.min_power_kw - activated_kw,
        "min_power_fall_kw_k": -limits.min_power_kw_k,
        "baseline_kw": problem.baseline_kw - activated_kw,
        "push_kw": 0.5 * np.maximum(most_kw - problem.baseline_kw, 0.0),
        "push_cost": step_h * _PUSH_LOSS[0] * push_price,
        "hard_push_cost": step_h * _PUSH_LOSS[1] * push_price,
        "owed_cost": _OWED_WORTH * problem.holding_kw_k,
        "banked_cost": -np.array(_BAND_WORTH) * problem.holding_kw_k,
        "soon_kh": _OWED_KH - problem.comfort_kh + float(soon_h @ problem.baseline_k),
        "end_kh": _OWED_KH - problem.comfort_kh + float(step_h @ problem.baseline_k),
    }
    for name, dynamics in (("slow", problem.slow), ("fast", problem.fast)):
        parameters[f"{name}_retention"] = dynamics.retention
        parameters[f"{name}_heating_k_kw"] = dynamics.heating_k_kw
        left_k = (np.arange(len(step_h)) == 0) * dynamics.retention * dynamics.start_k
        parameters[f"{name}_loss_k"] = -dynamics.drift_k - left_k - dynamics.heating_k_kw * activated_kw
    return parameters
