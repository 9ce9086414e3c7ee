"""A pool's past, lived on the back-test's driver and then stored as the service would have left it."""

import numpy as np
from sqlalchemy import text

from app.backtest.driver import MemoryDriver
from app.backtest.forecast import Outlooks
from app.backtest.loop import new_pool
from app.backtest.results import World
from app.backtest.scenario import Scenario
from app.control.stored_state import memory_bytes
from app.core.arrays import Ints
from app.core.rollup import Rollup
from app.core.timegrid import DAY_S, HOUR_S, QUARTER_S, SLOT_S
from app.fleet.fleet import Fleet
from app.store import devices, fits, measurements, rollups, series, states
from app.store.database import Database
from app.store.fits import FitRecord

_FILL = text("""
    INSERT INTO measurements (device_row, time_s, power_kw, indoor_c, tank_c, forward_c)
    SELECT device_row, time_s, 1.5, 21.5, 48.0, 35.0
    FROM unnest(:device_rows) AS device_row,
        generate_series(CAST(:from_s AS bigint), CAST(:to_s AS bigint), CAST(:every_s AS bigint)) AS time_s
    ORDER BY 1, 2
""")


class Past:
    def __init__(self, scenario: Scenario, world: World, fleet: Fleet, days: int) -> None:
        self.start_s, self.end_s = fleet.now_s, fleet.now_s + days * DAY_S
        outlooks = Outlooks(world, scenario.pool.zone, 1, self.start_s, perfect_foresight=False)
        self.driver = MemoryDriver(new_pool(scenario, fleet), outlooks, self.start_s, self.end_s)
        outdoor_c, solar_w_m2 = world.weather.temperature_c, world.weather.solar_w_m2
        while (now_s := fleet.now_s) < self.end_s:
            schedules = self.driver.tick(fleet.arrivals(), now_s)
            fleet.step(outdoor_c.at(now_s), np.nan_to_num(solar_w_m2.at(now_s)), schedules)

    def store(self, database: Database, pool_id: str, reading_every_s: int) -> None:
        driver, stepped_s = self.driver, self.end_s - SLOT_S
        history = driver.history
        with database.transaction() as db:
            device_rows = devices.active_arrays(db, pool_id)[0]
            states.lock(db, pool_id)
            states.save(
                db,
                pool_id,
                memory_bytes(driver.pool, driver.memory),
                device_rows,
                stepped_s=stepped_s,
                unsettled_from_s=self.start_s,
            )
            quarters = (self.end_s - history.start_s) // QUARTER_S
            rollups.add(db, pool_id, Rollup(history.start_s, history.sums[:quarters]))
            planned = {"purchased_kw": driver.purchased_kw, "reference_kw": driver.reference_kw}
            series.plans.merge(db, pool_id, planned)
            if driver.model:
                fits.add(db, pool_id, FitRecord(stepped_s, driver.model, 0.0, 0.0, 0, True, "k", {}))
        store_filler(database, device_rows, self.start_s, self.end_s, reading_every_s)


def store_filler(database: Database, device_rows: Ints, start_s: int, end_s: int, every_s: int) -> None:
    """Store readings whose values are all alike. No step reads them, but each new one joins their index."""
    times_s = np.arange(start_s, end_s - HOUR_S, every_s)
    for week in np.unique(times_s // measurements.PARTITION_S):
        in_week_s = times_s[times_s // measurements.PARTITION_S == week]
        span = {"from_s": int(in_week_s[0]), "to_s": int(in_week_s[-1]), "every_s": every_s}
        with database.transaction() as db:
            measurements.ensure_partitions(db, in_week_s)
            db.execute(_FILL, {"device_rows": device_rows, **span})
    with database.exclusive("benchmark") as db:  # what autovacuum would long since have done
        db.execute(text("VACUUM ANALYZE"))
        db.execute(text("CHECKPOINT"))
