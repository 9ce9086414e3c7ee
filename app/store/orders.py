"""Day-ahead orders, one a pool and auction's day. They are written under the pool's lock."""

from dataclasses import asdict, dataclass
from datetime import date, timedelta
from enum import StrEnum
from typing import Any, Literal

import numpy as np
from sqlalchemy import Connection, Row, func, select, text, update
from sqlalchemy.dialects.postgresql import insert

from app.core.series import Series
from app.core.timegrid import QUARTER_S
from app.core.trades import Block, Order
from app.store.tables import orders


class OrderState(StrEnum):
    OPEN = "open"
    CLEARED = "cleared"
    REJECTED = "rejected"  # nothing cleared
    ASSUMED = "assumed"  # delivery began with no result, so the first block holds
    MISSED = "missed"  # the gate closed before it was made, so nothing is bought


@dataclass(frozen=True)
class Outcome:
    state: OrderState
    decided_by: Literal["prices", "brp"] | None = None
    cleared_block: int | None = None
    cleared_kw: list[float] | None = None


@dataclass(frozen=True)
class OrderRecord:
    pool_id: str
    order: Order
    gate_s: int
    revision: int
    placed_s: int
    outcome: Outcome

    @property
    def purchased_kw(self) -> Series:
        """Until there is a result, the first block stands."""
        cleared_kw = self.outcome.cleared_kw
        return Series(self.order.start_s, np.array(cleared_kw or self.order.blocks[0].power_kw, np.float64))


_PAST_GATE = text("SELECT pool_id, day FROM orders WHERE state = 'open' AND gate_s <= :now_s ORDER BY day")


def place(db: Connection, pool_id: str, order: Order, *, gate_s: int, now_s: int) -> OrderRecord | None:
    """Store or replace the day's order. Return None if the same one is there."""
    blocks = {
        "limits_eur_mwh": [float(block.limit_eur_mwh) for block in order.blocks],
        "blocks_kw": [block.power_kw.tolist() for block in order.blocks],
    }
    times = {"day": order.day, "start_s": order.start_s, "gate_s": gate_s, "placed_s": now_s}
    statement = insert(orders).values(pool_id=pool_id, revision=1, state=OrderState.OPEN, **times, **blocks)
    sent = statement.excluded
    statement = statement.on_conflict_do_update(
        index_elements=["pool_id", "day"],
        set_={name: sent[name] for name in ("start_s", "placed_s", *blocks)}
        | {"revision": orders.c.revision + 1},
        where=(orders.c.start_s != sent.start_s)
        | (orders.c.limits_eur_mwh != sent.limits_eur_mwh)
        | (orders.c.blocks_kw != sent.blocks_kw),
    )
    row = db.execute(statement.returning(orders)).first()
    return _record(row) if row else None


def find(db: Connection, pool_id: str, day: date) -> OrderRecord | None:
    row = db.execute(select(orders).where(orders.c.pool_id == pool_id, orders.c.day == day)).first()
    return _record(row) if row else None


def around(db: Connection, pool_id: str, day: date) -> list[OrderRecord]:
    """Return the orders from the day before to the day after, in order."""
    days = orders.c.day.between(day - timedelta(days=1), day + timedelta(days=1))
    query = select(orders).where(orders.c.pool_id == pool_id, days).order_by(orders.c.day)
    return [_record(row) for row in db.execute(query)]


def end_s(db: Connection, pool_id: str, day: date) -> int:
    """Return where the day's order ends, or 0 if it has none."""
    query = select(orders.c.start_s + func.array_length(orders.c.blocks_kw, 2) * QUARTER_S)
    return db.scalar(query.where(orders.c.pool_id == pool_id, orders.c.day == day)) or 0


def state_of(db: Connection, pool_id: str, day: date) -> OrderState | None:
    state = db.scalar(select(orders.c.state).where(orders.c.pool_id == pool_id, orders.c.day == day))
    return OrderState(state) if state else None


def open_past_gate(db: Connection, now_s: int) -> list[tuple[str, date]]:
    """Return the pool and the day of each order that waits for its result."""
    return [(pool_id, day) for pool_id, day in db.execute(_PAST_GATE, {"now_s": now_s})]


def decide(db: Connection, pool_id: str, day: date, outcome: Outcome) -> None:
    db.execute(update(orders).where(orders.c.pool_id == pool_id, orders.c.day == day), asdict(outcome))


def _record(row: Row[Any]) -> OrderRecord:
    blocks = tuple(map(Block, np.array(row.blocks_kw, np.float64), row.limits_eur_mwh))
    outcome = Outcome(OrderState(row.state), row.decided_by, row.cleared_block, row.cleared_kw)
    order = Order(row.day, row.start_s, blocks)
    return OrderRecord(row.pool_id, order, row.gate_s, row.revision, row.placed_s, outcome)
