"""The hourly plan (Biegel et al. 2013, eq. 9), and the terms that every solve starts from."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from app.control.outlook import outlook_from
from app.core.alerts import AlertKind, Condition
from app.core.arrays import Floats
from app.core.errors import SolveError
from app.core.memory import Memory
from app.core.pool import Pool
from app.core.records import Plan, Situation
from app.core.series import Series
from app.core.trades import Activation, Bid, Direction, activated_kw
from app.kinds.kind import Kind
from app.kinds.outlook import Outlook
from app.kinds.registry import KINDS
from app.market import calendar
from app.planning.planner import Planner, Terms

# An imbalance is a risk even at a spot price near zero, so its cost is based on at least this share of the
# typical price. Tuned on back-tests of the simulated fleet.
_LEAST_DEVIATION_PRICE_SHARE = 0.3


@dataclass(frozen=True)
class Problem:
    kind: Kind
    outlook: Outlook
    planner: Planner
    terms: Terms
    last_kw: Series  # the reference so far

    def series(self, power_kw: Floats) -> Series:
        return self.outlook.horizon.series(np.maximum(power_kw, 0.0).round(3))

    def solve_or_fall_back(self) -> Plan:
        """Plan the whole horizon. If the solve fails, keep the last plan, then the baseline forecast."""
        try:
            solution = self.planner.plan(self.terms)
        except SolveError as error:
            alert = f"no new plan, so the last one holds, and then the baseline forecast ({error})"
            reference_kw = self.series(self.planner.baseline_kw).merged(self.last_kw)
            return Plan(reference_kw, alerts=(*self.outlook.alerts, Condition(AlertKind.PLAN_FAILED, alert)))
        self.kind.adopt_plan(self.planner, solution)
        return Plan(self.series(solution.scheduled_kw), alerts=self.outlook.alerts)


def problem_at(pool: Pool, memory: Memory, situation: Situation, now_s: int) -> Problem:
    kind, outlook = KINDS[pool.kind], outlook_from(pool, situation, now_s)
    horizon, planner = outlook.horizon, kind.planner(pool, memory, situation, outlook, now_s)
    purchased_kw = horizon.mean_of(_without_empty_days(situation.purchased_kw, horizon.start_s))
    at_stake_eur_mwh = np.maximum(
        np.abs(outlook.spot_eur_mwh), _LEAST_DEVIATION_PRICE_SHARE * outlook.typical_eur_mwh
    )
    last_kw = situation.reference_kw.between(horizon.start_s, horizon.end_s)

    # Delivery is measured against the schedule, so the schedule is fixed while a bid or an activation stands.
    # It moves only if the devices cannot follow it, and only in the direction that makes delivery harder.
    promised = {direction: np.zeros(len(purchased_kw), np.bool_) for direction in Direction}
    promises: list[Bid | Activation] = [*situation.bids, *situation.activations]
    for promise in promises:
        promised[promise.direction] |= horizon.steps_touching(promise.start_s, promise.end_s)
    up, down = promised[Direction.UP], promised[Direction.DOWN]
    scheduled_kw, (least_kw, most_kw) = horizon.mean(last_kw.values), planner.bounds_kw
    fixed_kw = np.clip(scheduled_kw, np.where(up, 0.0, least_kw), np.where(down, pool.cap_kw, most_kw))
    fixed_kw, assigned_kw = np.where(up | down, fixed_kw, np.nan), horizon.mean_of(situation.assigned_kw)
    terms = Terms(
        price_eur_mwh=outlook.spot_eur_mwh + outlook.tariff_eur_mwh,
        purchased_kw=np.nan_to_num(purchased_kw),
        deviation_eur_mwh=~np.isnan(purchased_kw) * pool.settings.imbalance_cost_share * at_stake_eur_mwh,
        fixed_kw=np.where(np.isnan(assigned_kw), fixed_kw, assigned_kw),
        activated_kw=horizon.mean(activated_kw(situation.activations, horizon.start_s, horizon.end_s)),
    )
    return Problem(kind, outlook, planner, terms, last_kw)


def replan(pool: Pool, memory: Memory, situation: Situation, now_s: int) -> Plan:
    """Plan the reference from the next commands' quarter-hour to the end of what is bought."""
    plan = problem_at(pool, memory, situation, now_s).solve_or_fall_back()
    start_s = plan.reference_kw.start_s
    tomorrow_s, end_s = calendar.auction_bounds_s(calendar.next_auction_day(start_s))
    if np.isnan(situation.purchased_kw.at(tomorrow_s)):
        end_s = tomorrow_s
    reference_kw = plan.reference_kw.merged(situation.assigned_kw)  # as agreed, even past the plan's limits
    return Plan(reference_kw.between(start_s, end_s), alerts=plan.alerts)


def _without_empty_days(purchased_kw: Series, start_s: int) -> Series:
    """Drop the days on which nothing cleared. Every kWh is then an imbalance, so the plan is left free."""
    today, bought_kw = calendar.auction_day_of(start_s), Series()
    for day in (today, today + timedelta(days=1)):
        day_kw = purchased_kw.between(*calendar.auction_bounds_s(day))
        if day_kw.values.any():
            bought_kw = bought_kw.merged(day_kw)
    return bought_kw
