"""The controller's steps. The service and the back-test call these and nothing below them.

Every job first passes the readings that have arrived to `observe` and stores its sums. Then the daily job
calls `fit` and, with the model then in use, `order`; the hourly job `replan`; the five-minute job
`dispatch`. Steps change `memory` in place, and the driver keeps it.
"""

from datetime import timedelta

import numpy as np

from app.control.kinds import KINDS
from app.control.outlook import first_open_quarter_s, outlook_from
from app.control.records import Dispatch, Fit, ModelParameters, Plan, Situation
from app.core.devices import Readings
from app.core.errors import SolveError
from app.core.memory import Memory
from app.core.pool import Pool
from app.core.rollup import Rollup
from app.core.series import Series
from app.core.timegrid import HOUR_S
from app.market import calendar

# Near a price of zero a deviation still has a risk, taken as that at this share of a typical price.
_LEAST_DEVIATION_PRICE_SHARE = 0.3


def new_memory(pool: Pool) -> Memory:
    return KINDS[pool.kind].new_memory(pool)


def prior_model(pool: Pool) -> ModelParameters:
    """Return the cautious model that a pool runs on until a fit beats it."""
    return KINDS[pool.kind].prior_model(pool)


def observe(pool: Pool, memory: Memory, readings: Readings) -> Rollup:
    """Take in readings, none dated after now, and return sums to add to the roll-up."""
    return KINDS[pool.kind].observe(pool, memory, readings) if len(readings) else Rollup()


def fit(pool: Pool, situation: Situation, now_s: int) -> Fit | None:
    """Fit a model and test it against the one in use; None while there is too little history."""
    return KINDS[pool.kind].fit(pool, situation, now_s)


def order(pool: Pool, memory: Memory, situation: Situation, now_s: int) -> Plan:
    """Plan the purchase for tomorrow's delivery day (Biegel et al. 2013, eq. 8)."""
    start_s, end_s = calendar.day_bounds_s(pool.zone, calendar.day_of(pool.zone, now_s) + timedelta(days=1))
    plan = _plan(
        pool, memory, situation, situation.purchased_kw.between(start_s - 24 * HOUR_S, start_s), now_s
    )
    purchased_kw = plan.reference_kw.between(start_s, end_s)
    return Plan(reference_kw=purchased_kw, purchased_kw=purchased_kw, alerts=plan.alerts)


def replan(pool: Pool, memory: Memory, situation: Situation, now_s: int) -> Plan:
    """Plan the reference from the next commands' quarter-hour to the end of what is bought (eq. 9)."""
    plan = _plan(pool, memory, situation, situation.purchased_kw, now_s)
    start_s, day = plan.reference_kw.start_s, calendar.day_of(pool.zone, plan.reference_kw.start_s)
    tomorrow_s, end_s = calendar.day_bounds_s(pool.zone, day + timedelta(days=1))
    if np.isnan(situation.purchased_kw.at(tomorrow_s)):
        end_s = tomorrow_s
    return Plan(reference_kw=plan.reference_kw.between(start_s, end_s), alerts=plan.alerts)


def dispatch(pool: Pool, memory: Memory, reference_kw: Series, now_s: int) -> Dispatch:
    """Decide each device's command for the next five-minute period. It may be repeated within one."""
    return Dispatch(*KINDS[pool.kind].dispatch(pool, memory, reference_kw, now_s))


def _plan(pool: Pool, memory: Memory, situation: Situation, bought_kw: Series, now_s: int) -> Plan:
    """Plan the whole horizon. If the solve fails, keep the last plan, and past it the baseline forecast."""
    outlook = outlook_from(pool, situation, first_open_quarter_s(now_s), now_s)
    horizon, alerts = outlook.horizon, outlook.alerts
    planner = KINDS[pool.kind].planner(pool, memory, situation, outlook, now_s)
    purchased_kw = horizon.mean(bought_kw.window(horizon.start_s, horizon.end_s))
    at_stake_eur_mwh = np.maximum(
        np.abs(outlook.price_eur_mwh), _LEAST_DEVIATION_PRICE_SHARE * outlook.typical_eur_mwh
    )
    deviation_eur_mwh = np.where(
        np.isnan(purchased_kw), 0.0, pool.settings.imbalance_cost_share * at_stake_eur_mwh
    )
    try:
        power_kw = horizon.series(
            planner.plan(outlook.price_eur_mwh, np.nan_to_num(purchased_kw), deviation_eur_mwh)
        )
    except SolveError as error:
        last_kw = situation.reference_kw.between(horizon.start_s, horizon.end_s)
        power_kw = horizon.series(planner.baseline_kw).merged(last_kw)
        alerts = (*alerts, f"no new plan, so the last one holds, and then the baseline forecast ({error})")
    return Plan(Series(horizon.start_s, np.maximum(power_kw.values, 0.0).round(3)), alerts=alerts)
