"""The storage programme of Triebel 2017, eqs. 5.2, with one store for each signal (section 5.2).

It works on the mean device, in kW and kWh. Energy that is used under a signal charges that signal's store,
less its loss, and the store then spares the thermostats as much. It does so at the pace of the demand, in a
quick, a middling and a slow part, which takes the place of eq. 5.2q.

Discharging is not a decision here, as it is in eq. 5.2o. So the pool's power is its demand, its losses and
one net change of its stores, and no price can pay it to charge and discharge at once.
"""

import threading
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pyomo.environ as pyo

from app.core.arrays import Floats
from app.planning.solver import Basis, KeptModel

# The rows of `signal_kw`. A block's store is a debt: heat that the thermostats will make up for.
BLOCK, FIRST, SECOND = 0, 1, 2
PACES = 3
# The signal of each part of the stores, and its pace.
PART_SIGNAL = np.array([BLOCK, *[FIRST] * PACES, *[SECOND] * PACES])
PART_PACE = np.array([0, *range(PACES), *range(PACES)])
PART_SIGN = np.where(PART_SIGNAL == BLOCK, -1.0, 1.0)
_WITHIN = np.array([PART_SIGNAL == BLOCK, PART_SIGNAL == FIRST, PART_SIGNAL != BLOCK])  # each size


@dataclass(frozen=True)
class StorageProblem:
    """Arrays hold one value a step. Some have a row for each signal, or for each part of the stores."""

    step_h: Floats
    demand_kw: Floats
    min_kw: Floats
    max_kw: Floats
    ramp_kw: float
    trim_kw: Floats  # kept under the first signal, so that the dispatcher has something to take away
    intake_kw: Floats  # the most that empty stores take
    heater_kw: Floats  # that can be added under the second signal
    heater_share: float  # of a heater's power, which a heat pump would have needed for the same heat
    size_kwh: Floats  # of the debt, of the first store, and of the first and the second together
    start_kwh: Floats  # a part
    share: Floats  # a part: what it gets of its signal's energy. A signal's shares add up to its η.
    pace_h: Floats  # a part: the share of it that is given up in an hour
    signal_price: Floats  # of a kWh under each signal
    slack_price: float  # of a kWh that the devices would not follow
    price: Floats  # 1 is a typical price
    purchased_kw: Floats
    deviation_price: Floats
    activated_kw: Floats  # used on top of the plan's power

    @property
    def retention(self) -> Floats:
        return np.exp(-self.pace_h * self.step_h)

    @property
    def kept_h(self) -> Floats:
        """The kWh in each part at a step's end, for each kW under its signal."""
        return self.share * (1 - self.retention) / self.pace_h


@dataclass(frozen=True)
class StoragePlan:
    power_kw: Floats
    signal_kw: Floats
    stored_kwh: Floats  # each part, at each step's end
    cost: float
    basis: Basis


def build_model(steps: int, model: Any = None) -> Any:
    """Every changing number is a bare parameter, as `KeptModel` needs. `model` is a block to build in."""
    model = pyo.ConcreteModel() if model is None else model
    model.steps = pyo.RangeSet(0, steps - 1)
    model.signals, model.parts = pyo.RangeSet(BLOCK, SECOND), pyo.RangeSet(0, len(PART_SIGNAL) - 1)

    def add_parameters(names: str, *sets: Any) -> None:
        for name in names.split():
            model.add_component(name, pyo.Param(*sets, mutable=True, initialize=1.0))

    add_parameters("demand_kw min_kw max_kw purchased_kw intake_kw intake_fall most_heater_kw", model.steps)
    add_parameters("energy_cost excess_cost slack_cost heater_use", model.steps)
    add_parameters("size_kwh least_kw use signal_cost", model.signals, model.steps)
    add_parameters("retention kept_h start_kwh spared_h heater_kept_h", model.parts, model.steps)
    add_parameters("ramp_kw fall_kw")

    model.power_kw = pyo.Var(model.steps, bounds=lambda m, k: (m.min_kw[k], m.max_kw[k]))
    model.heater_kw = pyo.Var(model.steps, bounds=lambda m, k: (0, m.most_heater_kw[k]))
    for name in ("excess_kw", "over_kw", "under_kw"):
        model.add_component(name, pyo.Var(model.steps, bounds=(0, None)))
    model.signal_kw = pyo.Var(model.signals, model.steps, bounds=lambda m, s, k: (m.least_kw[s, k], None))
    model.stored_kwh = pyo.Var(model.parts, model.steps)
    _define_stores(model)
    _define_power(model)
    model.cost = pyo.Objective(
        expr=sum(
            model.energy_cost[k] * model.power_kw[k]
            + model.excess_cost[k] * model.excess_kw[k]
            + model.slack_cost[k] * (model.over_kw[k] + model.under_kw[k])
            + sum(model.signal_cost[s, k] * model.signal_kw[s, k] for s in model.signals)
            for k in model.steps
        )
    )
    return model


