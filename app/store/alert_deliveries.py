"""What has gone to the webhook. A row points to its alert, and holds no copy of the text."""

from typing import Literal, NamedTuple

from sqlalchemy import Connection, text

from app.core.timegrid import DAY_S
from app.store.outbox import WALL_S, MessageState


class Delivery(NamedTuple):
    id: str
    event: Literal["alert", "alert.acknowledged", "alert.closed"]
    alert_id: int
    time_s: int
    attempts: int
    age_wall_s: float


# Rows commit in any order, so each look goes a day back from the newest one known. An outage loses none.
_SINCE = text(f"SELECT least(:now_s, max(time_s)) - {DAY_S} FROM alert_deliveries")
_COLLECT = text(f"""
    INSERT INTO alert_deliveries
        (origin, origin_id, position, id, time_s, state, attempts, made_wall_s, due_wall_s)
    SELECT event, alerts.id, place, 'msg_' || replace(CAST(gen_random_uuid() AS text), '-', ''), at_s,
        'pending', 0, now_wall_s, now_wall_s
    FROM (SELECT {WALL_S} AS now_wall_s) AS clock, alerts, LATERAL (
        VALUES ('alert', 1, time_s), ('alert.acknowledged', 2, acknowledged_s),
            ('alert.closed', 3, CASE WHEN subject IS NOT NULL THEN end_s END)
    ) AS events (event, place, at_s)
    WHERE (end_s IS NULL OR end_s >= :since_s) AND at_s >= :since_s AND NOT EXISTS (
        SELECT FROM alert_deliveries WHERE (origin, origin_id, position) = (event, alerts.id, place)
    )
    ON CONFLICT DO NOTHING
""")
# A clock that is days ahead must not forget what was delivered, or the last day's alerts would go twice.
_FORGET = text(f"""
    DELETE FROM alert_deliveries WHERE state <> 'pending'
        AND time_s < least(:before_s, (SELECT max(counted_s) - 2 * {DAY_S} FROM process_clocks))
""")
_NOTE_DELIVERED = text(f"""
    INSERT INTO alert_deliveries
        (origin, origin_id, position, id, time_s, state, attempts, made_wall_s, due_wall_s)
    VALUES ('alert', :alert_id, 1, :id, :time_s, 'delivered', 1, {WALL_S}, {WALL_S}) ON CONFLICT DO NOTHING
""")
_LEASE = text(f"""
    UPDATE alert_deliveries SET due_wall_s = {WALL_S} + :lease_s, attempts = attempts + 1
    WHERE id = (
        SELECT id FROM alert_deliveries WHERE state = 'pending' AND due_wall_s <= {WALL_S}
        ORDER BY due_wall_s, time_s, origin_id, position LIMIT 1 FOR UPDATE SKIP LOCKED
    )
    RETURNING id, origin, origin_id, time_s, attempts, {WALL_S} - made_wall_s
""")
_MARK = text(f"""
    UPDATE alert_deliveries SET state = :state, due_wall_s = {WALL_S} + :pause_s
    WHERE id = :id AND (attempts = :attempts OR :state = 'delivered') AND state = 'pending'
""")
_PENDING = text(
    f"SELECT count(*), coalesce({WALL_S} - min(made_wall_s), 0) FROM alert_deliveries WHERE state = 'pending'"
)


def collect(db: Connection, now_s: int) -> None:
    """Queue what is new. One process at a time may call this."""
    since_s = db.scalar(_SINCE, {"now_s": now_s})
    if db.execute(_COLLECT, {"since_s": since_s}).rowcount:
        db.execute(_FORGET, {"before_s": since_s - DAY_S})


def note_delivered(db: Connection, message_id: str, alert_id: int, time_s: int) -> None:
    """The webhook was told that this alert had opened before it could be stored."""
    db.execute(_NOTE_DELIVERED, {"id": message_id, "alert_id": alert_id, "time_s": time_s})


def lease_next(db: Connection, lease_s: float) -> Delivery | None:
    """Take the one that has been due longest. No other process takes it during the lease."""
    row = db.execute(_LEASE, {"lease_s": lease_s}).first()
    return Delivery(*row) if row else None


def mark(db: Connection, delivery: Delivery, state: MessageState, pause_s: float = 0.0) -> None:
    db.execute(_MARK, {"id": delivery.id, "attempts": delivery.attempts, "state": state, "pause_s": pause_s})


def pending(db: Connection) -> tuple[int, float]:
    """Return how many wait, and for how many seconds the oldest has."""
    count, waited_s = db.execute(_PENDING).one()
    return count, waited_s
