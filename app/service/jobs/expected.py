"""Which devices should have reported while no dispatch was counting them.

A device is expected from its first reading until the first step that finds it silent for a day. So the
service's own absence drops nobody, and it does not matter whether a backlog comes before that step or after.
"""

import numpy as np
from sqlalchemy import Connection

from app.control import expected
from app.core.arrays import Ints
from app.core.devices import Readings
from app.core.memory import Memory
from app.core.pool import Pool
from app.core.rollup import EXPECTED_FOR_S, Rollup
from app.core.timegrid import DAY_S, MINUTE_S, SLOT_S, floor_s
from app.store import expected as stored

USUAL_DELAY_S = 30 * MINUTE_S  # a first reading that is no older than this is not a backlog
_LONGEST_GAP_S = 366 * DAY_S  # bounds the work after a wrong clock


def through_gap(pool: Pool, memory: Memory, stepped_s: int, from_s: int, until_s: int) -> Rollup:
    """Count the devices that the step at `stepped_s` expected, over the periods with no dispatch since."""
    is_expected = expected.heard_s(pool, memory) > floor_s(stepped_s, SLOT_S) - EXPECTED_FOR_S
    device = np.flatnonzero(is_expected)
    from_s = max(from_s, until_s - _LONGEST_GAP_S)
    return expected.sums(pool, device, np.full(len(device), from_s), np.full(len(device), until_s))


def of_backlogs(
    db: Connection,
    pool_id: str,
    pool: Pool,
    device_rows: Ints,
    heard_s: Ints,
    readings: Readings,
    *,
    until_s: int,
    usual_delay_s: int,
) -> Rollup:
    """Count the devices that were not expected, yet whose readings show that they were there.

    Or their readings would pass for those of the silent ones. `heard_s` is from before these readings.
    """
    rows = np.flatnonzero(heard_s[readings.device] + EXPECTED_FOR_S < until_s)
    if len(rows) == 0 or readings.time_s[rows].min() > until_s - usual_delay_s:
        return Rollup()
    rows = rows[np.lexsort((readings.time_s[rows], readings.device[rows]))]
    device, time_s = readings.device[rows], readings.time_s[rows]
    is_first = np.diff(device, prepend=-1) != 0
    before_s = np.maximum(np.where(is_first, 0, np.roll(time_s, 1)), heard_s[device])
    enrolled_s = stored.enrolled_s(db, device_rows[device[is_first]])[np.cumsum(is_first) - 1]
    since_s = int(np.where(before_s > 0, before_s, time_s).min()) + EXPECTED_FOR_S
    steps_s = np.append(stored.steps_s(db, pool_id, since_s).clip(max=until_s), until_s) // SLOT_S * SLOT_S

    def dropped_s(last_s: Ints) -> Ints:
        step = np.searchsorted(steps_s, last_s + EXPECTED_FOR_S).clip(max=len(steps_s) - 1)
        return np.where(last_s > 0, steps_s[step], 0)

    # Each reading adds the time by which it puts off its device's dropping out.
    from_s = np.maximum(np.maximum(time_s - 1, enrolled_s) // SLOT_S * SLOT_S, dropped_s(before_s))
    to_s = dropped_s(time_s)
    adds = from_s < to_s
    return expected.sums(pool, device[adds], from_s[adds], to_s[adds])
