"""When most of a pool loses communication at once, its blocked devices are released one by one.

A single device that stops reporting is released at once. Releasing all together would be the largest power
step that the pool can make, so they are staggered as when schedules expire.
"""

import numpy as np

from app.core.arrays import Bools, Ints
from app.core.memory import Memory
from app.core.pool import Pool
from app.core.timegrid import DAY_S, MINUTE_S

LEAST_DEVICES = 50  # fewer cannot trouble a grid
_LEAST_SHARE = 0.5


def waiting(pool: Pool, memory: Memory, heard_s: Ints, now_s: int, spread: int = 1) -> Bools:
    """Tell which stale devices must wait for their release. Releases span `spread` schedule lifetimes."""
    stale_s = pool.settings.stale_minutes * MINUTE_S
    overdue_s = now_s - stale_s - heard_s
    # Devices that are nearly stale count too. Otherwise the first of them would be released together.
    is_quiet = (overdue_s > -0.2 * stale_s) & (overdue_s < DAY_S)
    if np.count_nonzero(is_quiet) < max(LEAST_DEVICES, _LEAST_SHARE * len(heard_s)):
        return np.zeros(len(heard_s), np.bool_)
    turn_s = spread * pool.settings.schedule_valid_minutes * MINUTE_S * memory.devices["stagger"]
    return (overdue_s > 0) & (overdue_s < turn_s) & ~memory.devices["exempt"]
