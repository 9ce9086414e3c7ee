"""Blocked devices go free one by one, since a joint release is the largest step that a pool can make.

Each waits for its own share of a span, `Devices.stagger`. That share does not depend on the pool or on how
many others are waiting, so it also spreads a fault that strikes a few devices in each of many pools. Only an
operator's override and a cold home skip the wait.
"""

import numpy as np
from numpy.typing import ArrayLike

from app.core.arrays import Bools, Ints
from app.core.memory import Arrays, Memory
from app.core.pool import Pool
from app.core.timegrid import MINUTE_S
from app.dispatch.latest import due_s, patience_of_s

# So long that 20 devices picked at random rarely have a third of their turns in five minutes.
SPAN_S = 90 * MINUTE_S
SHORTEST_SPAN_S = 30 * MINUTE_S
LATEST_S = 140 * MINUTE_S  # after the fault; a late dispatch and a poll then still leave it under 2.5 hours


def new_waits(count: int) -> Arrays:
    return {"in_doubt_s": np.zeros(count, np.int64)}  # since when; 0 while it is not


def renew(pool: Pool, memory: Memory) -> None:
    """Give the kernels each device's share. A stored memory may hold shares that other pools have too."""
    memory.devices["stagger"][:] = pool.devices.stagger


def span_s(waited_s: ArrayLike) -> Ints:
    """Return the span that is left for turns which begin `waited_s` after the fault."""
    return np.minimum(np.maximum(np.subtract(LATEST_S, waited_s), SHORTEST_SPAN_S), SPAN_S)


def awaits_turn(pool: Pool, waited_s: Ints, turns_s: ArrayLike, to_floor_s: ArrayLike = np.inf) -> Bools:
    """Tell who still waits. For a home that reaches its floor in `to_floor_s`, the span ends by then."""
    return waited_s < pool.devices.stagger * np.minimum(turns_s, np.add(waited_s, to_floor_s))


def after_silence(
    pool: Pool,
    memory: Memory,
    sensor: int,
    now_s: int,
    *,
    turns_s: int | None = None,
    to_floor_s: ArrayLike = np.inf,
) -> Bools:
    """Tell which devices have fallen silent on this sensor, and still wait for their turn."""
    overdue_s = now_s - due_s(pool, memory, sensor)
    if not (is_silent := overdue_s > 0).any():
        return is_silent
    own_s = turns_s or span_s(patience_of_s(pool, memory, sensor))
    return is_silent & awaits_turn(pool, overdue_s, own_s, to_floor_s)


def after_doubt(
    pool: Pool, memory: Memory, is_in_doubt: Bools, now_s: int, to_floor_s: ArrayLike = np.inf
) -> Bools:
    """Note which devices cannot be steered as usual, and tell which of them still wait for their turn."""
    since_s = memory.devices["in_doubt_s"]
    since_s *= is_in_doubt
    if not is_in_doubt.any():
        return is_in_doubt
    since_s[is_in_doubt & (since_s == 0)] = now_s
    return is_in_doubt & awaits_turn(pool, now_s - since_s, SPAN_S, to_floor_s)
