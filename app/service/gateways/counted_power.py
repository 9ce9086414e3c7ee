"""Gives stored totals the power of the period that ends at each.

It is worked out when they are read, since a late total or the end of a glitch changes its neighbours' power.
"""

import numpy as np
from sqlalchemy import Connection

from app.core.arrays import Floats, Ints
from app.core.timegrid import DAY_S
from app.dispatch import counters
from app.store import devices, measurements
from app.store.measurements import Batch


def read(db: Connection, device_rows: Ints, *, from_s: int, to_s: int, limit: int) -> Batch:
    """Return the first readings of these devices in this span, by device and time. A sent power stays."""
    batch = measurements.read(db, device_rows, from_s=from_s, to_s=to_s, limit=limit)
    power_kw = batch.values["power_kw"]
    if (lacks := np.isnan(power_kw) & ~np.isnan(batch.values["energy_kwh"])).any():
        device_row, time_s = batch.device_row[lacks], batch.time_s[lacks]
        rows, firsts, counts = np.unique(device_row, return_index=True, return_counts=True)
        # A counter that has stood still shares its jump over up to a day.
        totals, counted_kw = between(db, rows, time_s[firsts] - DAY_S, time_s[firsts + counts - 1] + DAY_S)
        place = np.searchsorted(
            _keys(rows, totals.device_row, totals.time_s), _keys(rows, device_row, time_s)
        )
        power_kw[lacks] = np.append(counted_kw, np.nan)[place]
    return batch


def between(db: Connection, device_rows: Ints, from_s: Ints, to_s: Ints) -> tuple[Batch, Floats]:
    """Return `measurements.totals` of devices that are in order, and each total's power."""
    totals = measurements.totals(db, device_rows, from_s, to_s)
    rated_kw = devices.rated_kw(db, device_rows)[np.searchsorted(device_rows, totals.device_row)]
    return totals, counters.power_kw(rated_kw, totals.device_row, totals.time_s, totals.values["energy_kwh"])


def _keys(rows: Ints, device_row: Ints, time_s: Ints) -> Ints:
    return (np.searchsorted(rows, device_row) << 40) + time_s
