"""An SG-Ready pool's planning problem: from its model, stored heat and outlook to the storage programme."""

from dataclasses import dataclass, replace

import numpy as np

from app.core.arrays import Floats
from app.core.memory import Memory
from app.core.pool import Pool
from app.core.records import Situation
from app.core.timegrid import QUARTER_S
from app.core.trades import Direction
from app.dispatch.delivery_margin import MARGIN_DEVIATIONS
from app.kinds.outlook import Outlook
from app.kinds.sg_ready import state
from app.kinds.sg_ready.model import LEAST_DRAWN_SHARE, model_in_use, paces_h
from app.kinds.sg_ready.programme import (
    BLOCK,
    FIRST,
    PART_SIGN,
    PART_SIGNAL,
    SECOND,
    StoragePlan,
    StorageProblem,
    left_alone_kwh,
    net_use,
)
from app.kinds.sg_ready.stores import HEATER_SHARE
from app.planning.planner import Solution, Terms, offered_kw, on_terms

_SIDES = (Direction.UP, Direction.DOWN)
# The constants of this module were tuned on back-tests of the simulated fleet.
_RUN_H = 0.3
_LIKELY_SHARE, _LIKELY_SHARE_OF_PRIOR = 0.75, 0.5  # of the modelled flexibility
_LEAST_BID = 1.0  # in standard deviations of the pool's power; a smaller bid is lost in the noise
# In mild weather and at a low duty cycle, activations would add about 50 % to the compressor starts.
_MILD_C, _LEAST_BUSY_DUTY = 8.0, 0.2
_SPARING_PRICE = 3.0  # of a kWh under a signal, in typical prices
_SURE_HEATER_SHARE = 0.3  # of the rated power that the compressors leave

# These were tuned on back-tests of the simulated fleet.
_TRIM_DEVIATIONS = 0.72  # planned under a signal to correct errors, in standard deviations of hourly power
_FORECAST_ERROR = 0.17  # the demand forecast's relative standard deviation
# What a kWh under a block, the first and the second signal must gain, in typical prices. Blocks are few,
# and signals cost starts.
_SIGNAL_PRICES = (3.0, 0.03, 0.04)
# The share of the modelled flexibility, up and down, that is bid. Up depends on when runs end.
_FIRM_SHARES = (0.5, 0.75)