def _define_stores(model: Any) -> None:
    def dynamics(m: Any, j: int, k: int) -> Any:
        """Eq. 5.2o."""
        gained_kwh = m.kept_h[j, k] * m.signal_kw[int(PART_SIGNAL[j]), k]
        if PART_SIGNAL[j] == SECOND:
            gained_kwh += m.heater_kept_h[j, k] * m.heater_kw[k]
        left_kwh = m.retention[j, k] * m.stored_kwh[j, k - 1] if k else 0
        return left_kwh + gained_kwh - m.stored_kwh[j, k] == m.start_kwh[j, k]

    def size(m: Any, s: int, k: int) -> Any:
        """Eq. 5.2e."""
        return sum(m.stored_kwh[j, k] for j in m.parts if _WITHIN[s, j]) <= m.size_kwh[s, k]

    model.dynamics = pyo.Constraint(model.parts, model.steps, rule=dynamics)
    model.size = pyo.Constraint(model.signals, model.steps, rule=size)


def _define_power(model: Any) -> None:
    def balance(m: Any, k: int) -> Any:
        """Eq. 5.2p."""
        used_kw = sum(m.use[s, k] * m.signal_kw[s, k] for s in m.signals) + m.heater_use[k] * m.heater_kw[k]
        spared_kw = sum(m.spared_h[j, k] * m.stored_kwh[j, k - 1] for j in m.parts) if k else 0
        return m.power_kw[k] + used_kw + spared_kw + m.under_kw[k] - m.over_kw[k] == m.demand_kw[k]

    def intake(m: Any, k: int) -> Any:
        """Eq. 5.2l."""
        fall_kw = sum(m.intake_fall[k] * m.stored_kwh[j, k] for j in m.parts if PART_SIGNAL[j] != BLOCK)
        return m.signal_kw[FIRST, k] + m.signal_kw[SECOND, k] + fall_kw <= m.intake_kw[k]

    def heater(m: Any, k: int) -> Any:
        return m.heater_kw[k] - m.signal_kw[SECOND, k] <= 0

    def ramp(m: Any, k: int) -> Any:
        return (m.fall_kw, m.power_kw[k] - m.power_kw[k - 1], m.ramp_kw) if k else pyo.Constraint.Skip

    def excess(m: Any, k: int) -> Any:
        return m.power_kw[k] - m.excess_kw[k] <= m.purchased_kw[k]

    for rule in (balance, intake, heater, ramp, excess):
        model.add_component(rule.__name__, pyo.Constraint(model.steps, rule=rule))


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


def parameters_of(problem: StorageProblem) -> dict[str, Floats | float]:
    step_h, steps = problem.step_h, np.arange(len(problem.step_h))
    retention, kept_h, use = problem.retention, problem.kept_h, net_use(problem)
    spared_h = PART_SIGN[:, None] * (1 - retention) / step_h
    # A store that is too full to begin with may stay so for as long as it takes to drain.
    least_kwh = 1.01 * _WITHIN @ left_alone_kwh(problem, problem.start_kwh) + 1e-3
    size_kwh = np.maximum(problem.size_kwh, least_kwh)
    intake_fall = 0.5 * problem.intake_kw / size_kwh[SECOND]
    # Among equal prices the later hour wins by a hair, so that the optimum is unique.
    price = problem.price + 1e-3 - 1e-6 * steps
    return {
        "demand_kw": problem.demand_kw
        - problem.activated_kw
        - (steps == 0) * (spared_h[:, 0] @ problem.start_kwh),
        "min_kw": problem.min_kw,
        "max_kw": problem.max_kw,
        "ramp_kw": problem.ramp_kw,
        "fall_kw": -problem.ramp_kw,
        "purchased_kw": problem.purchased_kw,
        "intake_kw": problem.intake_kw + problem.trim_kw + 1e-3,
        "intake_fall": intake_fall,
        "most_heater_kw": problem.heater_kw,
        "heater_use": -1 - problem.heater_share * (use[SECOND] - 1),
        "heater_kept_h": problem.heater_share * kept_h.ravel(),
        # |power - purchased| is 2 * excess - power, and a constant.
        "energy_cost": step_h * (price - problem.deviation_price),
        "excess_cost": step_h * 2 * problem.deviation_price,
        "slack_cost": step_h * problem.slack_price,
        "signal_cost": np.outer(problem.signal_price, step_h).ravel(),
        "size_kwh": size_kwh.ravel(),
        "least_kw": np.outer([0, 1, 0], problem.trim_kw).ravel(),
        "use": (use * [[1], [-1], [-1]]).ravel(),
        "retention": retention.ravel(),
        "kept_h": kept_h.ravel(),
        "start_kwh": -(retention * np.outer(problem.start_kwh, steps == 0)).ravel(),
        "spared_h": spared_h.ravel(),
    }


def plan_of(kept: KeptModel, cost: float, prefix: str = "") -> StoragePlan:
    power_kw = kept.solution(f"{prefix}power_kw")
    signal_kw, stored_kwh = (
        kept.solution(f"{prefix}{name}").reshape(-1, len(power_kw)) for name in ("signal_kw", "stored_kwh")
    )
    return StoragePlan(power_kw, signal_kw, stored_kwh, cost, kept.basis())


_SOLVING = threading.Lock()


@cache
def _kept_model(steps: int) -> KeptModel:
    return KeptModel(build_model(steps))


def plan_storage(problem: StorageProblem, limit_s: float, near: StoragePlan | None = None) -> StoragePlan:
    """Return the cheapest plan, or raise `SolveError`. The plan of a like problem speeds it up."""
    with _SOLVING:
        kept = _kept_model(len(problem.step_h))
        cost = kept.solve_with(parameters_of(problem), limit_s, near.basis if near else None)
        return plan_of(kept, cost + float(problem.price * problem.step_h @ problem.activated_kw))
