"""From a file of past readings to the pool's roll-up, with no effect on any device's present state.

The period that a live reading covers must be guessed from earlier readings. A file has the later ones too.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter

from app.core.arrays import Floats, Ints
from app.core.devices import Devices, Readings
from app.core.rollup import Channel, Rollup
from app.core.timegrid import HOUR_S, QUARTER_S, SLOT_S, ceil_s, floor_s
from app.dispatch import counters
from app.dispatch.telemetry import TANK_RISING_K

LONGEST_PERIOD_S = 6 * HOUR_S
_NEIGHBOURS = 5
_BLOCK_READINGS = 200_000  # bounds the memory that a large upload takes


def periods_s(device: Ints, time_s: Ints) -> Ints:
    """Return the period that ends at each reading. They are sorted by device and time, with no repeats."""
    period_s = np.empty(len(device), np.int64)
    for first in range(0, len(device), _BLOCK_READINGS):
        before = min(first, _NEIGHBOURS)
        block = slice(first - before, first + _BLOCK_READINGS + _NEIGHBOURS)
        own_s = _periods_s(device[block], time_s[block])
        period_s[first : first + _BLOCK_READINGS] = own_s[before : before + _BLOCK_READINGS]
    return period_s


def _periods_s(device: Ints, time_s: Ints) -> Ints:
    is_first = np.diff(device, prepend=-1) != 0
    gap_s = np.diff(time_s, prepend=0)
    # A device's first reading is taken to cover as long as its second.
    is_alone = is_first & np.append(is_first[1:], True)
    gap_s = np.where(is_alone, SLOT_S, np.where(is_first, np.roll(gap_s, -1), gap_s))
    # Each device's gaps are mirrored at its ends, so that the median never sees another device's.
    firsts = np.flatnonzero(is_first)
    counts, reach = np.diff(firsts, append=len(device)), _NEIGHBOURS // 2
    first, count = np.repeat(firsts, counts + 2 * reach), np.repeat(counts, counts + 2 * reach)
    place = (
        np.arange(len(first)) - first - np.repeat(2 * np.arange(len(firsts)) + 1, counts + 2 * reach) * reach
    )
    mirrored = (count - 1 - np.abs(count - 1 - np.abs(place))).clip(0)
    usual_s = median_filter(gap_s[first + mirrored], _NEIGHBOURS)[(place >= 0) & (place < count)]
    # A gap much longer than those around it means lost readings, not a longer period.
    period_s = np.where(gap_s <= np.maximum(1.5 * usual_s, SLOT_S), gap_s, usual_s)
    return np.where(period_s <= LONGEST_PERIOD_S, period_s, np.minimum(gap_s, SLOT_S))


def with_power(rated_kw: Floats, readings: Readings) -> tuple[Readings, Ints]:
    """Give totals their power, where no sent power covers their period. Return each power's period, or 0.

    Readings are sorted by device and time, with no repeats, and `rated_kw` has a value for each.
    """
    device, time_s = readings.device, readings.time_s
    period_s, sent = np.zeros(len(device), np.int64), np.flatnonzero(~np.isnan(readings.power_kw))
    if len(sent):
        period_s[sent] = periods_s(device[sent], time_s[sent])
    if not len(rows := np.flatnonzero(~np.isnan(readings.energy_kwh))):
        return readings, period_s
    own = slice(None) if len(rows) == len(device) else rows  # a slice makes no copies
    counted_kw = counters.power_kw(rated_kw[own], device[own], time_s[own], readings.energy_kwh[own])
    gap_s = np.diff(time_s[rows], prepend=0)
    # Times are laid end to end by device. A sent power gives way only to a total in its row that ends a hole.
    end_s = (np.cumsum(np.diff(device, prepend=-1) != 0) << 40) + time_s
    following = np.append(sent, -1)[np.searchsorted(end_s[sent], end_s[rows] - gap_s, side="right")]
    is_free = (following < 0) | (end_s[following] - period_s[following] >= end_s[rows])
    is_used = ~np.isnan(counted_kw) & (is_free | ((following == rows) & (period_s[rows] < gap_s)))
    power_kw = readings.power_kw.copy()
    power_kw[rows[is_used]], period_s[rows[is_used]] = counted_kw[is_used], gap_s[is_used]
    return replace(readings, power_kw=power_kw), period_s


def roll_up(devices: Devices, readings: Readings, period_s: Ints) -> Rollup:
    """Sum readings that are sorted by device and time. `period_s` is what each one's power covers."""
    rollup, has_power = Rollup(), ~np.isnan(readings.power_kw)
    if has_power.any():
        meters, period_s = readings.take(has_power), period_s[has_power]
        follows = (np.diff(meters.device, prepend=-1) == 0) & (np.diff(meters.time_s, prepend=0) == period_s)
        rise_k = np.diff(_held_tank_c(readings, np.flatnonzero(has_power), period_s), prepend=np.nan)
        rates = {
            Channel.ENERGY_KWH: meters.power_kw,
            Channel.REPORTED_KWH: devices.rated_kw[meters.device],
            Channel.TANK_KWH: meters.power_kw * (follows & (rise_k > TANK_RISING_K)),
        }
        rollup = _summed(meters.time_s, period_s, rates)
    if len(rooms := readings.take(~np.isnan(readings.indoor_c))):
        indoor_k = rooms.indoor_c - devices.target_c[rooms.device]
        rates = {Channel.INDOOR_H: np.ones(len(rooms)), Channel.INDOOR_KH: indoor_k}
        rollup = rollup.plus(_summed(rooms.time_s, periods_s(rooms.device, rooms.time_s), rates))
    return rollup


def _held_tank_c(readings: Readings, rows: Ints, period_s: Ints) -> Floats:
    """Return the last tank temperature within each of these rows' periods."""
    last = np.maximum.accumulate(np.where(np.isnan(readings.tank_c), 0, np.arange(len(readings))))[rows]
    is_own = readings.device[last] == readings.device[rows]
    is_own &= readings.time_s[rows] - readings.time_s[last] < period_s
    return np.where(is_own, readings.tank_c[last], np.nan)


def _summed(time_s: Ints, period_s: Ints, rates: dict[Channel, Floats]) -> Rollup:
    start_s, integrals = integrate(time_s, period_s, list(rates.values()))
    sums = np.zeros((len(integrals), len(Channel)))
    sums[:, list(rates)] = integrals
    return Rollup(start_s, sums)


def integrate(time_s: Ints, period_s: Ints, rates: list[Floats]) -> tuple[int, Floats]:
    """Integrate each rate over time. Return the first quarter-hour's start, and a row per quarter-hour."""
    from_s, rows = time_s - period_s, np.arange(len(time_s))
    start_s = floor_s(int(from_s.min()), QUARTER_S)
    sums = np.zeros(((ceil_s(int(time_s.max()), QUARTER_S) - start_s) // QUARTER_S, len(rates)))
    while len(rows):
        quarter = (from_s - start_s) // QUARTER_S
        until_s = np.minimum(time_s[rows], start_s + (quarter + 1) * QUARTER_S)
        for column, rate in enumerate(rates):
            sums[:, column] += np.bincount(quarter, rate[rows] * (until_s - from_s) / HOUR_S, len(sums))
        goes_on = until_s < time_s[rows]
        rows, from_s = rows[goes_on], until_s[goes_on]
    return start_s, sums
