"""Which alerts and failed jobs have gone to the webhook. A row points to its text, and holds no copy."""

from typing import Literal, NamedTuple

from sqlalchemy import Connection, text

from app.core.timegrid import DAY_S
from app.store.outbox import WALL_S, MessageState


class Delivery(NamedTuple):
    id: str
    origin: Literal["alert", "run", "failure"]
    time_s: int
    attempts: int
    age_wall_s: float
    pool_id: str | None  # None if the alert has been deleted
    source: str
    slot_s: int | None
    message: str


# Rows commit in any order, so each look goes a day back from the newest one known. An outage loses none.
_SINCE = text(f"SELECT least(:now_s, max(time_s)) - {DAY_S} FROM alert_deliveries")
_COLLECT = text(f"""
    INSERT INTO alert_deliveries
        (origin, origin_id, position, id, time_s, state, attempts, made_wall_s, due_wall_s)
    SELECT origin, origin_id, position, 'msg_' || replace(CAST(gen_random_uuid() AS text), '-', ''), time_s,
        'pending', 0, now_wall_s, now_wall_s
    FROM (SELECT {WALL_S} AS now_wall_s) AS clock, pools, LATERAL (
        SELECT 'alert' AS origin, id AS origin_id, 1 AS position, time_s
        FROM alerts WHERE pool_id = pools.id AND time_s >= :since_s
        UNION ALL
        SELECT CASE WHEN error IS NULL THEN 'run' ELSE 'failure' END, id,
            generate_series(1, CASE WHEN error IS NULL THEN cardinality(alerts) ELSE 1 END), time_s
        FROM job_runs
        WHERE pool_id = pools.id AND time_s >= :since_s AND (error IS NOT NULL OR alerts <> '{{}}')
    ) AS raised
    WHERE NOT EXISTS (
        SELECT FROM alert_deliveries AS known
        WHERE (known.origin, known.origin_id, known.position)
            = (raised.origin, raised.origin_id, raised.position)
    )
    ON CONFLICT DO NOTHING
""")
_FORGET = text("DELETE FROM alert_deliveries WHERE time_s < :before_s AND state <> 'pending'")
_LEASE = text(f"""
    WITH leased AS (
        UPDATE alert_deliveries SET due_wall_s = {WALL_S} + :lease_s, attempts = attempts + 1
        WHERE id = (
            SELECT id FROM alert_deliveries WHERE state = 'pending' AND due_wall_s <= {WALL_S}
            ORDER BY due_wall_s, time_s, origin_id, position LIMIT 1 FOR UPDATE SKIP LOCKED
        )
        RETURNING *
    )
    SELECT leased.id, origin, leased.time_s, attempts, {WALL_S} - made_wall_s,
        coalesce(alert.pool_id, run.pool_id), coalesce(alert.source, run.job), run.slot_s,
        coalesce(alert.message, run.error, run.alerts[position])
    FROM leased
    LEFT JOIN alerts AS alert ON origin = 'alert' AND alert.id = origin_id
    LEFT JOIN job_runs AS run ON origin <> 'alert' AND run.id = origin_id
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
