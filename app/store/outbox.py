"""Messages for the BRP. Gates follow the service's clock; leases and retries the database's real one."""

import uuid
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Literal

from sqlalchemy import Connection, insert, select, text, update

from app.store.tables import outbox

MessageState = Literal["pending", "delivered", "dropped"]


@dataclass(frozen=True)
class Message:
    row_id: int
    id: str
    pool_id: str
    type: str
    body: str
    created_s: int
    gate_s: int
    state: MessageState
    attempts: int
    error: str | None  # of the last attempt


_NAMES = [field.name for field in fields(Message)]
WALL_S = "CAST(extract(epoch FROM clock_timestamp()) AS double precision)"
_HEADS = "SELECT min(row_id) FROM outbox WHERE state = 'pending' GROUP BY pool_id"
_LEASE = text(f"""
    UPDATE outbox SET leased_wall_s = {WALL_S} + :lease_s, attempts = attempts + 1
    WHERE row_id = (
        SELECT row_id FROM outbox
        WHERE row_id IN ({_HEADS}) AND state = 'pending' AND gate_s > :now_s AND NOT is_void
            AND greatest(retry_wall_s, leased_wall_s) <= {WALL_S}
        ORDER BY retry_wall_s, gate_s, row_id LIMIT 1 FOR UPDATE SKIP LOCKED
    )
    RETURNING {", ".join(_NAMES)}
""")
_DELIVERED = text("UPDATE outbox SET state = 'delivered', error = NULL WHERE row_id = :row_id")
_FAILED = text(f"""
    UPDATE outbox SET error = :error, leased_wall_s = 0, retry_wall_s = {WALL_S} + :pause_s
    WHERE row_id = :row_id AND attempts = :attempts AND state = 'pending'
""")
_DROP = text(f"""
    UPDATE outbox SET state = 'dropped' WHERE row_id IN (
        SELECT row_id FROM outbox
        WHERE state = 'pending' AND gate_s <= :now_s AND leased_wall_s <= {WALL_S} AND NOT is_void
        FOR UPDATE SKIP LOCKED
    )
    RETURNING {", ".join(_NAMES)}
""")
_DROP_VOID = text(f"""
    UPDATE outbox SET state = 'dropped', error = 'its bids were withdrawn' WHERE row_id IN (
        SELECT row_id FROM outbox WHERE state = 'pending' AND is_void AND leased_wall_s <= {WALL_S}
        FOR UPDATE SKIP LOCKED
    )
""")
_FRESH = text(f"""
    SELECT count(*) FROM outbox WHERE row_id IN ({_HEADS}) AND created_s >= :since_s AND error IS NULL
""")


def add(db: Connection, pool_id: str, kind: str, body: str, *, now_s: int, gate_s: int) -> None:
    """Call under the pool's lock, so that a pool's messages commit in their order."""
    message = {"id": f"msg_{uuid.uuid4().hex}", "pool_id": pool_id, "type": kind, "body": body}
    untried = {"state": "pending", "attempts": 0, "retry_wall_s": 0, "leased_wall_s": 0}
    db.execute(insert(outbox), {**message, **untried, "created_s": now_s, "gate_s": gate_s})


def lease_next(db: Connection, now_s: int, lease_s: float) -> Message | None:
    """Take some pool's oldest pending message, if it is due. No other process takes it during the lease."""
    row = db.execute(_LEASE, {"now_s": now_s, "lease_s": lease_s}).first()
    return Message(*row) if row else None


def mark_delivered(db: Connection, message: Message) -> None:
    db.execute(_DELIVERED, {"row_id": message.row_id})


def mark_failed(db: Connection, message: Message, error: str, pause_s: float) -> None:
    attempt = {"row_id": message.row_id, "attempts": message.attempts}
    db.execute(_FAILED, {**attempt, "error": error, "pause_s": pause_s})


def make_void(db: Connection, row_ids: Sequence[int]) -> None:
    """They are not tried again. One that is under way keeps its place, so that nothing overtakes it."""
    db.execute(update(outbox).where(outbox.c.row_id.in_(row_ids)), {"is_void": True})


def drop_void(db: Connection) -> None:
    db.execute(_DROP_VOID)


def drop_past_gate(db: Connection, now_s: int) -> list[Message]:
    return [Message(*row) for row in db.execute(_DROP, {"now_s": now_s})]


def has_fresh(db: Connection, since_s: int) -> bool:
    """Whether a message made since then is next in its pool's line, and has not failed."""
    return bool(db.scalar(_FRESH, {"since_s": since_s}))


def page(
    db: Connection,
    pool_id: str,
    *,
    state: MessageState | None,
    after: int | None = None,
    limit: int | None = None,
) -> list[Message]:
    """Return them newest first, from the one before the row `after`."""
    query = select(*(outbox.c[name] for name in _NAMES)).where(outbox.c.pool_id == pool_id)
    if state is not None:
        query = query.where(outbox.c.state == state)
    if after is not None:
        query = query.where(outbox.c.row_id < after)
    return [Message(*row) for row in db.execute(query.order_by(outbox.c.row_id.desc()).limit(limit))]


def stuck(db: Connection, made_by_s: int) -> dict[str, Message]:
    """Return each pool's oldest pending message, if it was made by then."""
    query = text(f"SELECT {', '.join(_NAMES)} FROM outbox WHERE row_id IN ({_HEADS}) AND created_s <= :by_s")
    return {row.pool_id: Message(*row) for row in db.execute(query, {"by_s": made_by_s})}