@dataclass(frozen=True)
class SgReadyPlanner:
    """The mean device's programme at one moment, scaled to the pool."""

    problem: StorageProblem
    devices: int
    typical_eur_mwh: float
    limit_s: float
    likely_share: float  # the share of the flexibility that an activation is expected to deliver
    firm_shares: tuple[float, float]  # the share that is bid, for less power and for more
    starts_seldom: bool
    running_kw: Floats  # of a device that runs
    offered_kw: dict[Direction, Floats]  # by the standing bids, in each step

    @property
    def baseline_kw(self) -> Floats:
        return np.minimum(self.problem.demand_kw, self.problem.max_kw) * self.devices

    @property
    def bounds_kw(self) -> tuple[Floats, Floats]:
        """In the first hour the stores' content limits the power too."""
        problem = self.problem
        least_kw, most_kw = problem.min_kw.copy(), problem.max_kw.copy()
        steps = int((np.cumsum(problem.step_h) <= 1.0).sum())
        least_kw[:steps], most_kw[:steps] = self._extremes_kw(problem.start_kwh, slice(0, steps))
        return np.minimum(least_kw, most_kw) * self.devices, most_kw * self.devices

    def priced(self, terms: Terms) -> StorageProblem:
        return on_terms(self.problem, terms, self.devices, self.typical_eur_mwh)

    def spared(self) -> "SgReadyPlanner":
        """Return a planner that avoids signals while the pumps start seldom, so other kinds do the work."""
        signal_price = np.maximum(self.problem.signal_price, _SPARING_PRICE * self.starts_seldom)
        return replace(self, problem=replace(self.problem, signal_price=signal_price))

    def plan(self, terms: Terms, near: Solution | None = None) -> Solution:
        problem = self.priced(terms)
        plan = problem.solve(self.limit_s, near.detail[0].basis if near else None)
        cost_eur = plan.cost * self.devices * self.typical_eur_mwh / 1000
        return Solution(plan.power_kw * self.devices, cost_eur, (plan, problem.activated_kw))

    def flexibility_kw(self, solution: Solution, first_step: int, steps: int) -> tuple[Floats, Floats]:
        """Return the likely flexibility. Unlike a bid it counts the backup heaters, which dispatch uses."""
        less_kw, more_kw = self._modelled_flexibility_kw(solution, first_step, steps, heaters=True)
        return self.likely_share * less_kw, self.likely_share * more_kw

    def firm_flexibility_kw(self, solution: Solution, first_step: int, steps: int) -> tuple[Floats, Floats]:
        """Return the flexibility to bid, less a share for the model's error and the over-delivery margin."""
        held, firm_kw = slice(first_step, first_step + steps), []
        power_kw = solution.scheduled_kw[held] + self.devices * solution.detail[1][held]
        both_ways_kw = self._modelled_flexibility_kw(solution, first_step, steps, heaters=False)
        for direction, share, flexibility_kw in zip(_SIDES, self.firm_shares, both_ways_kw, strict=True):
            highest_kw = np.maximum(power_kw, power_kw + direction.sign * share * flexibility_kw).clip(0)
            standard_deviation_kw = np.sqrt(highest_kw * self.running_kw[held])
            left_kw = share * flexibility_kw - MARGIN_DEVIATIONS * standard_deviation_kw
            firm_kw.append(np.where(left_kw >= _LEAST_BID * standard_deviation_kw, left_kw, 0.0))
        return firm_kw[0], firm_kw[1]

    def _modelled_flexibility_kw(
        self, solution: Solution, first_step: int, steps: int, *, heaters: bool
    ) -> tuple[Floats, Floats]:
        """Return the flexibility left if all earlier bids are activated, which matters for small stores."""
        plan: StoragePlan = solution.detail[0]
        problem, held, activated = self.problem, slice(first_step, first_step + steps), solution.detail[1]
        start_kwh = plan.stored_kwh[:, first_step - 1] if first_step else problem.start_kwh
        power_kw, step_h = (plan.power_kw + activated)[held], problem.step_h[held]
        both_ways_kw = []
        for side, direction in enumerate(_SIDES):
            untaken_kw = np.maximum(self.offered_kw[direction] - direction.sign * activated, 0.0)
            at_risk_kwh = float(untaken_kw[:first_step] @ problem.step_h[:first_step])
            worst_kwh = _moved(start_kwh, problem.share[:, first_step], direction.sign * at_risk_kwh)
            beyond_kw = direction.sign * (
                self._extremes_kw(worst_kwh, held, heaters=heaters)[side] - power_kw
            )
            held_kw = np.min(np.cumsum(beyond_kw * step_h) / np.cumsum(step_h))
            limit_kw = problem.max_kw[held] if direction is Direction.DOWN else problem.min_kw[held]
            flexibility_kw = np.minimum(held_kw, direction.sign * (limit_kw - power_kw)).clip(0)
            both_ways_kw.append(self.devices * flexibility_kw)
        return both_ways_kw[0], both_ways_kw[1]

    def _extremes_kw(
        self, start_kwh: Floats, steps: slice, *, heaters: bool = False
    ) -> tuple[Floats, Floats]:
        """Return the least and the most power that can be held through these steps, with no block."""
        problem = self.problem
        step_h, use = problem.step_h[steps], net_use(problem)[FIRST, steps]
        left_kwh = left_alone_kwh(problem, start_kwh, steps)
        before_kwh = np.column_stack([start_kwh, left_kwh[:, :-1]])
        spared_kw = PART_SIGN @ (before_kwh * (1 - problem.retention[:, steps])) / step_h
        least_kw = problem.demand_kw[steps] - spared_kw + use * problem.trim_kw[steps]
        # Spread the free storage over the steps, and take the charging limit at the fill that this gives.
        size_kwh, stored_kwh = problem.size_kwh[SECOND, steps], left_kwh[1:].sum(axis=0)
        flexibility_kw = np.min((size_kwh - stored_kwh) / np.cumsum(step_h))
        fill = np.clip(
            (stored_kwh + max(flexibility_kw, 0.0) * np.cumsum(step_h)) / (size_kwh + 1e-6), 0.0, 1.0
        )
        max_power_kw = (
            use * problem.max_power_kw[steps] * (1 - 0.5 * fill) + heaters * problem.heater_kw[steps]
        )
        most_kw = least_kw + np.minimum(flexibility_kw, max_power_kw).clip(0)
        limits_kw = problem.min_kw[steps], problem.max_kw[steps]
        return least_kw.clip(*limits_kw), most_kw.clip(*limits_kw)


