"""What a pool does with a file of its past readings: store them, sum them, and fit its model."""

from dataclasses import dataclass

import numpy as np
from sqlalchemy import Connection

from app.control import controller
from app.core.arrays import Bools, Ints
from app.core.devices import Readings
from app.core.rollup import Rollup, ratio
from app.core.series import Series
from app.core.timegrid import HOUR_S
from app.dispatch.history import integrate, periods_s
from app.service.jobs import runner
from app.service.jobs.steps import Step
from app.service.runtime.context import LoadedPool, Service
from app.store import devices, fits, inbox, measurements, series, states
from app.store.fits import FitRecord
from app.store.measurements import Batch

PORTION_READINGS = 200_000  # bounds the memory that storing takes
_RECENT_S = HOUR_S  # older readings say nothing of a device's present state


@dataclass
class History:
    """One pool's part of a file. `store` may take long; only `hand_over` holds the pool's lock."""

    pool_id: str
    loaded: LoadedPool
    readings: Batch  # sorted by device and time, with no repeats
    now_s: int

    def __post_init__(self) -> None:
        self._period_s = periods_s(self.readings.device_row, self.readings.time_s)
        self._is_new = np.zeros(len(self.readings), bool)
        self._rollup = Rollup()
        self.left_out = 0  # new readings that enter neither the pool's power nor its model

    def store(self, db: Connection) -> int:
        """Return how many of the readings were new."""
        readings = self.readings
        portions = np.array_split(np.arange(len(readings)), len(readings) // PORTION_READINGS + 1)
        is_counted = ~devices.joined_later(db, self.pool_id, readings.device_row, readings.time_s)
        is_counted &= devices.positions_in(self.loaded.device_rows, readings.device_row) >= 0
        for rows in portions:
            is_counted[rows] &= ~measurements.overlaps(db, readings.take(rows), self._period_s[rows])
        for rows in portions:
            self._is_new[rows] = measurements.add(db, readings.take(rows))
            if len(
                past := rows[self._is_new[rows] & is_counted[rows] & (readings.time_s[rows] <= self.now_s)]
            ):
                own = _for(self.loaded.device_rows, readings, past)
                sums = controller.roll_up(self.loaded.pool, own, self._period_s[past])
                self._rollup = self._rollup.plus(sums)
        self.left_out = int((self._is_new & ~is_counted).sum())
        return int(self._is_new.sum())

    def hand_over(self, service: Service, db: Connection, *, may_fit: bool) -> FitRecord | None:
        """Give the sums to the pool, and the last hour to its dispatcher. Return the fit, if one was made."""
        step = runner.open_interrupt(service, db, self.pool_id, states.lock(db, self.pool_id))
        if step is None:
            return None
        step.observe()
        step.add_history(self._rollup)
        time_s = self.readings.time_s
        is_recent = self._is_new & (time_s >= self.now_s - _RECENT_S) & (time_s <= self.now_s)
        recent = _for(step.device_rows, self.readings, is_recent)
        controller.observe(step.pool, step.memory, recent.take(recent.device >= 0))  # summed already
        if len(ahead := self.readings.take(self._is_new & (time_s > self.now_s))):
            inbox.append(db, self.pool_id, ahead)
        step.save()
        return self._fit(step) if may_fit else None

    @property
    def span_s(self) -> int:
        return int(np.ptp(self.readings.time_s))

    def _fit(self, step: Step) -> FitRecord | None:
        self._fill_weather(step.db)
        fit = step.fit(step.now_s)
        if fit is None and fits.in_use(step.db, self.pool_id) is None:
            # The daily fit looks back six weeks. For an older file, fit at its end: that still beats the
            # prior.
            fit = step.fit(min(int(self.readings.time_s.max()), step.now_s))
        return fit

    def _fill_weather(self, db: Connection) -> None:
        """Where the pool has no outdoor temperature, store the mean of its houses' sensors."""
        outdoor_c = self.readings.column("outdoor_c")
        if not (sent := ~np.isnan(outdoor_c)).any():
            return
        rates = [outdoor_c[sent], np.ones(sent.sum())]
        start_s, sums = integrate(self.readings.time_s[sent], self._period_s[sent], rates)
        mean_c = Series(start_s, ratio(sums[:, 0], sums[:, 1]))
        stored_c = series.weather.read(db, self.pool_id, start_s, mean_c.end_s)["temperature_c"]
        mean_c.values[~np.isnan(stored_c.values)] = np.nan
        series.weather.merge(db, self.pool_id, {"temperature_c": mean_c})


def _for(device_rows: Ints, batch: Batch, rows: Ints | Bools) -> Readings:
    """Return some rows as the controller of these devices takes them."""
    taken = batch.take(rows)
    sensors = (taken.column(name) for name in ("power_kw", "indoor_c", "tank_c", "forward_c"))
    return Readings(devices.positions_in(device_rows, taken.device_row), taken.time_s, *sensors)
