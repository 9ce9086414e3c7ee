"""From readings at any times to a house's record on an even grid."""

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.devices import Readings
from app.core.timegrid import HOUR_S
from app.learning.house.model import HouseSeries, cop

STEP_S = 1800
_TANK_RISING_K = 0.4  # between two readings; more than a sensor's noise
_LEAST_COVER = 0.6  # of a step, for its mean to count as known


def series_of(
    readings: Readings, period_s: Ints, start_s: int, outdoor_c: Floats, solar_w_m2: Floats
) -> tuple[HouseSeries, Floats]:
    """Return the houses' records, and the mean power that heated each one's tank.

    Readings are by device and time. The weather is (houses, steps), in steps of `STEP_S` from `start_s`.
    """
    grid = Grid(start_s, STEP_S, *outdoor_c.shape)
    device, time_s = readings.device, readings.time_s
    follows = (np.diff(device, prepend=-1) == 0) & (np.diff(time_s, prepend=0) <= 2 * period_s)
    rise_k = np.where(follows, np.diff(readings.tank_c, prepend=np.nan), np.nan)
    tank_kw = readings.power_kw * (rise_k > _TANK_RISING_K)
    space_kw = grid.means(device, time_s - period_s, time_s, readings.power_kw - tank_kw)
    indoor_c = grid.samples(device, time_s, readings.indoor_c, period_s.clip(max=HOUR_S))
    tank_kws, metered_s = (np.bincount(device, each, grid.houses) for each in (tank_kw * period_s, period_s))
    series = HouseSeries(start_s, STEP_S, indoor_c, outdoor_c, space_kw * cop(outdoor_c), solar_w_m2)
    return series, tank_kws / metered_s.clip(1)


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

    def samples(self, house: Ints, time_s: Floats | Ints, values: Floats, period_s: Floats | Ints) -> Floats:
        """Return the values at the start of each step: read off a line between readings that are near."""
        known, at_s = ~np.isnan(values), self._edges_s[:, :-1]
        if not known.any():
            return np.full(at_s.shape, np.nan)
        read_s = self._placed(house, time_s)[known]
        after = np.searchsorted(read_s, at_s).clip(max=len(read_s) - 1)
        before = (np.searchsorted(read_s, at_s, side="right") - 1).clip(0)
        widest_s = np.maximum(1.5 * period_s[known][after], self._step_s)
        is_near = (
            (read_s[before] <= at_s) & (at_s <= read_s[after]) & (read_s[after] - read_s[before] <= widest_s)
        )
        return np.where(is_near, np.interp(at_s, read_s, values[known]), np.nan)

    def _placed(self, house: Ints, time_s: Floats | Ints) -> Floats:
        within_s = np.clip(time_s - self._start_s, -0.9 * self._span_s, 1.9 * self._span_s)
        return 3.0 * self._span_s * house + within_s