def _moved(stored_kwh: Floats, share: Floats, change_kwh: float) -> Floats:
    """Return the stores after taking from each by its content, or adding as the first signal does."""
    if change_kwh > 0:
        return stored_kwh + change_kwh * share * (PART_SIGNAL == FIRST)
    lifted_kwh = stored_kwh * (PART_SIGNAL != BLOCK)
    return stored_kwh + lifted_kwh * max(change_kwh / (lifted_kwh.sum() + 1e-9), -1.0)


def planner(pool: Pool, memory: Memory, situation: Situation, outlook: Outlook, now_s: int) -> SgReadyPlanner:
    model, horizon, count = model_in_use(pool, situation), outlook.horizon, len(pool.devices)
    present, step_h = state.advance(pool, memory, model, situation, outlook, now_s), horizon.step_h
    demand_kw = horizon.mean(present.demand_kw)
    size_kwh = np.array([horizon.mean(row) for row in present.size_kwh])
    running_kw = horizon.mean(present.running_kw)
    heater_kw = np.full(len(step_h), _SURE_HEATER_SHARE * present.heater_kw)
    most_kw = np.maximum(running_kw + heater_kw, 1.2 * demand_kw)
    max_kw = np.minimum(pool.steady_cap_kw / count, most_kw)
    # Pumps run in whole cycles, so the pool's hourly power varies like a Poisson count of runs.
    scatter_kw = np.hypot(np.sqrt(demand_kw * running_kw * _RUN_H / count), _FORECAST_ERROR * demand_kw)
    unsteered_share = 1 - present.steered_share * (1 - LEAST_DRAWN_SHARE)
    dearest = float(np.abs(outlook.spot_eur_mwh + outlook.tariff_eur_mwh).max()) / outlook.typical_eur_mwh
    nothing = np.zeros(len(step_h))
    problem = StorageProblem(
        step_h=step_h,
        demand_kw=demand_kw,
        min_kw=np.minimum(unsteered_share * demand_kw, max_kw),
        max_kw=max_kw,
        ramp_kw=pool.ramp_limit_kw / count,
        previous_kw=situation.reference_kw.at(horizon.start_s - QUARTER_S) / count,
        trim_kw=_TRIM_DEVIATIONS * scatter_kw * present.steered_share,
        max_power_kw=running_kw * present.steered_share,
        heater_kw=heater_kw,
        heater_share=HEATER_SHARE,
        size_kwh=size_kwh,
        start_kwh=present.stored_kwh,
        share=np.array([horizon.mean(row) for row in present.shares]),
        pace_h=paces_h(pool, demand_kw),
        signal_price=np.array(_SIGNAL_PRICES),
        slack_price=5 * max(1.0, dearest),
        price=nothing,
        purchased_kw=nothing,
        deviation_price=nothing,
        activated_kw=nothing,
    )
    duty = np.average(demand_kw, weights=step_h) / np.average(running_kw, weights=step_h)
    outdoor_c = outlook.conditions_from(horizon.start_s).outdoor_c.mean()
    starts_seldom = bool(outdoor_c > _MILD_C and duty < _LEAST_BUSY_DUTY)
    return SgReadyPlanner(
        problem,
        count,
        outlook.typical_eur_mwh,
        pool.settings.solve_limit_s,
        _LIKELY_SHARE if situation.model else _LIKELY_SHARE_OF_PRIOR,
        _FIRM_SHARES if situation.model and not starts_seldom else (0.0, 0.0),
        starts_seldom,
        running_kw,
        {direction: offered_kw(situation.bids, horizon, direction) / count for direction in Direction},
    )
