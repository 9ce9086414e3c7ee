"""The storage programme of Triebel 2017, eqs. 5.2, with one store for each signal (section 5.2).

It works on the mean device, in kW and kWh. Energy that is used under a signal charges that signal's store,
less its loss, and the store then spares the thermostats as much. It does so at the pace of the demand, in a
quick, a middling and a slow part, which takes the place of eq. 5.2q.

Discharging is not a decision here, as it is in eq. 5.2o. So the pool's power is its demand, its losses and
one net change of its stores, and no price can pay it to charge and discharge at once.
"""

from dataclasses import dataclass
from functools import cached_property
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

# The rows of `signal_kw`. A block's store is a debt: heat that the thermostats will make up for.
BLOCK, FIRST, SECOND = 0, 1, 2
PACES = 3
# The signal of each part of the stores, and its pace.
PART_SIGNAL = np.array([BLOCK, *[FIRST] * PACES, *[SECOND] * PACES])
PART_PACE = np.array([0, *range(PACES), *range(PACES)])
PART_SIGN = np.where(PART_SIGNAL == BLOCK, -1.0, 1.0)
_WITHIN = np.array([PART_SIGNAL == BLOCK, PART_SIGNAL == FIRST, PART_SIGNAL != BLOCK])  # each size
_MAX_POWER_FALL = 0.5  # full stores take this share less power than empty ones; tuned on back-tests


@dataclass(frozen=True)
class StoragePlan:
    power_kw: Floats
    signal_kw: Floats
    stored_kwh: Floats  # each part, at each step's end
    cost: float
    basis: Basis


@dataclass(frozen=True)
class StorageProblem(MarketProblem[StoragePlan]):
    """Some arrays have a row for each signal, or for each part of the stores."""

    demand_kw: Floats
    trim_kw: Floats  # kept under the first signal, so that the dispatcher has something to take away
    max_power_kw: Floats  # the most that empty stores take
    heater_kw: Floats  # that can be added under the second signal
    heater_share: float  # of a heater's power, which a heat pump would have needed for the same heat
    size_kwh: Floats  # of the debt, of the first store, and of the first and the second together
    start_kwh: Floats  # a part
    share: Floats  # a part: what it gets of its signal's energy. A signal's shares add up to its η.
    pace_h: Floats  # a part: the share of it that is given up in an hour
    signal_price: Floats  # of a kWh under each signal

    @cached_property
    def retention(self) -> Floats:
        return np.exp(-self.pace_h * self.step_h)

    @cached_property
    def kept_h(self) -> Floats:
        """The kWh in each part at a step's end, for each kW under its signal."""
        return self.share * (1 - self.retention) / self.pace_h

    def build(self, model: Any) -> None:
        _build(model, len(self.step_h))

    def parameters(self) -> Parameters:
        return _parameters(self)

    def plan_of(self, kept: KeptModel, cost: float, prefix: str = "") -> StoragePlan:
        power_kw, signal_kw, stored_kwh = (
            kept.solution(prefix + name).reshape(-1, len(self.step_h))
            for name in ("power_kw", "signal_kw", "stored_kwh")
        )
        return StoragePlan(power_kw[0], signal_kw, stored_kwh, cost, kept.basis())


def _build(m: Any, steps: int) -> None:
    add_power(m, steps)
    m.signals, m.parts = pyo.RangeSet(BLOCK, SECOND), pyo.RangeSet(0, len(PART_SIGNAL) - 1)
    add_parameters(m, "demand_kw max_power_kw max_power_fall most_heater_kw heater_use", m.steps)
    add_parameters(m, "size_kwh least_kw use signal_cost", m.signals, m.steps)
    add_parameters(m, "retention kept_h start_kwh spared_h heater_kept_h", m.parts, m.steps)
    m.heater_kw = pyo.Var(m.steps, bounds=lambda _, k: (0, m.most_heater_kw[k]))
    add_non_negative(m, "excess_kw over_kw under_kw")
    m.signal_kw = pyo.Var(m.signals, m.steps, bounds=lambda _, s, k: (m.least_kw[s, k], None))
    m.stored_kwh = pyo.Var(m.parts, m.steps)
    _define_stores(m)
    _define_power(m)
    signal_cost = sum(m.signal_cost[s, k] * m.signal_kw[s, k] for s in m.signals for k in m.steps)
    m.cost = pyo.Objective(expr=market_cost(m, m.over_kw, m.under_kw) + signal_cost)


