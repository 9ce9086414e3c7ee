"""The rated energy that should have been reported, for the periods that no dispatch counted.

Settlement scales the readings up to it. A dispatch counts only its own five minutes, and only the devices
that it has heard from within a day.
"""

import numpy as np

from app.core.arrays import Ints
from app.core.memory import Memory
from app.core.pool import Pool
from app.core.rollup import Channel, Rollup
from app.core.timegrid import HOUR_S, QUARTER_S, SLOT_S, ceil_s, floor_s
from app.kinds.registry import parts, rollup_of


def heard_s(pool: Pool, memory: Memory) -> Ints:
    """Return the time of each device's newest reading, or 0."""
    newest_s: Ints = np.max([own.devices["heard_s"] for _, own in parts(pool, memory)], axis=0)
    return newest_s


def counted_until_s(pool: Pool, memory: Memory, stepped_s: int) -> int:
    """A step counts every period before its own. That one is counted only if it has been dispatched."""
    dispatched_s = max(int(own.pool["dispatched_s"]) for _, own in parts(pool, memory))
    return max(floor_s(stepped_s, SLOT_S), floor_s(dispatched_s, SLOT_S) + SLOT_S)


def sums(pool: Pool, device: Ints, from_s: Ints, until_s: Ints) -> Rollup:
    """Count each listed device over its span of whole periods. A device may have several."""
    if len(device) == 0:
        return Rollup()
    start_s, end_s = floor_s(int(from_s.min()), QUARTER_S), ceil_s(int(until_s.max()), QUARTER_S)
    slots = (end_s - start_s) // SLOT_S

    def sums_of(rows: Ints | slice) -> Rollup:
        rated_kw = np.zeros(len(pool.devices))
        rated_kw[rows] = pool.devices.rated_kw[rows]
        joins_kw, leaves_kw = (
            np.bincount((times_s - start_s) // SLOT_S, rated_kw[device], slots + 1)
            for times_s in (from_s, until_s)
        )
        expected_kw = np.cumsum(joins_kw - leaves_kw)[:slots].round(6).reshape(-1, QUARTER_S // SLOT_S)
        table = np.zeros((len(expected_kw), len(Channel)))
        table[:, Channel.EXPECTED_KWH] = expected_kw.sum(axis=1) * SLOT_S / HOUR_S
        return Rollup(start_s, table)

    return rollup_of(pool, sums_of)
