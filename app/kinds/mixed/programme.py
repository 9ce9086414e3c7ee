"""One programme for several pools. Each keeps its own limits, and only their sum meets the market.

A member's block works on its own mean device, and the sum on the portfolio's. An activation is added to the
sum, so it goes to whichever members deliver it cheapest, rebound included.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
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

# A member's plan may be any dataclass that has `power_kw`.
MemberProblem = MarketProblem[Any]


@dataclass(frozen=True)
class MixedPlan:
    power_kw: Floats
    members: tuple[Any, ...]  # their plans, whose power includes their part of the activation
    cost: float
    basis: Basis


@dataclass(frozen=True)
class MixedProblem(MarketProblem[MixedPlan]):
    """The members pay for all the energy, so the sum pays only for deviations and for its slack."""

    members: tuple[MemberProblem, ...]  # with no purchase and no activation; their own price is not read
    weights: Floats  # each member's share of the devices

    @property
    def shape(self) -> Hashable:
        return tuple(member.shape for member in self.members)

    @property
    def activation_cost(self) -> float:
        return 0.0

    def build(self, m: Any) -> None:
        add_power(m, len(self.step_h))
        m.members = pyo.RangeSet(0, len(self.members) - 1)
        add_parameters(m, "activated_kw", m.steps)
        add_parameters(m, "weight", m.members)
        add_non_negative(m, "excess_kw over_kw under_kw")
        m.member = pyo.Block(m.members)
        cost = market_cost(m, m.over_kw, m.under_kw)
        for member, block in zip(self.members, m.member.values(), strict=True):
            member.build(block)
            cost += block.cost.expr
            block.del_component("cost")
            block.del_component("excess")

        def balance(_: Any, k: int) -> Any:
            """In kW, made soft: power + activated = sum of each member's weight times its power."""
            drawn_kw = sum(m.weight[j] * m.member[j].power_kw[k] for j in m.members)
            return drawn_kw + m.under_kw[k] - m.over_kw[k] - m.power_kw[k] == m.activated_kw[k]

        add_each_step(m, balance, ramp, excess)
        m.cost = pyo.Objective(expr=cost)

    def parameters(self) -> Parameters:
        parameters = self.market_parameters(0.0) | {"weight": self.weights, "activated_kw": self.activated_kw}
        for j, (member, weight) in enumerate(zip(self.members, self.weights, strict=True)):
            for name, values in replace(member, price=self.price).parameters().items():
                parameters[f"member[{j}].{name}"] = weight * values if name.endswith("_cost") else values
        return parameters

    def plan_of(self, kept: KeptModel, cost: float, prefix: str = "") -> MixedPlan:
        members = tuple(each.plan_of(kept, np.nan, f"member[{j}].") for j, each in enumerate(self.members))
        return MixedPlan(kept.solution("power_kw"), members, cost, kept.basis())
