"""What a pool does with a file of its past readings: store them, sum them, and fit its model."""

from dataclasses import dataclass, replace

import numpy as np
from sqlalchemy import Connection

from app.control import controller
from app.core.arrays import Ints
from app.core.devices import Readings
from app.core.rollup import Rollup, ratio
from app.core.series import Series
from app.core.timegrid import HOUR_S
from app.dispatch.history import integrate, periods_s, with_power
from app.dispatch.metering import ABANDONED_S
from app.service.jobs import runner
from app.service.jobs.steps import Step
from app.service.runtime.context import LoadedPool, Service
from app.store import devices, fits, inbox, latest_readings, measurements, series, states
from app.store.fits import FitRecord
from app.store.measurements import Batch

PORTION_READINGS = 200_000  # bounds the memory that storing takes
_RECENT_S = HOUR_S  # older readings say nothing of a device's present state


@dataclass
class History:
    """One pool's part of a file. `store` may take long; only `hand_over` holds the pool's lock."""

    pool_id: str
    loaded: LoadedPool
    readings: Batch
    now_s: int

    def __post_init__(self) -> None:
        self.readings, self._sources = self.readings.merged()
        self._rollup = Rollup()
        self._for_inbox: list[Batch] = []  # the controller sums these itself
        self._summed: list[Batch] = []  # these only tell it how the devices stand
        self.left_out = 0  # new readings that enter neither the pool's power nor its model

    def store(self, db: Connection) -> int:
        """Return how many of the file's rows had a new value."""
        readings, is_accepted = self.readings, np.zeros(max(map(np.max, self._sources.values())) + 1, bool)
        distinct, own = np.unique(readings.device_row, return_inverse=True)
        unsent = np.broadcast_to(np.nan, len(readings))  # takes no memory
        past = Readings(own, readings.time_s, *(readings.values.get(name, unsent) for name in inbox.SENSORS))
        past, period_s = with_power(devices.rated_kw(db, distinct)[own], past)
        past = replace(past, device=devices.positions_in(self.loaded.device_rows, readings.device_row))
        portions = np.array_split(np.arange(len(readings)), len(readings) // PORTION_READINGS + 1)
        is_counted = ~devices.joined_later(db, self.pool_id, readings.device_row, readings.time_s)
        is_counted &= past.device >= 0
        # The controller bridges the gaps of a counter that it follows, so only it knows what is uncounted.
        had_totals, first_s = latest_readings.counters(db, distinct, abandoned_s=ABANDONED_S)
        is_backlog = is_counted & (first_s[own] > 0) & (readings.time_s > first_s[own])
        is_backlog |= readings.time_s > self.now_s
        for rows in portions:
            if len(rows := rows[(period_s[rows] > 0) & ~is_backlog[rows]]):
                is_counted[rows] &= ~measurements.overlaps(db, readings.take(rows), period_s[rows])
        for rows in portions:
            new = measurements.add(db, readings.take(rows))
            is_new = new.has_value()
            for name, column in new.values.items():
                is_accepted[self._sources[name][rows[~np.isnan(column)]]] = True
            self.left_out += int((is_new & ~is_counted[rows]).sum())
            self._for_inbox.append(new.take(is_new & is_backlog[rows]))
            is_new &= ~is_backlog[rows]
            starts_counter = is_counted[rows] & ~had_totals[own[rows]] & ~np.isnan(new.column("energy_kwh"))
            self._summed.append(new.take(is_new & (starts_counter | (new.time_s >= self.now_s - _RECENT_S))))
            if (is_summed := is_new & is_counted[rows]).any():
                self._sum(past.take(rows[is_summed]), period_s[rows[is_summed]], new.take(is_summed))
        return int(is_accepted.sum())

    def _sum(self, past: Readings, period_s: Ints, new: Batch) -> None:
        """Leave out what a row that was stored already has had counted."""
        past.power_kw[np.isnan(new.column("power_kw")) & np.isnan(new.column("energy_kwh"))] = np.nan
        past.indoor_c[np.isnan(new.column("indoor_c"))] = np.nan
        self._rollup = self._rollup.plus(controller.roll_up(self.loaded.pool, past, period_s))

    def hand_over(self, service: Service, db: Connection, *, may_fit: bool) -> FitRecord | None:
        """Give the sums to the pool, and the last hour to its dispatcher. Return the fit, if one was made."""
        step = runner.open_interrupt(service, db, self.pool_id, states.lock(db, self.pool_id))
        if step is None:
            return None
        step.observe()
        step.add_history(self._rollup)
        for batch in self._summed:
            summed = _for(step.device_rows, batch)
            controller.observe(step.pool, step.memory, summed.take(summed.device >= 0))
        for batch in filter(len, self._for_inbox):
            inbox.append(db, self.pool_id, batch)
        step.observe()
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
        time_s = self.readings.time_s[sent]
        start_s, sums = integrate(time_s, periods_s(self.readings.device_row[sent], time_s), rates)
        mean_c = Series(start_s, ratio(sums[:, 0], sums[:, 1]))
        stored_c = series.weather.read(db, self.pool_id, start_s, mean_c.end_s)["temperature_c"]
        mean_c.values[~np.isnan(stored_c.values)] = np.nan
        series.weather.merge(db, self.pool_id, {"temperature_c": mean_c})


def _for(device_rows: Ints, batch: Batch) -> Readings:
    """Return the rows as the controller of these devices takes them."""
    device = devices.positions_in(device_rows, batch.device_row)
    return Readings(device, batch.time_s, *map(batch.column, inbox.SENSORS))
