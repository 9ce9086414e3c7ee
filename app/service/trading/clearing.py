"""How an order gets its result, and how that reaches the plan and the ledger."""

import logging
from collections.abc import Iterable
from dataclasses import replace
from datetime import date

import numpy as np
from sqlalchemy import Connection

from app.control import controller
from app.core.alerts import AlertKind, Condition
from app.core.errors import UnavailableError
from app.core.trades import Order
from app.market import auction
from app.service.runtime.context import Service
from app.service.settlement import ledger
from app.service.trading import purchases
from app.store import alerts, orders, pools, series, states
from app.store.orders import OrderRecord, OrderState, Outcome
from app.store.pools import PoolRecord

log = logging.getLogger(__name__)

_LACKING = {AlertKind.GATE_MISSED, AlertKind.ORDER_REJECTED, AlertKind.ORDER_ASSUMED}


def clear_open(service: Service, waiting: Iterable[tuple[str, date]], now_s: int) -> None:
    """Decide those orders past their gate that can be decided. One that fails stops nothing else."""
    for pool_id, day in waiting:
        try:
            with service.transaction() as db:
                _clear(service, db, pool_id, day, now_s)
        except UnavailableError:
            raise
        except Exception:
            log.exception("The order of %r for %s could not be cleared", pool_id, day)


def whole_block(order: Order, block: int | None, outcome: Outcome) -> Outcome:
    """Return `outcome` with the volumes of one block, or rejected if there is none."""
    if block is None:
        return replace(outcome, state=OrderState.REJECTED, cleared_kw=[0.0] * len(order.blocks[0].power_kw))
    return replace(outcome, cleared_block=block, cleared_kw=order.blocks[block].power_kw.tolist())


def book(db: Connection, pool: PoolRecord, record: OrderRecord, outcome: Outcome, now_s: int) -> None:
    """Store a result, under the pool's lock."""
    order = record.order
    plan = controller.cleared(order, np.array(outcome.cleared_kw))
    orders.decide(db, pool.id, order.day, outcome)
    for kind in _LACKING - {each.kind for each in plan.alerts}:
        alerts.close(db, pool.id, now_s, kind, str(order.day))
    for each in plan.alerts:
        alert_for_day(db, pool.id, order, now_s, each.kind, each.message)
    if purchases.restate(db, pool.id, order):
        ledger.correct(db, pool, order.start_s, order.end_s)


def alert_for_day(
    db: Connection, pool_id: str, order: Order, now_s: int, kind: AlertKind, cause: str
) -> None:
    """It stays open until the order has another result, or its day is over."""
    condition = Condition(kind, f"{order.day}: {cause}", str(order.day), "auction")
    alerts.report(db, pool_id, now_s, condition, until_s=order.end_s)


def _clear(service: Service, db: Connection, pool_id: str, day: date, now_s: int) -> None:
    if states.try_lock(db, pool_id) is None:
        return  # a process that hangs must not hold up this tick; the next one tries again
    pool, record = pools.find(db, pool_id), orders.find(db, pool_id, day)
    if pool is None or record is None or record.outcome.state is not OrderState.OPEN:
        return
    order = record.order
    prices_eur_mwh = series.prices.read(db, pool.zone, order.start_s, order.end_s)["price_eur_mwh"].values
    if not service.config.has_link and not np.isnan(prices_eur_mwh).any():
        block = auction.clear(order, prices_eur_mwh)
        book(db, pool, record, whole_block(order, block, Outcome(OrderState.CLEARED, "prices")), now_s)
    elif now_s >= order.start_s:
        book(db, pool, record, whole_block(order, 0, Outcome(OrderState.ASSUMED)), now_s)
        lacking = "no result from the BRP" if service.config.has_link else "prices missing"
        alert = f"delivery began with {lacking}, so the order's first block holds"
        alert_for_day(db, pool_id, order, now_s, AlertKind.ORDER_ASSUMED, alert)
