"""The plausibility check of indoor temperatures. A sensor that fails it counts as missing for an hour.

A house that wrongly reads hot would be blocked until it is cold, and would make the whole pool plan too
little heat.
"""

from dataclasses import replace

import numpy as np

from app.core.arrays import Bools, Floats, Ints
from app.core.devices import SPOILT_C, Readings
from app.core.kernels import allocating_kernel
from app.core.memory import Arrays, Memory
from app.core.timegrid import HOUR_S

# No occupied room is outside this range, or changes this fast.
_COLDEST_C, _HOTTEST_C = 3.0, 42.0
_JUMP_K, _JUMP_WITHIN_S = 10.0, HOUR_S // 2
_DISTRUSTED_FOR_S = HOUR_S
# A value that it has jumped to goes on failing this long. By the time it is believed, each pump has had its
# turn to go free.
_STAYS_A_JUMP_S = 3 * HOUR_S // 2
_LONG_AGO_S = 1  # makes its last temperature stale; 0 would mean that it has never sent an indoor temperature


def new_checks(count: int) -> Arrays:
    """`spoilt_s` is the time of a thermometer's newest reading if that was `SPOILT_C`, and else 0."""
    return {name: np.zeros(count, np.int64) for name in ("implausible_until_s", "spoilt_s")}


def failed_s(memory: Memory) -> Ints:
    """Return when each thermometer last failed the check; long ago if it never has."""
    return np.maximum(memory.devices["implausible_until_s"] - _DISTRUSTED_FOR_S, memory.devices["spoilt_s"])


def has_failed(memory: Memory, now_s: int) -> Bools:
    """Tell which thermometers have failed it in the last hour. A kind need not check its thermometers."""
    if "spoilt_s" not in memory.devices:
        return np.zeros(len(memory.devices["heard_s"]), np.bool_)
    return failed_s(memory) > now_s - _DISTRUSTED_FOR_S


def is_absurd(reading_c: Floats, usual_c: Floats | None = None) -> Bools:
    """Tell the readings that are too low for a blocked device, which was warm a moment ago."""
    return reading_c < (_COLDEST_C if usual_c is None else usual_c - _JUMP_K)


def screened(memory: Memory, readings: Readings, passed_s: Ints | None = None) -> Readings:
    """Blank the implausible temperatures in time-ordered readings. `passed_s` is when each last passed."""
    devices = memory.devices
    accepted = devices["indoor_s"], devices["indoor_c"], devices["indoor_s"] if passed_s is None else passed_s
    implausible = _check(
        devices["implausible_until_s"],
        devices["spoilt_s"],
        *accepted,
        readings.device,
        readings.time_s,
        readings.indoor_c,
    )
    if not implausible.any():
        return readings
    return replace(readings, indoor_c=np.where(implausible, np.nan, readings.indoor_c))


@allocating_kernel
def _check(
    until_s: Ints,
    spoilt_s: Ints,
    accepted_s: Ints,
    accepted_c: Floats,
    passed_s: Ints,
    device: Ints,
    times_s: Ints,
    indoor_c: Floats,
) -> Bools:
    implausible = np.zeros(len(device), np.bool_)
    for row, i in enumerate(device):
        time_s, read_c = times_s[row], indoor_c[row]
        if read_c == SPOILT_C:
            # A fault code cannot pass for a room, so the next good reading is believed at once.
            implausible[row] = True
            if time_s > accepted_s[i]:
                spoilt_s[i] = max(spoilt_s[i], time_s)
            continue
        if time_s >= spoilt_s[i] and not np.isnan(read_c):
            spoilt_s[i] = 0
        is_soon = abs(time_s - accepted_s[i]) <= _JUMP_WITHIN_S
        is_soon |= time_s < until_s[i] and 0 < time_s - passed_s[i] <= _STAYS_A_JUMP_S
        jumps = is_soon and abs(read_c - accepted_c[i]) > _JUMP_K
        fails = jumps or read_c < _COLDEST_C or read_c > _HOTTEST_C
        if fails and time_s > accepted_s[i]:
            until_s[i], accepted_s[i] = max(until_s[i], time_s + _DISTRUSTED_FOR_S), _LONG_AGO_S
        implausible[row] = fails or until_s[i] - _DISTRUSTED_FOR_S <= time_s < until_s[i]
    return implausible
