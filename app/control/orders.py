"""The day-ahead order: one profile (Biegel et al. 2013, eq. 8), or an exclusive group of them."""

from dataclasses import replace

import numpy as np

from app.control.reference import Problem, problem_at
from app.core.alerts import AlertKind, Condition
from app.core.arrays import Bools, Floats
from app.core.errors import SolveError
from app.core.memory import Memory
from app.core.pool import Pool
from app.core.records import Plan, Situation
from app.core.series import Series
from app.core.timegrid import DAY_S, QUARTER_S
from app.core.trades import Order
from app.kinds.registry import KINDS
from app.learning.price_forecast import price_shifts_eur_mwh
from app.market import auction, calendar
from app.market.auction import Profile
from app.market.settlement import MWH_PER_KW_QUARTER
from app.planning.horizon import Horizon
from app.planning.planner import Solution


def order(pool: Pool, memory: Memory, situation: Situation, now_s: int) -> Plan:
    """Order the auction's next day. Until the order clears, its first block stands as the purchase."""
    day = calendar.next_auction_day(now_s)
    day_start_s, end_s = calendar.auction_bounds_s(day)
    start_s = max(day_start_s, situation.ordered_until_s)  # no hour is bought twice
    problem = problem_before_buying(pool, memory, situation, start_s, now_s)
    horizon, alerts = problem.outlook.horizon, problem.outlook.alerts
    in_day = horizon.steps_touching(start_s, end_s)
    is_published = not np.isnan(situation.prices_eur_mwh.window(start_s, end_s)).any()
    shifts_eur_mwh = _scenarios(pool, problem, in_day, 1 if is_published else pool.settings.group_size)
    try:
        profiles = valued_profiles(pool, problem, in_day, shifts_eur_mwh)
    except SolveError:
        fallback = problem.solve_or_fall_back()
        profiles = [Profile(_as_ordered(pool, horizon, horizon.mean_of(fallback.reference_kw), in_day), 0.0)]
        alerts = fallback.alerts
    # Early in the day, the plan's last step for tomorrow is a long one that may reach past midnight.
    profiles = [
        Profile(np.nan_to_num(Series(start_s, power_kw).window(day_start_s, end_s)), worth_eur)
        for power_kw, worth_eur in profiles
    ]
    blocks = auction.exclusive_group(profiles, pool.settings.price_cap_eur_mwh)
    purchased_kw = Series(day_start_s, blocks[0].power_kw).between(start_s, end_s)
    return Plan(purchased_kw, purchased_kw, alerts, order=Order(day, day_start_s, blocks))


def problem_before_buying(
    pool: Pool, memory: Memory, situation: Situation, day_start_s: int, now_s: int
) -> Problem:
    """Return the problem with nothing bought from `day_start_s` on, whatever an earlier order left there."""
    until_then_kw = situation.purchased_kw.between(day_start_s - 2 * DAY_S, day_start_s)
    return problem_at(pool, memory, replace(situation, purchased_kw=until_then_kw), now_s)


def cleared(order: Order, power_kw: Floats | None) -> Plan:
    """Record the auction's result as the purchase, which the hourly plan then follows."""
    if power_kw is not None and power_kw.any():
        return Plan(purchased_kw=Series(order.start_s, power_kw))
    message = "the day-ahead order cleared nothing, so the pool follows its plan and buys it as imbalance"
    alert = Condition(AlertKind.ORDER_REJECTED, message, str(order.day))
    nothing_kw = Series(order.start_s, np.zeros_like(order.blocks[0].power_kw))
    is_wanted = any(block.power_kw.any() for block in order.blocks)
    return Plan(purchased_kw=nothing_kw, alerts=(alert,) if is_wanted else ())


def _scenarios(pool: Pool, problem: Problem, in_day: Bools, count: int) -> list[Floats]:
    """Return how each scenario's prices differ from the forecast. The first is the forecast itself."""
    outlook, horizon = problem.outlook, problem.outlook.horizon
    quarter = (
        calendar.local_s(pool.zone, np.arange(horizon.start_s, horizon.end_s, QUARTER_S)) % DAY_S // QUARTER_S
    )
    shifts_eur_mwh = price_shifts_eur_mwh(outlook.forecast, count - 1, outlook.typical_eur_mwh)
    return [np.zeros(len(in_day)), *(horizon.mean(shift[quarter]) * in_day for shift in shifts_eur_mwh)]


def valued_profiles(
    pool: Pool, problem: Problem, in_day: Bools, shifts_eur_mwh: list[Floats]
) -> list[Profile]:
    """Return the best profile for each shift of the day's prices.

    A profile's worth is minus the plan's cost without that day's spot purchase: the value of the heat and
    comfort that it gives, less its tariff. All use the same prices on other days, so worths are comparable.
    """
    outlook, terms, horizon = problem.outlook, problem.terms, problem.outlook.horizon
    profiles = []
    first: Solution | None = None
    for shift_eur_mwh in shifts_eur_mwh:
        solution = problem.planner.plan(
            replace(terms, price_eur_mwh=terms.price_eur_mwh + shift_eur_mwh), first
        )
        first = first or solution
        power_kw = _as_ordered(pool, horizon, solution.scheduled_kw, in_day)
        # Rounding only moves energy between neighbouring steps, which is taken to cost nothing.
        spot_eur_mwh = np.repeat((outlook.spot_eur_mwh + shift_eur_mwh)[in_day], horizon.quarters[in_day])
        profiles.append(
            Profile(power_kw, float(power_kw @ spot_eur_mwh) * MWH_PER_KW_QUARTER - solution.cost_eur)
        )
    return profiles


def _as_ordered(pool: Pool, horizon: Horizon, scheduled_kw: Floats, in_day: Bools) -> Floats:
    """Return the day's power by the quarter-hour, in whole ticks if the pool is large enough for them."""
    tick_kw, power_kw = pool.settings.volume_tick_kw, np.maximum(scheduled_kw[in_day], 0.0)
    if pool.cap_kw >= KINDS[pool.kind].least_ticks * tick_kw:
        power_kw = auction.to_ticks(
            power_kw, horizon.step_h[in_day], tick_kw, pool.cap_kw, pool.ramp_limit_kw
        )
    return np.repeat(power_kw.round(3), horizon.quarters[in_day])
