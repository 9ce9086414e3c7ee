"""FlexOffers as they were served, and the schedules that were assigned to them."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import ColumnElement, Connection, delete, func, or_, select, text, true, update
from sqlalchemy.dialects.postgresql import insert

from app.core.arrays import Floats, Ints
from app.core.series import Series
from app.core.timegrid import QUARTER_H
from app.store.tables import devices, flexoffers

_column = flexoffers.c


@dataclass(frozen=True, kw_only=True)
class OfferRecord:
    id: str
    pool_id: str
    device_row: int | None  # None: it is the whole pool's
    confidence: float
    created_s: int
    assign_before_s: int
    start_s: int
    end_s: int  # earlier than a day later only if it was cancelled
    basis: str  # what it was made on; see `app.service.trading.flexoffers.basis`
    devices: int
    modelled: int
    limits: dict[str, Any]
    schedule_kwh: list[float] | None = None
    cancelled_s: int | None = None


class Bookings(NamedTuple):
    changes: int  # rises with each schedule that is assigned or cancelled
    until_s: int


_RECORDS = select(*(_column[field.name] for field in fields(OfferRecord)))
_FOLLOWERS = text("""
    SELECT device_row, start_s, schedule_kwh FROM flexoffers
    WHERE pool_id = :pool_id AND schedule_kwh IS NOT NULL AND device_row IS NOT NULL
        AND end_s > :time_s AND start_s <= :time_s
""")


def add(db: Connection, record: OfferRecord, shares: Floats) -> None:
    """`shares` has a row a device: its row id, and what is needed to split a schedule."""
    values = asdict(record) | {"shares": shares.astype("<f8").tobytes()}
    db.execute(insert(flexoffers).values(**values).on_conflict_do_nothing())


def find(db: Connection, offer_id: str) -> OfferRecord | None:
    row = db.execute(_RECORDS.where(_column.id == offer_id)).first()
    return OfferRecord(**row._asdict()) if row else None


def shares(db: Connection, record: OfferRecord) -> Floats:
    stored = db.execute(select(_column.shares).where(_column.id == record.id)).scalar_one()
    return np.frombuffer(stored, "<f8").reshape(record.devices, -1)


def shares_of(db: Connection, pool_id: str, device_row: int, *, since_s: int) -> list[dict[str, Any]]:
    """Return a device's part in each offer of its pool."""
    names = ("least_day_kwh", "most_day_kwh", "most_slice_kwh")
    return [
        {"id": offer_id, "start_s": start_s, **dict(zip(names, table[position, 1:].tolist(), strict=True))}
        for offer_id, start_s, table, position in _sharing(db, pool_id, device_row, since_s)
    ]


def unlink(db: Connection, pool_id: str, device_row: int, *, since_s: int) -> None:
    """Make a device's shares nobody's. They stay, so that a schedule splits among the others as before."""
    for offer_id, _, table, position in _sharing(db, pool_id, device_row, since_s):
        table[position, 0] = 0
        change(db, offer_id, shares=table.tobytes())


def _sharing(
    db: Connection, pool_id: str, device_row: int, since_s: int
) -> Iterator[tuple[str, int, Floats, int]]:
    query = select(_column.id, _column.start_s, _column.devices).order_by(_column.start_s)
    for offer_id, start_s, count in db.execute(
        query.where(*_of(pool_id, None), _column.created_s >= since_s)
    ):
        if stored := db.scalar(select(_column.shares).where(_column.id == offer_id)):
            table = np.frombuffer(stored, "<f8").reshape(count, -1).copy()
            for position in np.flatnonzero(table[:, 0] == device_row).tolist():
                yield offer_id, start_s, table, position


def device_ids(db: Connection, device_rows: list[int]) -> dict[int, str]:
    query = select(devices.c.row_id, devices.c.id).where(devices.c.row_id.in_(device_rows))
    return {row.row_id: row.id for row in db.execute(query)}


def change(db: Connection, offer_id: str, **values: Any) -> None:
    db.execute(update(flexoffers).where(_column.id == offer_id).values(**values))


def forget_unused(db: Connection, pool_id: str, *, expired_before_s: int) -> None:
    unused = _column.schedule_kwh.is_(None), _column.assign_before_s < expired_before_s
    db.execute(delete(flexoffers).where(_column.pool_id == pool_id, *unused))


def count_open(db: Connection, pool_id: str, device_row: int | None, now_s: int) -> int:
    is_open = _column.schedule_kwh.is_(None), _column.assign_before_s > now_s
    return db.execute(select(func.count()).where(*_of(pool_id, device_row), *is_open)).scalar_one()


def bookings(db: Connection, pool_id: str, device_row: int | None) -> Bookings:
    """Sum up the schedules that share a device with this one, or with the whole pool."""
    touches = (
        true() if device_row is None else or_(*(_column.device_row == row for row in (None, device_row)))
    )
    until_s = func.max(_column.end_s).filter(_column.end_s > _column.start_s)
    query = select(func.count() + func.count(_column.cancelled_s), func.coalesce(until_s, 0))
    query = query.where(_column.pool_id == pool_id, _column.schedule_kwh.is_not(None), touches)
    return Bookings(*db.execute(query).one())


def assigned_kw(db: Connection, pool_id: str, device_row: int | None, *, after_s: int) -> Series:
    query = select(_column.start_s, _column.end_s, _column.schedule_kwh)
    query = query.where(*_of(pool_id, device_row), _column.schedule_kwh.is_not(None), _column.end_s > after_s)
    power_kw = Series()
    for start_s, end_s, schedule_kwh in db.execute(query):
        power_kw = power_kw.merged(
            Series(start_s, np.array(schedule_kwh) / QUARTER_H).between(start_s, end_s)
        )
    return power_kw


def assigned_ends_s(db: Connection, pool_id: str, now_s: int) -> dict[str, int]:
    """Return the end of each schedule, the pool's or a device's, that is neither over nor cancelled."""
    holds = _column.schedule_kwh.is_not(None), _column.cancelled_s.is_(None), _column.end_s > now_s
    query = select(_column.id, _column.end_s).where(_column.pool_id == pool_id, *holds)
    return {row.id: row.end_s for row in db.execute(query.order_by(_column.end_s, _column.id))}


def followers(db: Connection, pool_id: str, time_s: int) -> tuple[Ints, Ints, Floats]:
    """Return the row id, the start and the schedule of each device that has its own at this time."""
    rows = db.execute(_FOLLOWERS, {"pool_id": pool_id, "time_s": time_s}).all()
    if not rows:
        return np.empty(0, np.int64), np.empty(0, np.int64), np.empty((0, 0))
    device_rows, starts_s, schedules_kwh = map(np.array, zip(*rows, strict=True))
    return device_rows, starts_s, schedules_kwh


def _of(pool_id: str, device_row: int | None) -> tuple[ColumnElement[bool], ...]:
    return _column.pool_id == pool_id, _column.device_row == device_row
