"""Readings that a pool's controller has yet to see, packed as one row a report."""

import struct
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, text

from app.core.arrays import Ints
from app.core.devices import Readings
from app.store.binary import binary_cursor
from app.store.devices import positions_in
from app.store.measurements import Batch

# A row starts with the mark of its layout. The oldest has none: it starts with a device's row, which is
# never negative. A later layout has more sensors at its end.
SENSORS = ("power_kw", "indoor_c", "tank_c", "forward_c", "energy_kwh")
_READING = np.dtype([("device_row", "<i8"), ("time_s", "<i8"), *((name, "<f8") for name in SENSORS)])
_WITHOUT_DEVICE = struct.Struct(f"<q{len(SENSORS)}d")
_EARLIER_MARK, _MARK = (number.to_bytes(8, "little", signed=True) for number in (-1, -2))
_LAYOUTS = {b"": np.dtype(_READING.descr[:-2]), _EARLIER_MARK: np.dtype(_READING.descr[:-1]), _MARK: _READING}
PORTION_READINGS = 1_000_000  # bounds a job's memory after a large upload of history

_PUT = text("""
    INSERT INTO inbox (pool_id, pool_version, first_s, readings)
    SELECT id, version, :first_s, :readings FROM pools WHERE id = :pool_id
""")
# A pool whose gateways each report for themselves has a row a device, so PostgreSQL joins them up.
_TAKE = """
    WITH taken AS (
        DELETE FROM inbox WHERE id = ANY(ARRAY(
            SELECT id FROM (
                SELECT id, sum(length(readings)) OVER (ORDER BY id) - length(readings) AS bytes_before,
                    length(readings) AS bytes, count(*) OVER () AS reports
                FROM inbox
                WHERE pool_id = %(pool_id)s AND first_s <= %(now_s)s AND pool_version <= %(pool_version)s
            ) AS due WHERE bytes_before < %(portion_bytes)s
                AND (%(may_overrun)s OR bytes_before + bytes <= %(portion_bytes)s OR reports = 1)
        ))
        RETURNING id, readings, substring(readings FOR 8) AS mark
    )
    SELECT coalesce(string_agg(readings, '') FILTER (WHERE mark NOT IN (%(earlier_mark)s, %(mark)s)), ''),
        coalesce(string_agg(substring(readings FROM 9), '') FILTER (WHERE mark = %(earlier_mark)s), ''),
        coalesce(string_agg(substring(readings FROM 9), '') FILTER (WHERE mark = %(mark)s), ''),
        coalesce(sum(length(readings)), 0)
    FROM (SELECT * FROM taken ORDER BY id) AS in_order
"""
_HOLDING = text("SELECT id FROM inbox WHERE pool_id = :pool_id AND position(:pattern IN readings) > 0")
_REWRITE = text("UPDATE inbox SET readings = :readings WHERE id = :id")


def append(db: Connection, pool_id: str, batch: Batch) -> None:
    packed = np.empty(len(batch), _READING)
    packed["device_row"], packed["time_s"] = batch.device_row, batch.time_s
    for name in SENSORS:
        packed[name] = batch.column(name)
    _put(db, pool_id, packed)


def without_device(readings: Sequence[Mapping[str, Any]]) -> bytes:
    """Pack a few readings of one device, for `joined_sql` to complete."""
    return b"".join(
        _WITHOUT_DEVICE.pack(reading["time_s"], *(reading.get(name, np.nan) for name in SENSORS))
        for reading in readings
    )


def joined_sql(device_row: str, packed: str) -> str:
    """Return SQL for a row's `readings`. PostgreSQL's own bytes are big-endian, so the row's are reversed."""
    reversed_row = " | ".join(f"(({device_row} >> {8 * at} & 255) << {56 - 8 * at})" for at in range(8))
    size = _WITHOUT_DEVICE.size
    return f"""(
        SELECT '\\x{_MARK.hex()}'::bytea
            || string_agg(int8send({reversed_row}) || substring({packed} FROM start FOR {size}), '')
        FROM generate_series(1, length({packed}), {size}) AS start
    )"""


def drain(
    db: Connection,
    pool_id: str,
    pool_version: int,
    device_rows: Ints,
    now_s: int,
    *,
    enough: int | None = None,
) -> Iterator[Readings]:
    """Remove the readings dated up to `now_s`, and give them in order of arrival, in one or more portions.

    `device_rows` are those of `pool_version`. Readings of devices retired by then are dropped. Reports
    made under a later version wait for the next job, as they may name a device enrolled meanwhile.
    So do the reports that end past `enough` readings, unless there is only one.
    """
    portion_bytes = (enough or PORTION_READINGS) * _READING.itemsize
    due = {"pool_id": pool_id, "pool_version": pool_version, "now_s": now_s, "portion_bytes": portion_bytes}
    while True:
        with binary_cursor(db) as cursor:
            ((*parts, taken_bytes),) = cursor.execute(
                _TAKE, due | {"may_overrun": enough is None, "earlier_mark": _EARLIER_MARK, "mark": _MARK}
            )
        packed = np.frombuffer(b"".join(map(_in_present_layout, _LAYOUTS, parts)), _READING)
        is_due = packed["time_s"] <= now_s
        if not is_due.all():
            _put(db, pool_id, packed[~is_due])
        device = positions_in(device_rows, packed["device_row"])
        yield Readings(device, packed["time_s"], *(packed[name] for name in SENSORS)).take(
            is_due & (device >= 0)
        )
        if enough or taken_bytes < portion_bytes:
            return


def remove_device(db: Connection, pool_id: str, device_row: int) -> None:
    """Take one device's readings out, under the pool's lock. The others keep their order."""
    pattern = device_row.to_bytes(8, "little")
    for row_id in db.scalars(_HOLDING, {"pool_id": pool_id, "pattern": pattern}).all():
        stored = db.scalar(text("SELECT readings FROM inbox WHERE id = :id"), {"id": row_id})
        mark = stored[:8] if stored[:8] in _LAYOUTS else b""
        packed = np.frombuffer(_in_present_layout(mark, stored[len(mark) :]), _READING)
        if len(kept := packed[packed["device_row"] != device_row]):
            db.execute(_REWRITE, {"id": row_id, "readings": _MARK + kept.tobytes()})
        else:
            db.execute(text("DELETE FROM inbox WHERE id = :id"), {"id": row_id})


def _in_present_layout(mark: bytes, readings: bytes) -> bytes:
    if mark == _MARK:
        return readings
    earlier = np.frombuffer(readings, _LAYOUTS[mark])
    packed = np.full(len(earlier) * len(_READING.descr), np.nan).view(_READING)
    packed[list(earlier.dtype.names or ())] = earlier
    return packed.tobytes()


def _put(db: Connection, pool_id: str, packed: NDArray[Any]) -> None:
    first_s = int(packed["time_s"].min())
    db.execute(_PUT, {"pool_id": pool_id, "first_s": first_s, "readings": _MARK + packed.tobytes()})
