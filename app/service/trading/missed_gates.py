"""A day whose gate closed with no order: nothing is bought, and the day is planned all the same."""

from datetime import date, timedelta

import numpy as np
from sqlalchemy import Connection

from app.core.alerts import AlertKind
from app.core.series import Series
from app.core.timegrid import QUARTER_S, SLOT_S, format_time
from app.core.trades import Block, Order
from app.market import calendar
from app.service.trading import clearing, purchases
from app.store import devices, orders, series
from app.store.orders import OrderState, Outcome
from app.store.pools import PoolRecord


def find(db: Connection, pool: PoolRecord, purchased_kw: Series, now_s: int) -> list[date]:
    """Return today or tomorrow, if the pool had devices before its gate and has no order for it."""
    today = calendar.auction_day_of(now_s)
    return [
        day
        for day in (today, today + timedelta(days=1))
        if calendar.gate_s(day) <= now_s
        and np.isnan(purchased_kw.window(*calendar.auction_bounds_s(day))).any()
        and (devices.first_enrolled_s(db, pool.id) or 0) < calendar.gate_s(day) - SLOT_S
        and orders.state_of(db, pool.id, day) is None
    ]


def unbought_kw(day: date) -> Series:
    start_s, end_s = calendar.auction_bounds_s(day)
    return Series(start_s, np.zeros((end_s - start_s) // QUARTER_S))


def record(db: Connection, pool: PoolRecord, day: date, price_cap_eur_mwh: float, now_s: int) -> None:
    """Keep the day's plan as its order, so that the BRP can buy it intraday and report that as a result."""
    (start_s, end_s), gate_s = calendar.auction_bounds_s(day), calendar.gate_s(day)
    unordered_s = max(start_s, orders.end_s(db, pool.id, day - timedelta(days=1)))
    planned = series.plans.read(db, pool.id, unordered_s, end_s)["reference_kw"]
    planned_kw = np.nan_to_num(planned.window(start_s, end_s))
    order = Order(day, start_s, (Block(planned_kw, price_cap_eur_mwh),))
    orders.place(db, pool.id, order, gate_s=gate_s, now_s=now_s)
    orders.decide(db, pool.id, day, Outcome(OrderState.MISSED, cleared_kw=[0.0] * len(planned_kw)))
    purchases.join(db, pool.id, order, now_s)
    alert = (
        f"the day-ahead gate was missed at {format_time(gate_s)}, so the pool follows its plan and "
        "buys it as imbalance, unless the BRP reports intraday trades as the day's result"
    )
    clearing.alert_for_day(db, pool.id, order, now_s, AlertKind.GATE_MISSED, alert)
