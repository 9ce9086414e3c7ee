"""Which blocked relays wait for their turn to go free, and when each schedule expires."""

import numpy as np

from app.core.arrays import Bools, Floats, Ints
from app.core.memory import Arrays, Memory
from app.core.pool import Pool
from app.core.stored_memory import Migration
from app.core.timegrid import HOUR_S, MINUTE_S
from app.dispatch import plausibility, staggering
from app.dispatch.latest import HEARD, TANK, is_recent
from app.dispatch.staggering import SHORTEST_SPAN_S
from app.kinds.relay.rooms.seen import Seen
from app.kinds.relay.rules import FLOOR_MARGIN


def new_arrays(count: int) -> Arrays:
    return staggering.new_waits(count) | {"expiry_span_s": np.full(count, SHORTEST_SPAN_S, np.int32)}


STAGGERED = Migration(added=(*new_arrays(0), "spoilt_s"))


def to_floor_s(pool: Pool, memory: Memory, rooms: Seen, now_s: int) -> Floats:
    """Return how long each house can stay blocked before it is near its comfort floor."""
    min_c, max_c = pool.devices.min_c, pool.devices.max_c
    # A thermometer that stood still may have hidden a cooling room, so that room counts at its coldest.
    was_still = rooms.is_doubted & (now_s - memory.devices["moved_s"] > staggering.SPAN_S)
    reserve_k = rooms.room_c - was_still * rooms.margin_k - min_c - FLOOR_MARGIN * (max_c - min_c)
    return np.maximum(reserve_k, 0.0) / rooms.fall_k_h * HOUR_S


def waiting(pool: Pool, memory: Memory, rooms: Seen, has_plan: bool, now_s: int, left_s: Floats) -> Bools:
    """Tell the blocked relays that lack readings or a plan, and whose turn has not come.

    Until then they stay as they are: estimates that a fault has upset could free them all together too.
    `left_s` is each house's time to its floor.
    """
    tank_c, is_heard = memory.devices["tank_c"], is_recent(pool, memory, HEARD, now_s)
    tank_counts = is_recent(pool, memory, TANK, now_s) | ~is_heard
    is_absurd = tank_counts & plausibility.is_absurd(tank_c)
    is_in_doubt = rooms.is_unsure | rooms.is_doubted | is_absurd | (not has_plan)
    waits = staggering.after_doubt(pool, memory, is_in_doubt, now_s, left_s)
    waits = is_heard & (waits | rooms.is_suspect & ~is_in_doubt & (left_s > 0))
    waits |= staggering.after_silence(pool, memory, HEARD, now_s, to_floor_s=left_s)
    if waits.any():
        lacks_hot_water = tank_counts & (tank_c < pool.settings.tank_floor_c) & ~is_absurd
        waits &= memory.devices["blocked"] & ~(rooms.is_cold | rooms.is_owed | lacks_hot_water)
    return waits


def set_expiries(pool: Pool, memory: Memory, blocked: Bools, left_s: Floats) -> None:
    """Let a block expire sooner if its house would not last. Coarse steps spare rewriting its schedule."""
    least_s = pool.settings.schedule_valid_minutes * MINUTE_S
    spans = np.maximum((left_s - least_s) // SHORTEST_SPAN_S, 1.0)
    span_s = np.minimum(spans * SHORTEST_SPAN_S, staggering.span_s(least_s))
    np.copyto(memory.devices["expiry_span_s"], span_s, "unsafe", blocked)


def valid_for_s(pool: Pool, memory: Memory) -> Ints:
    turn_s = pool.devices.stagger * memory.devices["expiry_span_s"]
    return pool.settings.schedule_valid_minutes * MINUTE_S + turn_s.astype(np.int64)
