"""Each process's clock beside the database's, and what the stored runs and readings say of the time."""

from typing import NamedTuple

from sqlalchemy import Connection, func, select, text, update

from app.store.outbox import WALL_S
from app.store.tables import process_clocks

_NOTE = text(f"""
    INSERT INTO process_clocks (process, ahead_s, seen_s, counted_s)
    VALUES (:process, :now_s - {WALL_S}, {WALL_S}, :counted_s)
    ON CONFLICT (process) DO UPDATE
    SET ahead_s = excluded.ahead_s, seen_s = excluded.seen_s, counted_s = excluded.counted_s
""")
_FORGET = text(f"""
    DELETE FROM process_clocks WHERE process IN (
        SELECT process FROM process_clocks WHERE abs(seen_s - {WALL_S}) > :alive_s FOR UPDATE SKIP LOCKED
    )
""")
_ALL = text("SELECT process, ahead_s FROM process_clocks ORDER BY abs(ahead_s), process")
_DISPATCHES = text("""
    SELECT max(slot_s) FILTER (WHERE slot_s <= :now_s), min(slot_s) FILTER (WHERE slot_s > :now_s),
        count(*) FILTER (WHERE slot_s > :now_s)
    FROM job_runs WHERE (pool_id, job) = (:pool_id, 'dispatch') AND error IS NULL
""")
_USUAL_LATEST = text("""
    SELECT percentile_disc(0.5) WITHIN GROUP (ORDER BY time_s) FROM latest_readings WHERE time_s > :since_s
""")


class Dispatches(NamedTuple):
    last_before_s: int | None
    first_after_s: int | None
    count_after: int


def note(db: Connection, process: str, *, now_s: int, counted_s: int, alive_s: float) -> dict[str, int]:
    """Return how far each running process is ahead of the database, the nearest first."""
    db.execute(_NOTE, {"process": process, "now_s": now_s, "counted_s": counted_s})
    db.execute(_FORGET, {"alive_s": alive_s})
    return {row.process: row.ahead_s for row in db.execute(_ALL)}


def leave(db: Connection, process: str) -> None:
    """The row stays until another process has taken over its count."""
    db.execute(update(process_clocks).where(process_clocks.c.process == process).values(seen_s=0))


def counted_s(db: Connection) -> int | None:
    return db.scalar(select(func.max(process_clocks.c.counted_s)))


def dispatches_around(db: Connection, pool_id: str, now_s: int) -> Dispatches:
    return Dispatches(*db.execute(_DISPATCHES, {"pool_id": pool_id, "now_s": now_s}).one())


def gateways_time_s(db: Connection, since_s: int) -> int | None:
    """Return the median time of the devices' newest readings, of those that are dated after `since_s`."""
    return db.scalar(_USUAL_LATEST, {"since_s": since_s})
