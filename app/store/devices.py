"""Devices' registration data. A device counts as retired when it or its pool is."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import fields
from typing import Any, NamedTuple, TypeVar

import numpy as np
from sqlalchemy import ColumnElement, Connection, func, select, text, update

from app.core.arrays import Bools, Floats, Ints
from app.core.devices import Devices
from app.store.tables import devices, pool_states, pools

Listed = TypeVar("Listed")
_IDS_A_STATEMENT = 20_000


class DeviceSpec(NamedTuple):
    """What an operator says of a device."""

    id: str
    rated_kw: float
    min_c: float
    target_c: float
    max_c: float
    sg_ready_version: float | None = None
    thermostat_c: float | None = None  # None: at the top of its band
    kind: str | None = None  # only in a mixed pool


NUMBERS = DeviceSpec._fields[1:-1]  # all that can change


class DeviceRecord(NamedTuple):
    id: str
    rated_kw: float
    min_c: float
    target_c: float
    max_c: float
    sg_ready_version: float | None
    thermostat_c: float | None
    kind: str | None
    row_id: int
    pool_id: str
    enrolled_s: int
    retired_s: int | None

    @property
    def spec(self) -> DeviceSpec:
        return DeviceSpec._make(self[: len(DeviceSpec._fields)])


RECORDS = select(
    *(devices.c[name] for name in DeviceRecord._fields if name != "retired_s"),
    func.coalesce(devices.c.retired_s, pools.c.retired_s),
).join_from(devices, pools)

_ADD = text("""
    INSERT INTO devices
        (id, rated_kw, min_c, target_c, max_c, sg_ready_version, thermostat_c, kind, pool_id, enrolled_s)
    SELECT id, rated_kw, min_c, target_c, max_c, nullif(version, 'NaN'), nullif(thermostat_c, 'NaN'), kind,
        :pool_id, :now_s
    FROM unnest(CAST(:id AS text[]), :rated_kw, :min_c, :target_c, :max_c, :sg_ready_version, :thermostat_c,
                CAST(:kind AS text[]))
    WITH ORDINALITY AS listed (id, rated_kw, min_c, target_c, max_c, version, thermostat_c, kind, position)
    ORDER BY position
    ON CONFLICT (id) DO NOTHING
""")

_CHANGE = text("""
    UPDATE devices
    SET rated_kw = sent.rated_kw, min_c = sent.min_c, target_c = sent.target_c, max_c = sent.max_c,
        sg_ready_version = nullif(sent.version, 'NaN'), thermostat_c = nullif(sent.thermostat_c, 'NaN')
    FROM unnest(CAST(:id AS text[]), :rated_kw, :min_c, :target_c, :max_c, :sg_ready_version, :thermostat_c)
        AS sent (id, rated_kw, min_c, target_c, max_c, version, thermostat_c)
    WHERE devices.id = sent.id
