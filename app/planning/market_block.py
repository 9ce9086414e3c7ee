"""The part of a linear programme that meets the market, which every kind's programme shares.

With p the power in kW, h a step's length in hours, and prices as multiples of a typical price:

    min_kw[k] <= p[k] <= max_kw[k]
    -ramp_kw <= p[k] - p[k-1] <= ramp_kw
    cost = sum of h[k] (price[k] p[k] + deviation_price[k] |p[k] - purchased_kw[k]|)

The first line and the cost are eqs. 4, 8 and 9 of Biegel et al. 2013. The ramp limit is ours.
"""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np
import pyomo.environ as pyo

from app.core.arrays import Floats
from app.planning.solver import Basis, KeptModel, Parameters

Plan = TypeVar("Plan", covariant=True)

_solving = threading.Lock()
_kept_models: dict[Hashable, KeptModel] = {}


@dataclass(frozen=True, kw_only=True)
class MarketProblem(ABC, Generic[Plan]):
    """A programme for a pool's mean device, which keeps it well scaled. Arrays hold one value a step."""

    step_h: Floats
    min_kw: Floats
    max_kw: Floats
    ramp_kw: float
    previous_kw: float = np.nan  # the power before the first step; NaN if there is nothing to ramp from
    slack_price: float  # of each kWh, or kelvin-hour, by which a soft limit is broken
    price: Floats  # 1 is a typical price
    purchased_kw: Floats
    deviation_price: Floats  # added on each kWh more or less than purchased
    activated_kw: Floats  # used on top of the plan's power

    @abstractmethod
    def build(self, model: Any, /) -> None:
        """Add the variables, the constraints and the objective `cost` to a Pyomo block.

        Start with `add_power`. Every changing number must be a bare parameter, as `KeptModel` needs.
        """

    @abstractmethod
    def parameters(self) -> Parameters:
        """Return the parameters' values by name, with `market_parameters`. Those of costs end in `_cost`."""

    @abstractmethod
    def plan_of(self, kept: KeptModel, cost: float, prefix: str = "") -> Plan:
        """Read the solved plan. In a larger model, the variables' names start with `prefix`."""

    @property
    def shape(self) -> Hashable:
        """Problems of one shape share a compiled model."""
        return type(self), len(self.step_h)

    @cached_property
    def tilted_price(self) -> Floats:
        """Among equal prices the later step wins by a hair, so that the optimum is unique."""
        return self.price + 1e-3 - 1e-6 * np.arange(len(self.price))

    @property
    def activation_cost(self) -> float:
        """The cost of the activated energy, which the objective leaves out."""
        return float(self.price * self.step_h @ self.activated_kw)

    def market_parameters(self, price: Floats | float) -> Parameters:
        min_kw, max_kw = reachable_kw(self.min_kw, self.max_kw, self.ramp_kw, self.previous_kw)
        return {
            "min_kw": min_kw,
            "max_kw": max_kw,
            "ramp_kw": self.ramp_kw,
            "fall_kw": -self.ramp_kw,
            "purchased_kw": self.purchased_kw,
            # |power - purchased| is 2 * excess - power, and a constant.
            "energy_cost": self.step_h * (price - self.deviation_price),
            "excess_cost": self.step_h * 2 * self.deviation_price,
            "slack_cost": self.step_h * self.slack_price,
        }

    def solve(self, limit_s: float, start: Basis | None = None) -> Plan:
        """Return the cheapest plan, or raise `SolveError`. The basis of a like problem speeds it up."""
        with _solving:
            if (kept := _kept_models.get(self.shape)) is None:
                self.build(model := pyo.ConcreteModel())
                kept = _kept_models[self.shape] = KeptModel(model)
            return self.plan_of(
                kept, kept.solve_with(self.parameters(), limit_s, start) + self.activation_cost
            )


def reachable_kw(min_kw: Floats, max_kw: Floats, ramp_kw: float, previous_kw: float) -> tuple[Floats, Floats]:
    """Return hard limits that give way to the ramp, so that they cannot contradict it."""
    cap_kw = float(max_kw.max())
    low, high = (0.0, cap_kw) if np.isnan(previous_kw) else (min(previous_kw, cap_kw),) * 2
    bounds = []
    for least_kw, most_kw in zip(min_kw.tolist(), max_kw.tolist(), strict=True):
        low = min(max(min(least_kw, most_kw), low - ramp_kw), high + ramp_kw)
        high = max(min(most_kw, high + ramp_kw), low)
        bounds.append((low, high))
    return np.array(bounds)[:, 0], np.array(bounds)[:, 1]


def add_parameters(model: Any, names: str, *sets: Any) -> None:
    for name in names.split():
        model.add_component(name, pyo.Param(*sets, mutable=True, initialize=1.0))


def add_non_negative(model: Any, names: str) -> None:
    for name in names.split():
        model.add_component(name, pyo.Var(model.steps, bounds=(0, None)))


def add_each_step(model: Any, *rules: Callable[[Any, int], Any]) -> None:
    """Add a constraint for each rule, under its name. Their order decides among equal optima."""
    for rule in rules:
        model.add_component(rule.__name__, pyo.Constraint(model.steps, rule=rule))


def add_power(model: Any, steps: int) -> None:
    """Add the steps, the market's parameters and `power_kw`. A kind adds `excess_kw`, `ramp` and `excess`."""
    model.steps = pyo.RangeSet(0, steps - 1)
    add_parameters(model, "min_kw max_kw purchased_kw energy_cost excess_cost slack_cost", model.steps)
    add_parameters(model, "ramp_kw fall_kw")
    model.power_kw = pyo.Var(model.steps, bounds=lambda m, k: (m.min_kw[k], m.max_kw[k]))


def ramp(m: Any, k: int) -> Any:
    """The first step's bounds hold the ramp from the power before it."""
    return (m.fall_kw, m.power_kw[k] - m.power_kw[k - 1], m.ramp_kw) if k else pyo.Constraint.Skip


def excess(m: Any, k: int) -> Any:
    """`excess_kw` is the power beyond the purchase."""
    return m.power_kw[k] - m.excess_kw[k] <= m.purchased_kw[k]


def market_cost(m: Any, *slacks: Any) -> Any:
    """Return the cost of the energy, of deviating from the purchase, and of these slack variables."""
    return sum(
        m.energy_cost[k] * m.power_kw[k]
        + m.excess_cost[k] * m.excess_kw[k]
        + m.slack_cost[k] * sum(slack[k] for slack in slacks)
        for k in m.steps
    )