def _define_stores(model: Any) -> None:
    def dynamics(m: Any, j: int, k: int) -> Any:
        """Eq. 5.2o, in kWh: stored[k] = retention stored[k-1] + kept_h (signal + heater_share heater)."""
        gained_kwh = m.kept_h[j, k] * m.signal_kw[int(PART_SIGNAL[j]), k]
        if PART_SIGNAL[j] == SECOND:
            gained_kwh += m.heater_kept_h[j, k] * m.heater_kw[k]
        left_kwh = m.retention[j, k] * m.stored_kwh[j, k - 1] if k else 0
        return left_kwh + gained_kwh - m.stored_kwh[j, k] == m.start_kwh[j, k]

    def size(m: Any, s: int, k: int) -> Any:
        """Eq. 5.2e, in kWh: the parts of a store add up to no more than its size."""
        return sum(m.stored_kwh[j, k] for j in m.parts if _WITHIN[s, j]) <= m.size_kwh[s, k]

    model.dynamics = pyo.Constraint(model.parts, model.steps, rule=dynamics)
    model.size = pyo.Constraint(model.signals, model.steps, rule=size)


def _define_power(model: Any) -> None:
    def balance(m: Any, k: int) -> Any:
        """Eq. 5.2p, made soft, in kW: power + activated = demand + net use of signals - what stores spare."""
        used_kw = sum(m.use[s, k] * m.signal_kw[s, k] for s in m.signals) + m.heater_use[k] * m.heater_kw[k]
        spared_kw = sum(m.spared_h[j, k] * m.stored_kwh[j, k - 1] for j in m.parts) if k else 0
        return m.power_kw[k] + used_kw + spared_kw + m.under_kw[k] - m.over_kw[k] == m.demand_kw[k]

    def max_power(m: Any, k: int) -> Any:
        """Eq. 5.2l, in kW: both signals <= max_power (1 - _MAX_POWER_FALL stored / size) + trim."""
        fall_kw = sum(m.max_power_fall[k] * m.stored_kwh[j, k] for j in m.parts if PART_SIGNAL[j] != BLOCK)
        return m.signal_kw[FIRST, k] + m.signal_kw[SECOND, k] + fall_kw <= m.max_power_kw[k]

    def heater(m: Any, k: int) -> Any:
        """Not in the thesis. In kW: the backup heaters add no more than runs under the second signal."""
        return m.heater_kw[k] - m.signal_kw[SECOND, k] <= 0

    add_each_step(model, balance, max_power, heater, ramp, excess)


def by_signal(by_part: Floats) -> Floats:
    return np.add.reduceat(by_part, [0, 1, 1 + PACES])


def left_alone_kwh(problem: StorageProblem, start_kwh: Floats, steps: slice = slice(None)) -> Floats:
    """Return each part at each step's end, with nothing under a signal but the trim."""
    gained_kwh = problem.kept_h[:, steps] * problem.trim_kw[steps] * (PART_SIGNAL == FIRST)[:, None]
    stored_kwh = np.empty(gained_kwh.shape)
    for k, retention in enumerate(problem.retention[:, steps].T):
        start_kwh = stored_kwh[:, k] = retention * start_kwh + gained_kwh[:, k]
    return stored_kwh


def net_use(problem: StorageProblem) -> Floats:
    """Return by how much a kW under each signal raises the step's power. Some is spared within the step."""
    return by_signal(problem.kept_h / problem.step_h - problem.share) + 1


def _parameters(problem: StorageProblem) -> Parameters:
    step_h, steps = problem.step_h, np.arange(len(problem.step_h))
    retention, kept_h, use = problem.retention, problem.kept_h, net_use(problem)
    spared_h = PART_SIGN[:, None] * (1 - retention) / step_h
    # A store that is too full to begin with may stay so for as long as it takes to drain.
    # The small margins here and on the maximum power keep the programme feasible after rounding.
    least_kwh = 1.01 * _WITHIN @ left_alone_kwh(problem, problem.start_kwh) + 1e-3
    size_kwh = np.maximum(problem.size_kwh, least_kwh)
    max_power_fall = _MAX_POWER_FALL * problem.max_power_kw / size_kwh[SECOND]
    return problem.market_parameters(problem.tilted_price) | {
        "demand_kw": problem.demand_kw
        - problem.activated_kw
        - (steps == 0) * (spared_h[:, 0] @ problem.start_kwh),
        "max_power_kw": problem.max_power_kw + problem.trim_kw + 1e-3,
        "max_power_fall": max_power_fall,
        "most_heater_kw": problem.heater_kw,
        "heater_use": -1 - problem.heater_share * (use[SECOND] - 1),
        "heater_kept_h": problem.heater_share * kept_h.ravel(),
        "signal_cost": np.outer(problem.signal_price, step_h).ravel(),
        "size_kwh": size_kwh.ravel(),
        "least_kw": np.outer([0, 1, 0], problem.trim_kw).ravel(),
        "use": (use * [[1], [-1], [-1]]).ravel(),
        "retention": retention.ravel(),
        "kept_h": kept_h.ravel(),
        "start_kwh": -(retention * np.outer(problem.start_kwh, steps == 0)).ravel(),
        "spared_h": spared_h.ravel(),
    }
