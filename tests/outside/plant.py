"""A small plant that heatpool has never seen. It imports nothing from `app`, and knows nothing of HTTP.

Each house has a room and a heavy structure, an on/off air-source pump and a hysteresis thermostat.
There is no hot water, and no sensor but the meter and a room thermometer.
"""

from typing import NamedTuple

import numpy as np

from tests.outside.world import DAY_S, HOUR_S, START_S

PERIOD_S = 300
_TICK_S = 60
_HALF_HYSTERESIS_K = 0.4
_MIN_RUN_S = _MIN_PAUSE_S = 600
_STANDBY_KW = 0.02
_OVERRIDE_K = 1.0  # this far under its comfort floor, a pump ignores the relay
_DROPOUT_SHARE = 0.01
DEFAULT_BAND_C = (19.5, 21.5, 23.5)
_BANDS_C = np.array(
    [DEFAULT_BAND_C, DEFAULT_BAND_C, (19.0, 20.5, 22.5), (20.5, 22.0, 23.5), (18.5, 21.0, 23.0)]
)


class Report(NamedTuple):
    """What the gateways measured in the period that ended at `time_s`. `house` indexes the plant's arrays."""

    time_s: int
    house: np.ndarray
    power_kw: np.ndarray
    indoor_c: np.ndarray
    total_kwh: np.ndarray  # of every house, heard or not


class Period(NamedTuple):
    """The truth about five minutes. `stored_kwh` is the heat in the houses at their end, as electricity."""

    power_kw: float
    indoor_c: float
    discomfort_kh: float
    starts: int
    stored_kwh: float


def cop(outdoor_c):
    return np.clip(3.0 + 0.075 * outdoor_c, 1.6, 4.6)


class Plant:
    """The same seed gives the same houses. If `enrolled`, thermostats stop at the top of the comfort band."""

    def __init__(self, world, *, enrolled, count=60, seed=1, protected=True):
        self._override_k, self.total_kwh = _OVERRIDE_K if protected else np.inf, np.zeros(count)
        self.world, self.count, self.now_s = world, count, START_S
        self.periods = []
        self._random = random = np.random.default_rng([seed, 2])
        self._reports = []

        area_m2 = random.uniform(80, 240, count)
        self._loss_kw_per_k = area_m2 * random.uniform(0.8e-3, 1.5e-3, count)
        self._coupling_kw_per_k = area_m2 * random.uniform(11e-3, 18e-3, count)
        self._room_kwh_per_k = area_m2 * random.uniform(0.014, 0.022, count)
        self._structure_kwh_per_k = area_m2 * random.uniform(0.025, 0.075, count)
        self._to_structure = random.choice([0.1, 0.6], count)  # radiators or a heated floor
        self._window_m2 = area_m2 * random.uniform(0.015, 0.04, count)
        self._household_kw = random.uniform(0.2, 0.6, count)
        self._evening_h = random.uniform(17, 21, count)
        self._efficiency = random.uniform(0.85, 1.15, count)
        design_kw = self._loss_kw_per_k * 33 / (cop(-12.0) * self._efficiency)
        self.rated_kw = np.ceil(design_kw * random.uniform(1.0, 1.3, count) * 2) / 2
        self.min_c, self.target_c, self.max_c = _BANDS_C[random.integers(len(_BANDS_C), size=count)].T

        self._set_point_c = self.max_c - _HALF_HYSTERESIS_K if enrolled else self.target_c
        self.room_c = self.target_c + random.uniform(-0.4, 0.4, count)
        self._structure_c = self.target_c.copy()
        self._calling = random.random(count) < 0.4
        self._running = self._calling.copy()
        self._switched_s = np.full(count, START_S - HOUR_S)

    def arrivals(self):
        """Return the reports that reach the aggregator now, one period after they were taken."""
        due = [report for report in self._reports if report.time_s + PERIOD_S <= self.now_s]
        self._reports = self._reports[len(due) :]
        return due

    def step(self, blocked=False):
        """Live through five minutes. `blocked` says which relays are open."""
        weather = self.world.weather_at(self.now_s + PERIOD_S / 2)
        ticks = [self._tick(blocked, *weather) for _ in range(PERIOD_S // _TICK_S)]
        power_kw = np.mean([power_kw for power_kw, _ in ticks], axis=0)
        outside_k = np.maximum(self.min_c - self.room_c, 0) + np.maximum(self.room_c - self.max_c, 0)
        heat_kwh = self._room_kwh_per_k * self.room_c + self._structure_kwh_per_k * self._structure_c
        self.periods.append(
            Period(
                power_kw=power_kw.sum(),
                indoor_c=self.room_c.mean(),
                discomfort_kh=outside_k.sum() * PERIOD_S / HOUR_S,
                starts=sum(starts for _, starts in ticks),
                stored_kwh=(heat_kwh / self._efficiency).sum() / cop(self.world.outdoor_c.mean()),
            )
        )
        self.total_kwh = self.total_kwh + power_kw * PERIOD_S / HOUR_S
        heard = np.flatnonzero(self._random.random(self.count) >= _DROPOUT_SHARE)
        metered_kw = (power_kw * self._random.normal(1, 0.01, self.count)).round(3)
        sensed_c = (self.room_c + self._random.normal(0, 0.04, self.count)).round(1)
        self._reports.append(Report(self.now_s, heard, metered_kw[heard], sensed_c[heard], self.total_kwh))

    def _tick(self, blocked, outdoor_c, solar_w_m2):
        above_k = self.room_c - self._set_point_c
        self._calling = (above_k < -_HALF_HYSTERESIS_K) | (self._calling & (above_k < _HALF_HYSTERESIS_K))
        wanted = self._calling & (np.logical_not(blocked) | (self.room_c < self.min_c - self._override_k))
        free = self.now_s - self._switched_s >= np.where(self._running, _MIN_RUN_S, _MIN_PAUSE_S)
        switched = free & (wanted != self._running)
        self._running ^= switched
        self._switched_s[switched] = self.now_s

        # The nameplate is the draw on the coldest day.
        compressor_kw = self._running * self.rated_kw * np.clip(0.92 - 0.006 * outdoor_c, 0.75, 1.0)
        heat_kw = compressor_kw * cop(outdoor_c) * self._efficiency
        hour = (self.now_s - START_S) % DAY_S / HOUR_S
        household_kw = self._household_kw * (1 + 0.5 * np.cos(2 * np.pi * (hour - self._evening_h) / 24))
        sun_kw = self._window_m2 * solar_w_m2 / 1000
        released_kw = self._coupling_kw_per_k * (self._structure_c - self.room_c)
        lost_kw = self._loss_kw_per_k * (self.room_c - outdoor_c)
        structure_kw = heat_kw * self._to_structure + sun_kw / 2 - released_kw
        room_kw = heat_kw * (1 - self._to_structure) + sun_kw / 2 + household_kw + released_kw - lost_kw
        self.room_c += room_kw / self._room_kwh_per_k * _TICK_S / HOUR_S
        self._structure_c += structure_kw / self._structure_kwh_per_k * _TICK_S / HOUR_S
        self.now_s += _TICK_S
        return compressor_kw + _STANDBY_KW, int((switched & self._running).sum())


def run_on_thermostats(world, days, **houses):
    """Return the baseline: the same plant, left alone for `days`."""
    plant = Plant(world, enrolled=False, **houses)
    for _ in range(days * DAY_S // PERIOD_S):
        plant.step()
    return plant
