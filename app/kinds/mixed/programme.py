"""One programme for several pools. Each keeps its own limits, and only their sum meets the market.

A member's block works on its own mean device, and the sum on the portfolio's. An activation is added to the
sum, so it goes to whichever members deliver it cheapest, rebound included.
"""

import threading
from dataclasses import dataclass, replace
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np
import pyomo.environ as pyo

from app.core.arrays import Floats
from app.kinds.relay import programme as thermal
from app.kinds.sg_ready import programme as storage
from app.kinds.water_heater import programme as battery
from app.planning.solver import Basis, KeptModel

MemberProblem = thermal.HeatingProblem | storage.StorageProblem | battery.BatteryProblem
MemberPlan = thermal.HeatingPlan | storage.StoragePlan | battery.BatteryPlan

_PROGRAMMES: dict[type, ModuleType] = {
    thermal.HeatingProblem: thermal,
    storage.StorageProblem: storage,
    battery.BatteryProblem: battery,
}


@dataclass(frozen=True)
class PortfolioProblem:
    """Arrays hold one value a step."""

    members: tuple[MemberProblem, ...]  # with no purchase and no activation; their own price is not read
    weights: Floats  # each member's share of the devices
    step_h: Floats
    min_kw: Floats
    max_kw: Floats
    ramp_kw: float
    slack_price: float  # of a kWh that no member can follow
    price: Floats  # 1 is a typical price
    purchased_kw: Floats
    deviation_price: Floats
    activated_kw: Floats  # used on top of the plan's power


@dataclass(frozen=True)
class PortfolioPlan:
    power_kw: Floats
    members: tuple[MemberPlan, ...]  # their power includes their part of the activation
    cost: float
    basis: Basis


def build_model(steps: int, programmes: tuple[ModuleType, ...]) -> Any:
    """Every changing number is a bare parameter, as `KeptModel` needs."""
    m = pyo.ConcreteModel()
    m.steps, m.members = pyo.RangeSet(0, steps - 1), pyo.RangeSet(0, len(programmes) - 1)
    for names, sets in (
        ("min_kw max_kw purchased_kw activated_kw power_cost excess_cost slack_cost", [m.steps]),
        ("weight", [m.members]),
        ("ramp_kw fall_kw", []),
    ):
        for name in names.split():
            m.add_component(name, pyo.Param(*sets, mutable=True, initialize=1.0))
    m.power_kw = pyo.Var(m.steps, bounds=lambda _, k: (m.min_kw[k], m.max_kw[k]))
    m.excess_kw, m.over_kw, m.under_kw = (pyo.Var(m.steps, bounds=(0, None)) for _ in range(3))
    m.member = pyo.Block(m.members)
    cost = sum(
        m.power_cost[k] * m.power_kw[k]
        + m.excess_cost[k] * m.excess_kw[k]
        + m.slack_cost[k] * (m.over_kw[k] + m.under_kw[k])
        for k in m.steps
    )
    for j, programme in enumerate(programmes):
        block = programme.build_model(steps, m.member[j])
        cost += block.cost.expr
        block.del_component("cost")
        block.del_component("excess")

    def balance(_: Any, k: int) -> Any:
        drawn_kw = sum(m.weight[j] * m.member[j].power_kw[k] for j in m.members)
        return drawn_kw + m.under_kw[k] - m.over_kw[k] - m.power_kw[k] == m.activated_kw[k]

    def ramp(_: Any, k: int) -> Any:
        return (m.fall_kw, m.power_kw[k] - m.power_kw[k - 1], m.ramp_kw) if k else pyo.Constraint.Skip

    def excess(_: Any, k: int) -> Any:
        return m.power_kw[k] - m.excess_kw[k] <= m.purchased_kw[k]

    for rule in (balance, ramp, excess):
        m.add_component(rule.__name__, pyo.Constraint(m.steps, rule=rule))
    m.cost = pyo.Objective(expr=cost)
    return m


def parameters_of(problem: PortfolioProblem) -> dict[str, Floats | float]:
    parameters: dict[str, Floats | float] = {
        "min_kw": problem.min_kw,
        "max_kw": problem.max_kw,
        "ramp_kw": problem.ramp_kw,
        "fall_kw": -problem.ramp_kw,
        "weight": problem.weights,
        "purchased_kw": problem.purchased_kw,
        "activated_kw": problem.activated_kw,
        # The members pay for the energy. |power - purchased| is 2 * excess - power, and a constant.
        "power_cost": -problem.step_h * problem.deviation_price,
        "excess_cost": problem.step_h * 2 * problem.deviation_price,
        "slack_cost": problem.step_h * problem.slack_price,
    }
    for j, (member, weight) in enumerate(zip(problem.members, problem.weights, strict=True)):
        for name, values in (
            _PROGRAMMES[type(member)].parameters_of(replace(member, price=problem.price)).items()
        ):
            parameters[f"member[{j}].{name}"] = weight * values if name.endswith("_cost") else values
    return parameters


_SOLVING = threading.Lock()


@cache
def _kept_model(steps: int, programmes: tuple[ModuleType, ...]) -> KeptModel:
    return KeptModel(build_model(steps, programmes))


def plan_portfolio(problem: PortfolioProblem, limit_s: float, start: Basis | None = None) -> PortfolioPlan:
    """Return the cheapest plan, or raise `SolveError`. The basis of a like problem speeds it up."""
    programmes = tuple(_PROGRAMMES[type(member)] for member in problem.members)
    with _SOLVING:
        kept = _kept_model(len(problem.step_h), programmes)
        cost = kept.solve_with(parameters_of(problem), limit_s, start)
        members = tuple(each.plan_of(kept, np.nan, f"member[{j}].") for j, each in enumerate(programmes))
        return PortfolioPlan(kept.solution("power_kw"), members, cost, kept.basis())
