"""Tells the dispatcher which devices follow a schedule of their own."""

from sqlalchemy import Connection

from app.control.offers.relays import relay_memory
from app.core.arrays import Ints
from app.core.memory import Memory
from app.core.timegrid import SLOT_S, floor_s
from app.kinds.relay import schedule_tracking
from app.store import flexoffers
from app.store.devices import positions_in


def follow_schedules(db: Connection, pool_id: str, memory: Memory, device_rows: Ints, now_s: int) -> None:
    if own := relay_memory(memory):
        next_s = floor_s(now_s, SLOT_S) + SLOT_S
        rows, starts_s, schedules_kwh = flexoffers.followers(db, pool_id, next_s)
        positions = positions_in(device_rows, rows)
        kept = positions >= 0  # not retired since
        schedule_tracking.assign(own, positions[kept], starts_s[kept], schedules_kwh[kept], next_s)
