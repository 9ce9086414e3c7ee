"""From a file of past readings to the pool's roll-up, with no effect on any device's present state.

The period that a live reading covers must be guessed from earlier readings. A file has the later ones too.
"""

import numpy as np
from scipy.ndimage import median_filter

from app.core.arrays import Floats, Ints
from app.core.devices import Devices, Readings
from app.core.rollup import Channel, Rollup
from app.core.timegrid import HOUR_S, QUARTER_S, SLOT_S, ceil_s, floor_s
from app.dispatch.telemetry import TANK_RISING_K

LONGEST_PERIOD_S = 6 * HOUR_S
_NEIGHBOURS = 5


def periods_s(device: Ints, time_s: Ints) -> Ints:
    """Return the period that ends at each reading. They are sorted by device and time, with no repeats."""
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


def roll_up(devices: Devices, readings: Readings, period_s: Ints) -> Rollup:
    """Sum readings that are sorted by device and time."""
    follows = (np.diff(readings.device, prepend=-1) == 0) & (np.diff(readings.time_s, prepend=0) == period_s)
    heats_tank = follows & (np.diff(readings.tank_c, prepend=np.nan) > TANK_RISING_K)
    indoor_k = readings.indoor_c - devices.target_c[readings.device]
    rates = {
        Channel.ENERGY_KWH: readings.power_kw,
        Channel.REPORTED_KWH: devices.rated_kw[readings.device],
        Channel.INDOOR_H: np.isfinite(indoor_k) * 1.0,
        Channel.INDOOR_KH: np.nan_to_num(indoor_k),
        Channel.TANK_KWH: readings.power_kw * heats_tank,
    }
    start_s, integrals = integrate(readings.time_s, period_s, list(rates.values()))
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
