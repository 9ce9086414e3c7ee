"""Finds a pool's devices through indexes, and reads what a list shows of each."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection, Select, func, select, text, true, tuple_

from app.core.arrays import Ints
from app.store import schedules
from app.store.devices import RECORDS, DeviceRecord
from app.store.latest_readings import SHOWN
from app.store.schedules import DeviceSchedule
from app.store.tables import device_flags, devices, latest_readings, opt_outs, paces, pools

_LAST_CHARACTER = "\U0010ffff"


class Found(NamedTuple):
    record: DeviceRecord
    heard_s: int | None
    power_kw: float | None
    indoor_c: float | None
    tank_c: float | None
    silent_after_minutes: int | None  # if it reports slowly
    opted_out_until_s: int | None  # may have passed
    flags: dict[str, int] | None
    schedule: DeviceSchedule  # as its gateway is served it


_FOUND = (
    RECORDS.add_columns(
        *(SHOWN[name] for name in ("time_s", "power_kw", "indoor_c", "tank_c")),
        paces.c.silent_after_minutes,
        opt_outs.c.until_s,
        select(func.jsonb_object_agg(device_flags.c.flag, device_flags.c.since_s))
        .where(device_flags.c.device_row == devices.c.row_id)
        .scalar_subquery(),
    )
    .outerjoin(latest_readings, latest_readings.c.device_row == devices.c.row_id)
    .outerjoin(paces, paces.c.device_row == devices.c.row_id)
    .outerjoin(opt_outs, opt_outs.c.device_row == devices.c.row_id)
    .where(text("devices.row_id = ANY(:rows)"))
)


def read(db: Connection, device_rows: Ints, now_s: int) -> list[Found]:
    """Return them in the order given."""
    width = len(DeviceRecord._fields)
    rows = db.execute(_FOUND, {"rows": device_rows}).all()
    served = {each.device_id: each for each in schedules.read(db, now_s, device_ids=[row.id for row in rows])}
    found = (Found._make([DeviceRecord._make(row[:width]), *row[width:], served[row.id]]) for row in rows)
    by_row = {each.record.row_id: each for each in found}
    return [by_row[row] for row in device_rows.tolist()]


def flagged(pool_id: str) -> Select[Any]:
    return select(device_flags.c.device_row).where(device_flags.c.pool_id == pool_id)


def opted_out(pool_id: str, now_s: int) -> Select[Any]:
    return select(opt_outs.c.device_row).where(opt_outs.c.pool_id == pool_id, opt_outs.c.until_s > now_s)


def matching(
    db: Connection, pool_id: str, *, prefix: str, among: Select[Any] | None, after: int, limit: int | None
) -> Ints:
    """Return the rows after the row `after`: by id if there is a prefix, and else by enrolment."""
    own = devices.c
    query = select(own.row_id).where(own.pool_id == pool_id).limit(limit)
    if among is not None:
        query = query.where(own.row_id.in_(among), own.retired_s.is_(None))
    if not prefix:
        query = query.where(own.row_id > after).order_by(own.row_id)
    else:
        query = _by_id(db, query, prefix, after)
    return np.array(db.scalar(select(func.array(query.scalar_subquery()))), np.int64)


def in_any_pool(
    db: Connection,
    prefix: str,
    *,
    pool_ids: Collection[str] | None,
    device_ids: Collection[str] | None,
    after: int,
    limit: int,
) -> Ints:
    """Return the rows after the row `after`, by id. It merges the first few of each pool's index."""
    own = devices.c
    of_pool = _by_id(db, select(own.search_id, own.row_id).where(own.pool_id == pools.c.id), prefix, after)
    if device_ids is not None:
        of_pool = of_pool.where(own.id == func.any(list(device_ids)))
    first = of_pool.limit(limit).lateral()
    query = select(first.c.row_id).select_from(pools.join(first, true()))
    if pool_ids is not None:
        query = query.where(pools.c.id == func.any(list(pool_ids)))
    return np.array(
        db.scalars(query.order_by(first.c.search_id, first.c.row_id).limit(limit)).all(), np.int64
    )


def among_rows(db: Connection, device_rows: Ints, *, prefix: str, among: Select[Any] | None) -> Ints:
    """Return those of these rows that `matching` would. It looks at no others."""
    own = devices.c
    query = select(func.array_agg(own.row_id)).where(text("devices.row_id = ANY(:rows)"))
    query = query.where(func.starts_with(func.lower(own.id), func.lower(prefix)))
    if among is not None:
        query = query.where(own.row_id.in_(among))
    return np.array(db.scalar(query, {"rows": device_rows}) or [], np.int64)


def _by_id(db: Connection, query: Select[Any], prefix: str, after: int) -> Select[Any]:
    own = devices.c
    query = query.where(own.search_id.between(func.lower(prefix), func.lower(prefix + _LAST_CHARACTER)))
    if after and (last_id := db.scalar(select(own.search_id).where(own.row_id == after))) is not None:
        query = query.where(tuple_(own.search_id, own.row_id) > (last_id, after))
    return query.order_by(own.search_id, own.row_id)
