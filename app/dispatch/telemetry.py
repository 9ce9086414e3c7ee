"""From readings to each device's latest state and the pool's roll-up."""

from typing import NamedTuple

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.devices import Devices, Readings
from app.core.kernels import inlined, kernel
from app.core.memory import Arrays
from app.core.rollup import Channel, Rollup
from app.core.timegrid import HOUR_S, QUARTER_S, SLOT_S, ceil_s, floor_s

_CHANNELS = len(Channel)
TANK_RISING_K = 0.4  # between two readings; more than a sensor's noise


class Latest(NamedTuple):
    """Each device's latest readings. Until the first one, a time is 0 and a value is NaN."""

    heard_s: Ints
    indoor_s: Ints
    indoor_moved_s: Ints  # when its indoor temperature last changed
    tank_s: Ints
    power_kw: Floats
    indoor_c: Floats
    trend_k_h: Floats
    tank_c: Floats
    gap_s: Ints  # between its last two readings
    period_s: Ints  # the period that its newest reading covered
    taken_s: Ints  # the time of the reading last taken in, which may be an old one


def new_latest(count: int) -> Arrays:
    arrays: Arrays = {name: np.zeros(count, np.int64) for name in Latest._fields if name.endswith("_s")}
    arrays |= {name: np.full(count, np.nan) for name in ("power_kw", "indoor_c", "tank_c")}
    return arrays | {"trend_k_h": np.zeros(count)}


def in_time_order(readings: Readings) -> Readings:
    """Sort by time and device, so that sums do not depend on how readings arrived."""
    key = (readings.time_s << 24) + readings.device
    return readings if (key[1:] > key[:-1]).all() else readings.take(np.argsort(key))


def take_in(latest: Latest, devices: Devices, readings: Readings) -> tuple[Rollup, Ints]:
    """Update `latest` from sorted readings. Return their sums, and the period that each one covers."""
    start_s = floor_s(int(readings.time_s[0]) - 2 * HOUR_S, QUARTER_S)
    sums = np.zeros(((ceil_s(int(readings.time_s[-1]), QUARTER_S) - start_s) // QUARTER_S, _CHANNELS))
    columns = (readings.device, readings.time_s, readings.power_kw, readings.indoor_c, readings.tank_c)
    period_s = np.empty(len(readings), np.int64)
    _take_in(latest, devices.rated_kw, devices.target_c, *columns, period_s, sums, start_s)
    used = np.flatnonzero(sums[:, Channel.REPORTED_KWH])
    return Rollup(start_s + int(used[0]) * QUARTER_S, sums[used[0] : used[-1] + 1]), period_s


@kernel
def _take_in(
    latest: Latest,
    rated_kw: Floats,
    target_c: Floats,
    device: Ints,
    times_s: Ints,
    power_kw: Floats,
    indoor_c: Floats,
    tank_c: Floats,
    periods_s: Ints,
    sums: Floats,
    sums_start_s: int,
) -> None:
    for row in range(len(device)):
        i, time_s = device[row], times_s[row]
        newest = time_s > latest.heard_s[i]
        before_s = latest.heard_s[i] if newest else latest.taken_s[i]
        gap_s = time_s - before_s if 0 < time_s - before_s <= HOUR_S else 0
        usual_s = (latest.gap_s[i] if newest else latest.period_s[i]) or SLOT_S
        # A gap much longer than the one before it means a lost reading, not a longer period.
        regular = gap_s > 0 and (latest.gap_s[i] == 0 or gap_s <= max(1.5 * usual_s, SLOT_S))
        period_s = periods_s[row] = gap_s if regular else latest.period_s[i] or SLOT_S
        if newest and latest.gap_s[i] == 0 and gap_s > SLOT_S:
            # Only now do we learn that its first reading covered more than five minutes.
            _add_power(
                sums, sums_start_s, before_s - gap_s, before_s - SLOT_S, latest.power_kw[i], rated_kw[i]
            )
        latest.taken_s[i] = time_s
        if newest:
            latest.gap_s[i], latest.period_s[i] = gap_s or latest.gap_s[i], period_s

        _add_power(sums, sums_start_s, time_s - period_s, time_s, power_kw[row], rated_kw[i])
        tank_change_k = tank_c[row] - latest.tank_c[i] if newest and latest.tank_s[i] == before_s else np.nan
        for quarter in range((time_s - period_s - sums_start_s) // QUARTER_S, len(sums)):
            overlap_h = _overlap_h(sums_start_s + quarter * QUARTER_S, time_s - period_s, time_s)
            if overlap_h <= 0:
                break
            if not np.isnan(indoor_c[row]):
                sums[quarter, Channel.INDOOR_H.value] += overlap_h
                sums[quarter, Channel.INDOOR_KH.value] += overlap_h * (indoor_c[row] - target_c[i])
            if tank_change_k > TANK_RISING_K:
                sums[quarter, Channel.TANK_KWH.value] += overlap_h * power_kw[row]

        if newest:
            latest.heard_s[i], latest.power_kw[i] = time_s, power_kw[row]
        if time_s > latest.indoor_s[i] and not np.isnan(indoor_c[row]):
            elapsed_h = (time_s - latest.indoor_s[i]) / HOUR_S
            slope_k_h = (indoor_c[row] - latest.indoor_c[i]) / elapsed_h if elapsed_h <= 1 else 0.0
            latest.trend_k_h[i] += (slope_k_h - latest.trend_k_h[i]) * min(3 * elapsed_h, 1.0)
            if indoor_c[row] != latest.indoor_c[i]:
                latest.indoor_moved_s[i] = time_s
            latest.indoor_s[i], latest.indoor_c[i] = time_s, indoor_c[row]
        if time_s > latest.tank_s[i] and not np.isnan(tank_c[row]):
            latest.tank_s[i], latest.tank_c[i] = time_s, tank_c[row]


@inlined
def _overlap_h(quarter_s: int, start_s: int, end_s: int) -> float:
    return (min(end_s, quarter_s + QUARTER_S) - max(start_s, quarter_s)) / HOUR_S


@inlined
def _add_power(
    sums: Floats, sums_start_s: int, start_s: int, end_s: int, power_kw: float, rated_kw: float
) -> None:
    for quarter in range(max(start_s - sums_start_s, 0) // QUARTER_S, len(sums)):
        overlap_h = _overlap_h(sums_start_s + quarter * QUARTER_S, start_s, end_s)
        if overlap_h <= 0:
            break
        sums[quarter, Channel.ENERGY_KWH.value] += overlap_h * power_kw
        sums[quarter, Channel.REPORTED_KWH.value] += overlap_h * rated_kw
