"""Indoor temperatures that no lived-in room can have. Such a sensor counts as missing for a while.

A house that seems hot would be blocked until it is cold, and would pull the whole pool's plan down with it.
"""

from dataclasses import replace

import numpy as np
from numba import njit

from app.core.arrays import Bools, Floats, Ints
from app.core.devices import Readings
from app.core.memory import Arrays, Memory
from app.core.timegrid import HOUR_S

_COLDEST_C, _HOTTEST_C = 3.0, 42.0
_JUMP_K, _JUMP_WITHIN_S = 10.0, HOUR_S // 2
_DISTRUSTED_FOR_S = HOUR_S
_LONG_AGO_S = 1  # 0 would mean that it has never sent one


def new_checks(count: int) -> Arrays:
    return {"implausible_until_s": np.zeros(count, np.int64)}


def screened(memory: Memory, readings: Readings) -> Readings:
    """Return readings in time order without the doubted temperatures. Their devices become stale at once."""
    devices = memory.devices
    believed = devices["indoor_s"], devices["indoor_c"]
    doubted = _doubt(
        devices["implausible_until_s"], *believed, readings.device, readings.time_s, readings.indoor_c
    )
    if not doubted.any():
        return readings
    return replace(readings, indoor_c=np.where(doubted, np.nan, readings.indoor_c))


@njit(cache=True)
def _doubt(
    until_s: Ints, believed_s: Ints, believed_c: Floats, device: Ints, times_s: Ints, indoor_c: Floats
) -> Bools:
    doubted = np.zeros(len(device), np.bool_)
    for row, i in enumerate(device):
        time_s, read_c = times_s[row], indoor_c[row]
        jumps = abs(time_s - believed_s[i]) <= _JUMP_WITHIN_S and abs(read_c - believed_c[i]) > _JUMP_K
        is_absurd = jumps or read_c < _COLDEST_C or read_c > _HOTTEST_C
        if is_absurd and time_s > believed_s[i]:
            until_s[i], believed_s[i] = max(until_s[i], time_s + _DISTRUSTED_FOR_S), _LONG_AGO_S
        doubted[row] = is_absurd or until_s[i] - _DISTRUSTED_FOR_S <= time_s < until_s[i]
    return doubted
