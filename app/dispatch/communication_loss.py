"""When most of a pool loses communication at once, its blocked devices are released one by one.

A single device that stops reporting is released at once. Releasing all together would be the largest power
step that the pool can make, so they are staggered as when schedules expire.
"""

import numpy as np

from app.core.arrays import Bools
from app.core.memory import Memory
from app.core.pool import Pool
from app.core.timegrid import DAY_S, MINUTE_S
from app.dispatch.latest import due_s

LEAST_DEVICES = 50  # fewer cannot trouble a grid
_LEAST_SHARE = 0.5


def waiting(pool: Pool, memory: Memory, sensor: int, now_s: int, spread: int = 1) -> Bools:
    """Tell which stale devices must wait for their release. Releases span `spread` schedule lifetimes."""
    stale_s = pool.settings.stale_minutes * MINUTE_S
    overdue_s = now_s - due_s(pool, memory, sensor)
    # Devices that are nearly stale count too. Otherwise the first of them would be released together.
    is_quiet = (overdue_s > -0.2 * stale_s) & (overdue_s < DAY_S)
    if np.count_nonzero(is_quiet) < max(LEAST_DEVICES, _LEAST_SHARE * len(overdue_s)):
        return np.zeros(len(overdue_s), np.bool_)
    turn_s = spread * pool.settings.schedule_valid_minutes * MINUTE_S * memory.devices["stagger"]
    return (overdue_s > 0) & (overdue_s < turn_s) & ~memory.devices["exempt"]
