"""The least that a kind needs: heat pumps that take turns to run. docs/contributing.md walks through it."""

from dataclasses import dataclass
from enum import IntEnum
from functools import partial

import numpy as np
import pyomo.environ as pyo

from app.core.arrays import Floats
from app.core.devices import Command
from app.core.memory import Memory
from app.core.records import Fit
from app.core.rollup import Channel
from app.core.stored_memory import Layout
from app.core.timegrid import DAY_S, QUARTER_S, SLOT_S
from app.dispatch import period, reasons, signals, telemetry
from app.kinds.kind import Kind, Words
from app.planning import market_block
from app.planning.planner import Solution, on_terms
from app.planning.solver import Basis

BLOCKED, RELEASED = range(2)
LEVELS = signals.Levels(np.array([Command.BLOCK, Command.RELEASE], np.int16), rest=BLOCKED, free=RELEASED)


class ToyChannel(IntEnum):
    BLOCKED_H = len(Channel)


# The model: one device's mean power.


def prior_model(pool):
    return {"demand_kw": 0.4 * pool.mean_rated_kw}


def demand_kw(pool, situation):
    return (situation.model or prior_model(pool))["demand_kw"]


def fit(pool, situation, now_s):
    measured_kw = situation.history.measured_kw(now_s - DAY_S, now_s) / len(pool.devices)
    if len(measured_kw := measured_kw[~np.isnan(measured_kw)]) < 48:
        return None
    in_use_rmse_kw = float(np.sqrt(np.mean((measured_kw - demand_kw(pool, situation)) ** 2)))
    parameters = {"demand_kw": float(measured_kw.mean())}
    return Fit(parameters, float(measured_kw.std()), in_use_rmse_kw, len(measured_kw) // 4, True, "kw")


def baseline_kw(pool, memory, situation, start_s, end_s):
    return np.full((end_s - start_s) // QUARTER_S, demand_kw(pool, situation) * len(pool.devices))


# The programme: the demand may come at any time, within the power's bounds.


@dataclass(frozen=True)
class ToyPlan:
    power_kw: Floats
    cost: float
    basis: Basis


@dataclass(frozen=True)
class ToyProblem(market_block.MarketProblem):
    demand_kw: float

    def build(self, m):
        market_block.add_power(m, len(self.step_h))
        market_block.add_parameters(m, "step_h", m.steps)
        market_block.add_parameters(m, "demand_kwh")
        market_block.add_non_negative(m, "excess_kw short_kw")
        market_block.add_each_step(m, market_block.ramp, market_block.excess)
        m.demand = pyo.Constraint(
            expr=sum(m.step_h[k] * m.power_kw[k] + m.short_kw[k] for k in m.steps) >= m.demand_kwh
        )
        m.cost = pyo.Objective(expr=market_block.market_cost(m, m.short_kw))

    def parameters(self):
        demand_kwh = float(self.step_h @ (self.demand_kw - self.activated_kw))
        return self.market_parameters(self.tilted_price) | {"step_h": self.step_h, "demand_kwh": demand_kwh}

    def plan_of(self, kept, cost, prefix=""):
        return ToyPlan(kept.solution(f"{prefix}power_kw"), cost, kept.basis())


class ToyPlanner:
    def __init__(self, pool, memory, situation, outlook, now_s):
        self.count, self.typical_eur_mwh = len(pool.devices), outlook.typical_eur_mwh
        own_kw, zero = demand_kw(pool, situation), np.zeros(len(outlook.horizon.step_h))
        self.problem = ToyProblem(
            demand_kw=own_kw,
            step_h=outlook.horizon.step_h,
            min_kw=zero + 0.5 * own_kw,
            max_kw=zero + 1.2 * own_kw,
            ramp_kw=pool.ramp_limit_kw / self.count,
            slack_price=100.0,
            **dict.fromkeys(("price", "purchased_kw", "deviation_price", "activated_kw"), zero),
        )
        self.baseline_kw = zero + own_kw * self.count
        self.bounds_kw = self.problem.min_kw * self.count, self.problem.max_kw * self.count

    def priced(self, terms):
        return on_terms(self.problem, terms, self.count, self.typical_eur_mwh)

    def plan(self, terms, near=None):
        plan = self.priced(terms).solve(limit_s=10.0)
        return Solution(
            plan.power_kw * self.count, plan.cost * self.count * self.typical_eur_mwh / 1000, plan
        )

    def flexibility_kw(self, solution, first_step, steps):
        held = slice(first_step, first_step + steps)
        least_kw, most_kw = (bound_kw[held] - solution.scheduled_kw[held] for bound_kw in self.bounds_kw)
        return (-least_kw).clip(0), most_kw.clip(0)

    firm_flexibility_kw = flexibility_kw


# The dispatcher: the coldest houses run, as many as the target has power for.


def new_memory(pool):
    count = len(pool.devices)
    devices = signals.new_signals(LEVELS, count, 0)
    memory = Memory(devices, period.new_ticks() | {"aimed_kw": np.full(24, np.nan)})
    return reasons.with_reasons(telemetry.with_latest(memory, count), count)


def observe(pool, memory, readings):
    return telemetry.take_in(memory, pool.devices, telemetry.in_time_order(readings))[0]


def used_kw(memory, start_s, slot_s):
    return float(memory.pool["aimed_kw"][slot_s // SLOT_S % 24])


def decide(pool, memory, target, counted, now_s, start_s):
    target_kw = target.power_kw(start_s, lambda _: np.nan)
    memory.pool["aimed_kw"][start_s // SLOT_S % 24] = target_kw
    coldest_first = np.argsort(memory.devices["indoor_c"])
    blocked = np.zeros(len(counted), bool)
    blocked[coldest_first] = np.cumsum(0.7 * pool.devices.rated_kw[coldest_first]) > target_kw
    blocked &= period.is_fresh(pool, memory, now_s)
    sent, level = memory.view(signals.Signals), np.where(blocked, BLOCKED, RELEASED)
    for device in np.flatnonzero(level != sent.level):
        signals.switch(LEVELS, sent, device, level[device], start_s)
    return {ToyChannel.BLOCKED_H: blocked.sum() * period.SLOT_H}


def dispatch(pool, memory, target, now_s):
    return period.dispatch(LEVELS, partial(decide, pool, memory, target), pool, memory, target, now_s)


TOY = Kind(
    name="toy",
    words=Words("Toys"),
    prior_model=prior_model,
    fit=fit,
    baseline_kw=baseline_kw,
    planner=ToyPlanner,
    new_memory=new_memory,
    observe=observe,
    layout=Layout(optional=telemetry.OPTIONAL_KEYS),
    dispatch=dispatch,
    channels=len(Channel) + len(ToyChannel),
    hardware="relay",
    used_kw=used_kw,
)