""")


def add(db: Connection, pool_id: str, specs: Sequence[DeviceSpec], now_s: int) -> int:
    """Enrol devices in the order given, except those whose id is taken. Return how many were new."""
    shared = {"pool_id": pool_id, "now_s": now_s}
    return sum(db.execute(_ADD, _columns(part) | shared).rowcount for part in _in_parts(specs))


def change_all(db: Connection, specs: Sequence[DeviceSpec]) -> None:
    """Set the numbers of the devices with these ids."""
    for part in _in_parts(specs):
        db.execute(_CHANGE, _columns(part))


def _in_parts(listed: Sequence[Listed]) -> Iterator[Sequence[Listed]]:
    """The driver copies a list of texts several times as it sends it."""
    return (listed[first : first + _IDS_A_STATEMENT] for first in range(0, len(listed), _IDS_A_STATEMENT))


def _columns(specs: Sequence[DeviceSpec]) -> dict[str, Any]:
    ids, *numbers, kinds = zip(*specs, strict=True)
    columns = dict(zip(NUMBERS, np.array(numbers, np.float64), strict=True))  # None becomes NaN
    return {"id": list(ids), "kind": list(kinds), **columns}


def find_all(db: Connection, device_ids: Collection[str]) -> dict[str, DeviceRecord]:
    query = RECORDS.where(text("devices.id = ANY(:ids)"))
    found = (row for part in _in_parts(list(device_ids)) for row in db.execute(query, {"ids": part}).all())
    return {row[0]: DeviceRecord._make(row) for row in found}


def page(db: Connection, pool_id: str, *, after: int, limit: int | None) -> list[DeviceRecord]:
    query = RECORDS.where(devices.c.pool_id == pool_id, devices.c.row_id > after)
    return [DeviceRecord._make(row) for row in db.execute(query.order_by(devices.c.row_id).limit(limit))]


def change(db: Connection, row_id: int, **values: Any) -> None:
    db.execute(update(devices).where(devices.c.row_id == row_id).values(**values))


def active_arrays(db: Connection, pool_id: str) -> tuple[Ints, Devices]:
    """Return the row ids and the data of the devices in service, in the order of enrolment."""
    return _arrays(db, devices.c.pool_id == pool_id, devices.c.retired_s.is_(None))


def arrays_of(db: Connection, row_id: int) -> Devices:
    return _arrays(db, devices.c.row_id == row_id)[1]


def _arrays(db: Connection, *chosen: ColumnElement[bool]) -> tuple[Ints, Devices]:
    numbers = [devices.c[field.name] for field in fields(Devices) if field.name not in ("kind", "serial")]
    query = select(func.coalesce(devices.c.kind, ""), devices.c.row_id, *numbers)
    rows = db.execute(query.where(*chosen).order_by(devices.c.row_id)).all()
    table = np.array([row[1:] for row in rows], np.float64)  # NULL becomes NaN
    first, *columns = table.reshape(-1, 1 + len(numbers)).T.copy()
    arrays: dict[str, Any] = {column.name: values for column, values in zip(numbers, columns, strict=True)}
    row_ids, kinds = first.astype(np.int64), np.array([row[0] for row in rows], np.str_)
    return row_ids, Devices(**arrays, kind=kinds, serial=row_ids - 1)


def first_enrolled_s(db: Connection, pool_id: str) -> int | None:
    query = select(devices.c.enrolled_s).where(devices.c.pool_id == pool_id)
    kept = select(pool_states.c.first_enrolled_s).where(pool_states.c.pool_id == pool_id)
    first = query.order_by(devices.c.row_id).limit(1)
    return db.scalar(select(func.coalesce(kept.scalar_subquery(), first.scalar_subquery())))


def enrolled_since(db: Connection, pool_id: str, since_s: int) -> Ints:
    query = text("SELECT array_agg(row_id) FROM devices WHERE pool_id = :pool_id AND enrolled_s >= :since_s")
    return np.array(db.scalar(query, {"pool_id": pool_id, "since_s": since_s}) or [], np.int64)


def joined_later(db: Connection, pool_id: str, device_rows: Ints, times_s: Ints) -> Bools:
    """Tell for each device and time whether the pool was running then, and had yet to enrol the device."""
    distinct, position = np.unique(device_rows, return_inverse=True)
    query = text("SELECT array_agg(enrolled_s ORDER BY row_id) FROM devices WHERE row_id = ANY(:rows)")
    enrolled_s = np.array(db.scalar(query, {"rows": distinct}), np.int64)[position]
    return (times_s > (first_enrolled_s(db, pool_id) or 0)) & (times_s <= enrolled_s)


def rated_kw(db: Connection, device_rows: Ints) -> Floats:
    """Return it in the order given, with NaN for a device that has been erased."""
    query = text("""
        SELECT array_agg(coalesce(rated_kw, 'NaN') ORDER BY position)
        FROM unnest(:rows) WITH ORDINALITY AS wanted (row_id, position) LEFT JOIN devices USING (row_id)
    """)
    return np.array(db.scalar(query, {"rows": device_rows}) or [], np.float64)


def positions_in(sorted_rows: Ints, rows: Ints) -> Ints:
    """Return where each of `rows` lies in `sorted_rows`, or -1."""
    if len(sorted_rows) == 0:
        return np.full(len(rows), -1)
    positions = np.searchsorted(sorted_rows, rows).clip(max=len(sorted_rows) - 1)
    return np.where(sorted_rows[positions] == rows, positions, -1)
