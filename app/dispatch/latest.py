"""Each device's latest readings, and the pace at which each of its sensors reports."""

from functools import cache
from typing import NamedTuple

import numpy as np

from app.core.arrays import Bools, Floats, Ints
from app.core.kernels import inlined
from app.core.memory import Arrays, Memory
from app.core.pool import Pool
from app.core.timegrid import HOUR_S, MINUTE_S, SLOT_S

# What keeps a pace of its own: any reading, power or a counter's total, the room, and the tank.
HEARD, METER, INDOOR, TANK = range(4)
_TIMES = ("heard_s", "meter_s", "indoor_s", "tank_s")
LONGEST_PERIOD_S = HOUR_S + 4 * MINUTE_S  # a longer gap is an outage
LONGEST_RESPONSE_S = 20 * MINUTE_S  # a mean over a longer period mixes the responses to several commands
_DELAY_S = 15 * MINUTE_S  # that a report may be on its way


class Latest(NamedTuple):
    """Until the first reading, a time is 0 and a value is NaN."""

    heard_s: Ints
    meter_s: Ints
    power_s: Ints  # the end of the period of `power_kw`, which a coarse counter's newest total may be past
    power_from_s: Ints  # `power_kw` shows the response to a command that has held since then
    indoor_s: Ints
    indoor_moved_s: Ints  # when its indoor temperature last changed
    tank_s: Ints
    power_kw: Floats
    indoor_c: Floats
    trend_k_h: Floats
    tank_c: Floats
    metered_tank_c: Floats  # at `power_s`
    gap_s: Ints  # between its last two powers
    period_s: Ints  # the period that its newest power covered
    taken_s: Ints  # the time of the power last taken in, which may be an old one
    gap_slots: Ints  # by device and sensor, the last three gaps in five-minute periods
    pace_slots: Ints  # by device and sensor, the usual gap; 0 until there has been one


def new_latest(count: int) -> Arrays:
    arrays: Arrays = {name: np.zeros(count, np.int64) for name in Latest._fields if name.endswith("_s")}
    arrays |= {name: np.full(count, np.nan) for name in ("power_kw", "indoor_c", "tank_c", "metered_tank_c")}
    arrays["power_from_s"] -= SLOT_S
    arrays["gap_slots"] = np.zeros((count, len(_TIMES), 3), np.int8)
    return arrays | {"trend_k_h": np.zeros(count), "pace_slots": np.zeros((count, len(_TIMES)), np.int8)}


@inlined
def learn_pace(latest: Latest, i: int, sensor: int, before_s: int, time_s: int) -> None:
    """The pace is the second longest of the last four gaps, so that one outage or one burst is ignored."""
    if time_s // SLOT_S == before_s // SLOT_S or time_s - before_s > LONGEST_PERIOD_S:
        return
    gaps, new = latest.gap_slots, max((time_s - before_s + SLOT_S // 2) // SLOT_S, 1)
    a, b, c = gaps[i, sensor, 0], gaps[i, sensor, 1], gaps[i, sensor, 2]
    gaps[i, sensor, 0], gaps[i, sensor, 1], gaps[i, sensor, 2] = new, a, b
    second = max(min(max(new, a), max(b, c)), max(min(new, a), min(b, c)))
    latest.pace_slots[i, sensor] = second or new


@inlined
def patience_s(pace_slots: int, stale_s: int) -> int:
    """Return how old a sensor's reading may be before it is silent: by then it has missed a report."""
    return max(stale_s, (pace_slots * 3 + 1) // 2 * SLOT_S + _DELAY_S if pace_slots > 1 else 0)


def patiences_s(pace_slots: Ints, stale_s: int) -> Ints:
    """The same for many."""
    return _by_pace_s(stale_s).take(pace_slots)


@cache
def _by_pace_s(stale_s: int) -> Ints:
    return np.array([patience_s(each, stale_s) for each in range(LONGEST_PERIOD_S // SLOT_S + 2)])


def patience_of_s(pool: Pool, memory: Memory, sensor: int) -> Ints:
    return patiences_s(memory.devices["pace_slots"][:, sensor], pool.settings.stale_minutes * MINUTE_S)


def due_s(pool: Pool, memory: Memory, sensor: int) -> Ints:
    """Return the last time at which each device's latest reading of this sensor is recent."""
    return np.add(memory.devices[_TIMES[sensor]], patience_of_s(pool, memory, sensor), dtype=np.int64)


def is_recent(pool: Pool, memory: Memory, sensor: int, now_s: int) -> Bools:
    return due_s(pool, memory, sensor) >= now_s
