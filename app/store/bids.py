"""Regulating bids. Once stored, a bid never changes, but it can be withdrawn."""

import uuid
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from sqlalchemy import ColumnElement, Connection, Row, insert, select, update

from app.core.timegrid import QUARTER_S
from app.core.trades import Bid, Direction
from app.store.tables import bids

_NAMESPACE = uuid.UUID("6f0c1d0e-52b7-4c8e-9a3d-1b7e4f2a9c55")


def id_of(pool_id: str, bid: Bid) -> str:
    """Return a UUID, as the market's documents need, that tells nothing of other pools' bids."""
    return str(uuid.uuid5(_NAMESPACE, f"{pool_id}/{bid.start_s}/{bid.direction}/{bid.step_number}"))


def add(db: Connection, pool_id: str, new: Sequence[Bid]) -> None:
    db.execute(insert(bids), [_row(pool_id, bid) for bid in new])


def find(db: Connection, pool_id: str, bid_id: str) -> Bid | None:
    row = db.execute(select(bids).where(bids.c.pool_id == pool_id, bids.c.id == bid_id)).first()
    return _bid(row) if row else None


def pool_of(db: Connection, bid_id: str) -> str | None:
    return db.scalar(select(bids.c.pool_id).where(bids.c.id == bid_id))


def not_over(db: Connection, pool_id: str, now_s: int) -> tuple[Bid, ...]:
    """Return the live ones."""
    return _starting_after(db, pool_id, now_s - QUARTER_S, bids.c.withdrawn_s.is_(None))


def withdrawn(db: Connection, pool_id: str, now_s: int) -> tuple[Bid, ...]:
    """Return those that are withdrawn, and whose quarter-hour is not over."""
    return _starting_after(db, pool_id, now_s - QUARTER_S, bids.c.withdrawn_s.is_not(None))


def withdrawn_s(db: Connection, bid_id: str) -> int | None:
    return db.scalar(select(bids.c.withdrawn_s).where(bids.c.id == bid_id))


def withdraw(db: Connection, pool_id: str, *, starting_after_s: int, now_s: int) -> tuple[Bid, ...]:
    """Return those that were live until now. Call it under the pool's lock."""
    live = _starting_after(db, pool_id, starting_after_s, bids.c.withdrawn_s.is_(None))
    if live:
        db.execute(
            update(bids).where(bids.c.id.in_([id_of(pool_id, bid) for bid in live])), {"withdrawn_s": now_s}
        )
    return live


def _starting_after(db: Connection, pool_id: str, time_s: int, state: ColumnElement[bool]) -> tuple[Bid, ...]:
    query = select(bids).where(bids.c.pool_id == pool_id, bids.c.start_s > time_s, state)
    return tuple(map(_bid, db.execute(query.order_by(bids.c.start_s, bids.c.direction.desc(), bids.c.rung))))


def _row(pool_id: str, bid: Bid) -> dict[str, Any]:
    fields = asdict(bid)
    fields["rung"] = fields.pop("step_number")
    return {"id": id_of(pool_id, bid), "pool_id": pool_id, **fields}


def _bid(row: Row[Any]) -> Bid:
    return Bid(row.start_s, Direction(row.direction), row.rung, row.power_kw, row.price_eur_mwh)
