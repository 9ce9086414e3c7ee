"""The planning problem of a pool of water heaters: from its model and charge to the battery's programme."""

from dataclasses import dataclass

import numpy as np

from app.core.arrays import Floats
from app.core.memory import Memory
from app.core.pool import Pool
from app.core.records import HOURLY_SPAN, Situation
from app.core.timegrid import QUARTER_S
from app.core.trades import Direction
from app.kinds.outlook import Outlook
from app.kinds.water_heater import dispatcher
from app.kinds.water_heater.charge import DAY_QUARTERS, LEAK_PER_H
from app.kinds.water_heater.model import HeaterModel, hours_between, level_of_kw, model_in_use, record_of
from app.kinds.water_heater.programme import FILLS, BatteryPlan, BatteryProblem, held_kw
from app.planning.planner import Solution, Terms, offered_kw, on_terms

# The constants of this module were tuned on back-tests of the simulated fleet.
_FULLEST, _FULLEST_OF_PRIOR = 0.93, 0.7  # the highest mean fill, as some tanks have just been drawn from
_MOST_RUNNING_SHARE = 0.6  # of the rated power; small tanks are full long before the large
_MAX_POWER_PER_H = 4.0
_FORCED_MARGIN, _SCATTER_MARGIN = 0.1, 0.5  # above the minimum power, so that dispatch can correct errors
_LIKELY_SHARE, _LIKELY_SHARE_OF_PRIOR, _FIRM_SHARE = 0.95, 0.6, 0.85  # of the modelled flexibility


@dataclass(frozen=True)
class HeaterPlanner:
    """The mean heater's programme at one moment, scaled to the pool."""

    problem: BatteryProblem
    devices: int
    typical_eur_mwh: float
    limit_s: float
    is_learned: bool
    offered_kw: dict[Direction, Floats]  # by the standing bids, in each step

    @property
    def baseline_kw(self) -> Floats:
        return np.minimum(self.problem.demand_kw, self.problem.max_kw) * self.devices

    @property
    def bounds_kw(self) -> tuple[Floats, Floats]:
        """In the first hour the charge limits the power too."""
        problem = self.problem
        least_kw, most_kw = problem.min_kw.copy(), problem.max_kw.copy()
        first = slice(0, int((np.cumsum(problem.step_h) <= 1.0).sum()))
        least_kw[first] = held_kw(problem, problem.start_kwh, first, most=False)
        most_kw[first] = np.maximum(held_kw(problem, problem.start_kwh, first, most=True), least_kw[first])
        return least_kw.clip(0, problem.max_kw) * self.devices, most_kw.clip(0, problem.max_kw) * self.devices

    def priced(self, terms: Terms) -> BatteryProblem:
        return on_terms(self.problem, terms, self.devices, self.typical_eur_mwh)

    def plan(self, terms: Terms, near: Solution | None = None) -> Solution:
        problem = self.priced(terms)
        plan = problem.solve(self.limit_s, near.detail[0].basis if near else None)
        cost_eur = plan.cost * self.devices * self.typical_eur_mwh / 1000
        return Solution(plan.power_kw * self.devices, cost_eur, (plan, problem.activated_kw))

    def flexibility_kw(self, solution: Solution, first_step: int, steps: int) -> tuple[Floats, Floats]:
        share = _LIKELY_SHARE if self.is_learned else _LIKELY_SHARE_OF_PRIOR
        return self._flexibility_kw(solution, first_step, steps, share)

    def firm_flexibility_kw(self, solution: Solution, first_step: int, steps: int) -> tuple[Floats, Floats]:
        return self._flexibility_kw(solution, first_step, steps, _FIRM_SHARE * self.is_learned)

    def _flexibility_kw(
        self, solution: Solution, first_step: int, steps: int, share: float
    ) -> tuple[Floats, Floats]:
        """Return the flexibility that is left if all earlier bids are activated."""
        plan: BatteryPlan = solution.detail[0]
        problem, held, activated = self.problem, slice(first_step, first_step + steps), solution.detail[1]
        start_kwh = plan.stored_kwh[first_step - 1] if first_step else problem.start_kwh
        power_kw, step_h, both_ways_kw = (plan.power_kw + activated)[held], problem.step_h[held], []
        for direction in (Direction.UP, Direction.DOWN):
            sign, most = direction.sign, direction is Direction.DOWN
            untaken_kw = np.maximum(self.offered_kw[direction] - sign * activated, 0.0)
            worst_kwh = start_kwh + sign * float(untaken_kw[:first_step] @ problem.step_h[:first_step])
            beyond_kw = sign * (held_kw(problem, worst_kwh, held, most=most) - power_kw)
            lasting_kw = np.min(np.cumsum(beyond_kw * step_h) / np.cumsum(step_h))
            at_once_kw = problem.max_kw[held] - power_kw if most else beyond_kw
            both_ways_kw.append(share * self.devices * np.minimum(lasting_kw, at_once_kw).clip(0))
        return both_ways_kw[0], both_ways_kw[1]


