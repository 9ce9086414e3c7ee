"""Weeks of raw readings of a few hundred houses, in one query and with no Python object for a reading."""

import numpy as np
from sqlalchemy import Connection, text

from app.core.arrays import Floats, Ints
from app.core.devices import Readings

_ROW = np.dtype([("device_row", ">i8"), ("time_s", ">i8"), ("values", ">f8", 5)])
_READ = text("""
    SELECT string_agg(
        int8send(device_row) || int8send(time_s) || float8send(coalesce(power_kw, 'NaN'))
            || float8send(coalesce(indoor_c, 'NaN')) || float8send(coalesce(tank_c, 'NaN'))
            || float8send(coalesce(outdoor_c, 'NaN')) || float8send(coalesce(energy_kwh, 'NaN')), '')
    FROM unnest(:rows) AS wanted (row_id), LATERAL (
        SELECT * FROM measurements WHERE device_row = row_id AND time_s >= :from_s AND time_s <= :to_s
        ORDER BY time_s DESC LIMIT :most
    ) AS own
""")
# OFFSET keeps each test a look-up in the index.
_WITH_RECORD = text("""
    SELECT array_agg(row_id ORDER BY row_id) FROM unnest(:rows) AS wanted (row_id)
    WHERE EXISTS (
        SELECT FROM measurements WHERE device_row = row_id AND time_s BETWEEN :from_s AND :old_s OFFSET 0
    ) AND EXISTS (
        SELECT FROM measurements
        WHERE device_row = row_id AND time_s BETWEEN :recent_s AND :to_s AND indoor_c IS NOT NULL OFFSET 0
    )
""")


def with_record(db: Connection, rows: Ints, *, from_s: int, old_s: int, recent_s: int, to_s: int) -> Ints:
    """Return the devices that have a reading up to `old_s`, and an indoor temperature from `recent_s`."""
    times_s = {"from_s": from_s, "old_s": old_s, "recent_s": recent_s, "to_s": to_s}
    return np.array(db.scalar(_WITH_RECORD, {"rows": rows, **times_s}) or [], np.int64)


def read(db: Connection, rows: Ints, *, from_s: int, to_s: int, most_each: int) -> tuple[Readings, Floats]:
    """Return each device's newest readings by device and time, and their outdoor temperatures.

    `rows` are in order, and a reading's device is its position among them.
    """
    packed = db.scalar(_READ, {"rows": rows, "from_s": from_s, "to_s": to_s, "most": most_each})
    table = np.frombuffer(packed or b"", _ROW)
    device, time_s = np.searchsorted(rows, table["device_row"]), table["time_s"].astype(np.int64)
    order = np.argsort((device << 32) + time_s, kind="stable")
    power_kw, indoor_c, tank_c, outdoor_c, total_kwh = table["values"].astype(np.float64)[order].T
    return Readings(device[order], time_s[order], power_kw, indoor_c, tank_c, energy_kwh=total_kwh), outdoor_c
