"""A pool's purchase is the sum of its orders.

Orders follow each other without a seam, except once: earlier releases ordered the zone's local day. In
Portugal the last such order reaches an hour into the next, and in Finland and the Baltics it ends an hour
before it.
"""

import numpy as np
from sqlalchemy import Connection

from app.core.alerts import AlertKind, Condition
from app.core.series import Series
from app.core.timegrid import HOUR_S, format_time
from app.core.trades import Order
from app.store import alerts, orders, series
from app.store.orders import OrderRecord


def restate(db: Connection, pool_id: str, order: Order) -> bool:
    """Store what is bought in the order's span. Return whether that has changed."""
    return _store_sum(db, pool_id, orders.around(db, pool_id, order.day), order.start_s, order.end_s)


def join(db: Connection, pool_id: str, order: Order, now_s: int) -> None:
    """Fit an order that was just stored to its neighbours, and tell of an hour that neither buys."""
    records = orders.around(db, pool_id, order.day)
    start_s, end_s = min(records[0].order.end_s, order.start_s), order.end_s
    if not np.isnan(series.plans.read(db, pool_id, end_s, end_s + HOUR_S)["purchased_kw"].at(end_s)):
        end_s += HOUR_S  # it may replace a local day's order, which reached further
    _store_sum(db, pool_id, records, start_s, end_s)
    if start_s < order.start_s:
        message = (
            f"nothing is bought from {format_time(start_s)} to {format_time(order.start_s)}, so that hour is "
            f"settled as imbalance: the order for {records[0].order.day} ends at local midnight, and its "
            "auction is over, while orders now cover the auction's Central European day"
        )
        unbought = Condition(AlertKind.HOUR_UNBOUGHT, message, str(order.day), "auction")
        alerts.report(db, pool_id, now_s, unbought, until_s=order.start_s)


def _store_sum(db: Connection, pool_id: str, records: list[OrderRecord], start_s: int, end_s: int) -> bool:
    total_kw = np.nansum([each.purchased_kw.window(start_s, end_s) for each in records], axis=0)
    return series.plans.merge(db, pool_id, {"purchased_kw": Series(start_s, total_kw)}) > 0