def planner(pool: Pool, memory: Memory, situation: Situation, outlook: Outlook, now_s: int) -> HeaterPlanner:
    model, horizon, count = model_in_use(pool, situation), outlook.horizon, len(pool.devices)
    quarters_kw = _demand_kw(pool, situation, model, horizon.start_s, horizon.end_s, now_s)
    day_kw = np.roll(quarters_kw[:DAY_QUARTERS], horizon.start_s // QUARTER_S)
    memory.pool["shape"][:] = day_kw / day_kw.mean()

    demand_kw, is_learned = horizon.mean(quarters_kw), situation.model is not None
    size_kwh, stored_kwh, steered = dispatcher.mean_charge(pool, memory, now_s, horizon.start_s)
    forced_kw = steered * np.outer(model.forced(FILLS), demand_kw)
    forced_kw += _FORCED_MARGIN * forced_kw + (1 - steered) * demand_kw
    # A small pool's power varies at random by more than dispatch can correct. A margin for all of that would
    # keep the tanks full, so it is capped.
    standard_deviation_kw = np.sqrt(forced_kw * np.minimum(pool.mean_rated_kw / count, 0.2 * demand_kw))
    forced_kw += _SCATTER_MARGIN * standard_deviation_kw * steered
    most_kw = _MOST_RUNNING_SHARE * steered * pool.mean_rated_kw + 1.2 * (1 - steered) * demand_kw
    dearest = float(np.abs(outlook.spot_eur_mwh + outlook.tariff_eur_mwh).max()) / outlook.typical_eur_mwh
    max_kw = np.minimum(pool.steady_cap_kw / count, np.maximum(most_kw, 1.2 * demand_kw))
    nothing = np.zeros(len(demand_kw))
    problem = BatteryProblem(
        step_h=horizon.step_h,
        demand_kw=demand_kw,
        forced_kw=forced_kw,
        min_kw=nothing,
        max_kw=max_kw,
        ramp_kw=pool.ramp_limit_kw / count,
        previous_kw=situation.reference_kw.at(horizon.start_s - QUARTER_S) / count,
        size_kwh=size_kwh,
        start_kwh=stored_kwh,
        fullest_kwh=size_kwh * (_FULLEST if is_learned else _FULLEST_OF_PRIOR),
        max_power_per_h=_MAX_POWER_PER_H,
        leak_per_h=LEAK_PER_H,
        slack_price=5 * max(1.0, dearest),
        price=nothing,
        purchased_kw=nothing,
        deviation_price=nothing,
        activated_kw=nothing,
    )
    return HeaterPlanner(
        problem,
        count,
        outlook.typical_eur_mwh,
        pool.settings.solve_limit_s,
        is_learned,
        {direction: offered_kw(situation.bids, horizon, direction) / count for direction in Direction},
    )


def _demand_kw(
    pool: Pool, situation: Situation, model: HeaterModel, start_s: int, end_s: int, now_s: int
) -> Floats:
    """Return the demand by the quarter-hour, corrected by part of its error over the last days."""
    first_s = HOURLY_SPAN.around(now_s)[0]
    record = record_of(pool, situation, first_s, start_s)
    profile_kw, past = model.demand_kw[hours_between(pool.zone, first_s, end_s)], len(record.power_kw)
    known = np.count_nonzero(~np.isnan(record.power_kw))
    missed = level_of_kw(record, np.ones(past), profile_kw[:past]) - 1 if known else 0.0
    trust = known / (known + DAY_QUARTERS * (3.0 if situation.model else 0.5))
    return profile_kw[past:] * (1 + trust * min(missed, 9.0))
