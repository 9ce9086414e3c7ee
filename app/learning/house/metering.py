"""From readings at any times to a house's record on an even grid."""

from typing import NamedTuple

import numpy as np

from app.core.arrays import Bools, Floats, Ints
from app.core.devices import Readings
from app.core.timegrid import HOUR_S
from app.learning.house import thermometers
from app.learning.house.model import HouseSeries, cop

STEP_S = 1800
_TANK_RISING_K = 0.4  # between two readings; more than a sensor's noise
_LONGEST_LINE_S = 3 * HOUR_S  # over a longer gap, a room's course is far from straight
_LEAST_COVER = 0.6  # of a step, for its mean to count as known


class Metered(NamedTuple):
    series: HouseSeries
    hot_water_kw: Floats  # the mean power that heated each house's tank
    impossible: Ints  # how many of each house's indoor readings were left out


def series_of(
    readings: Readings, period_s: Ints, start_s: int, outdoor_c: Floats, solar_w_m2: Floats
) -> Metered:
    """Return the houses' records. Each sensor may have its own pace, and rows of its own.

    Readings are by device and time, and `period_s` is what each one's power covers. The weather is
    (houses, steps), in steps of `STEP_S` from `start_s`.
    """
    grid = Grid(start_s, STEP_S, *outdoor_c.shape)
    rooms = readings.take(~np.isnan(readings.indoor_c))
    is_false = thermometers.is_impossible(rooms.device, rooms.time_s, rooms.indoor_c)
    impossible, rooms = np.bincount(rooms.device[is_false], minlength=grid.houses), rooms.take(~is_false)
    indoor_c = grid.samples(rooms.device, rooms.time_s, rooms.indoor_c)
    resolution_k = thermometers.resolution_k(rooms.device, rooms.indoor_c, grid.houses)

    has_power = ~np.isnan(readings.power_kw)
    meters = readings.take(has_power)
    device, time_s, period_s = meters.device, meters.time_s, period_s[has_power]
    tank_kw = meters.power_kw * _heats_tank(readings.take(~np.isnan(readings.tank_c)), meters, period_s)
    space_kw = grid.means(device, time_s - period_s, time_s, meters.power_kw - tank_kw)
    tank_kws, metered_s = (np.bincount(device, each, grid.houses) for each in (tank_kw * period_s, period_s))
    heat_kw = space_kw * cop(outdoor_c)
    series = HouseSeries(start_s, STEP_S, indoor_c, outdoor_c, heat_kw, solar_w_m2, resolution_k)
    return Metered(series, tank_kws / metered_s.clip(1), impossible)


def _heats_tank(tanks: Readings, meters: Readings, period_s: Ints) -> Bools:
    """Tell for each of the meters' periods whether the tank warmed between the readings around its middle."""
    if len(tanks.device) == 0:
        return np.zeros(len(period_s), bool)
    middle = (meters.device << 32) + meters.time_s - period_s // 2
    after = np.searchsorted((tanks.device << 32) + tanks.time_s, middle).clip(max=len(tanks.device) - 1)
    before = (after - 1).clip(0)
    is_around = (tanks.device[before] == meters.device) & (tanks.device[after] == meters.device)
    is_around &= np.abs(tanks.time_s[np.stack([before, after])] - meters.time_s).max(axis=0) <= 2 * period_s
    return is_around & (tanks.tank_c[after] - tanks.tank_c[before] > _TANK_RISING_K)


class Grid:
    """Steps for several houses. Their times are laid end to end, so that one interpolation serves all."""

    def __init__(self, start_s: float, step_s: float, houses: int, steps: int) -> None:
        self.houses, self._start_s, self._step_s = houses, start_s, step_s
        self._span_s = steps * step_s
        self._edges_s = 3.0 * self._span_s * np.arange(houses)[:, None] + step_s * np.arange(steps + 1)

    def means(self, house: Ints, from_s: Floats | Ints, to_s: Floats | Ints, values: Floats) -> Floats:
        """Return each step's mean of values that each hold over a span. Spans are in order and apart."""
        known = ~np.isnan(values)
        if not known.any():
            return np.full(self._edges_s[:, 1:].shape, np.nan)
        spans_s = np.stack([self._placed(house, from_s), self._placed(house, to_s)], axis=1)[known]
        held_s = spans_s[:, 1] - spans_s[:, 0]

        def each_step(amounts: Floats) -> Floats:
            running = np.append(0.0, np.cumsum(amounts)).repeat(2)[1:-1]
            return np.diff(np.interp(self._edges_s, spans_s.ravel(), running), axis=1)

        covered_s = each_step(held_s)
        is_covered = covered_s >= _LEAST_COVER * self._step_s
        # Rounding removes the running sum's error, so that a constant stays one.
        return np.round(each_step(held_s * values[known]) / np.where(is_covered, covered_s, np.nan), 6)

    def samples(self, house: Ints, time_s: Floats | Ints, values: Floats) -> Floats:
        """Return the values at the start of each step, read off a line between the readings around it.

        A slow thermometer gives a value only to the step nearest each reading. The fit would take any
        values in between for measurements, and learn that the house responds more smoothly than it does.
        """
        known, at_s = ~np.isnan(values), self._edges_s[:, :-1]
        if not known.any():
            return np.full(at_s.shape, np.nan)
        house, read_s, values = house[known], self._placed(house, time_s)[known], values[known]
        after = np.searchsorted(read_s, at_s).clip(max=len(read_s) - 1)
        before = (np.searchsorted(read_s, at_s, side="right") - 1).clip(0)
        since_s, until_s = at_s - read_s[before], read_s[after] - at_s
        is_between = (since_s >= 0) & (until_s >= 0) & (house[before] == house[after])
        is_near = (since_s < self._step_s / 2) | (until_s <= self._step_s / 2)
        is_near |= since_s + until_s <= 1.5 * self._step_s
        nearest = values[np.where(since_s < until_s, before, after)]
        line = np.where(since_s + until_s <= _LONGEST_LINE_S, np.interp(at_s, read_s, values), nearest)
        return np.where(is_between & is_near, line, np.nan)

    def _placed(self, house: Ints, time_s: Floats | Ints) -> Floats:
        within_s = np.clip(time_s - self._start_s, -0.9 * self._span_s, 1.9 * self._span_s)
        return 3.0 * self._span_s * house + within_s
