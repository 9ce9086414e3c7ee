"""Tells the dispatcher which devices follow a schedule of their own."""

from sqlalchemy import Connection

from app.core.arrays import Ints
from app.core.memory import Memory
from app.core.pool import Pool
from app.core.timegrid import SLOT_S, floor_s
from app.kinds.registry import parts
from app.store import flexoffers
from app.store.devices import positions_in


def follow_schedules(
    db: Connection, pool_id: str, pool: Pool, memory: Memory, device_rows: Ints, now_s: int
) -> None:
    for kind, own in parts(pool, memory):
        if kind.follow_schedules:
            next_s = floor_s(now_s, SLOT_S) + SLOT_S
            rows, starts_s, schedules_kwh = flexoffers.followers(db, pool_id, next_s)
            positions = positions_in(device_rows, rows)
            kept = positions >= 0  # not retired since
            kind.follow_schedules(own, positions[kept], starts_s[kept], schedules_kwh[kept], next_s)
