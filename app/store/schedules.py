"""Schedules: a row a device for the gateways, and the pool's last issue whole, to tell what has changed."""

import io
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection, delete, func, select, text, update

from app.core.arrays import Ints
from app.core.devices import Command, Schedules
from app.store.devices import positions_in
from app.store.tables import devices, pool_states, pools, schedules


class DeviceSchedule(NamedTuple):
    """The last three are None for a device that is retired or has had no schedule yet."""

    device_id: str
    pool_id: str
    valid_until_s: int | None
    start_s: list[int] | None
    command: list[int] | None


_WRITE = text("""
    INSERT INTO schedules (device_row, valid_for_s, start_s, command)
    SELECT device_row, valid_for_s,
        (:start_s)[(position - 1) * :width + 1 : position * :width],
        (:command)[(position - 1) * :width + 1 : position * :width]
    FROM unnest(:device_row, :valid_for_s) WITH ORDINALITY AS sent (device_row, valid_for_s, position)
    ON CONFLICT (device_row) DO UPDATE
    SET valid_for_s = excluded.valid_for_s, start_s = excluded.start_s, command = excluded.command
""")

_IN_SERVICE = func.coalesce(devices.c.retired_s, pools.c.retired_s).is_(None)
_READ = (
    select(
        devices.c.id,
        devices.c.pool_id,
        pool_states.c.issued_s + schedules.c.valid_for_s,
        schedules.c.start_s,
        schedules.c.command,
    )
    .select_from(devices.join(pools).join(pool_states))
    .outerjoin(schedules, (schedules.c.device_row == devices.c.row_id) & _IN_SERVICE)
    .order_by(devices.c.row_id)
)


def issue(db: Connection, pool_id: str, device_rows: Ints, new: Schedules) -> int:
    """Store a pool's schedules under its lock. Return how many devices' rows had to be written."""
    table = _as_table(device_rows, new)
    _, earlier = _last_issue(db, pool_id)
    changed = table
    if earlier is not None and earlier.shape[1] == table.shape[1]:
        # A new device gets position -1, and differs from that row in its id.
        changed = table[(table != earlier[positions_in(earlier[:, 0], device_rows)]).any(axis=1)]
    if len(changed):
        start_s, command = np.hsplit(changed[:, 2:], 2)
        columns = {"device_row": changed[:, 0], "valid_for_s": changed[:, 1], "start_s": start_s}
        db.execute(_WRITE, {**columns, "command": command, "width": command.shape[1]})
    buffer = io.BytesIO()
    np.save(buffer, table)
    values = {"issued_s": int(new.issued_s), "issued_schedules": buffer.getvalue()}
    db.execute(update(pool_states).where(pool_states.c.pool_id == pool_id), values)
    return len(changed)


def last_issued(db: Connection, pool_id: str) -> Schedules | None:
    issued_s, table = _last_issue(db, pool_id)
    if table is None:
        return None
    start_s, command = np.hsplit(table[:, 2:], 2)
    return Schedules(issued_s, table[:, 1], start_s, command.astype(np.int16))


def withdraw(db: Connection, pool_id: str, device_row: int) -> None:
    """Drop a device's schedule. The pool's next issue then writes every row."""
    db.execute(update(pool_states).where(pool_states.c.pool_id == pool_id).values(issued_schedules=None))
    db.execute(delete(schedules).where(schedules.c.device_row == device_row))


def forget(db: Connection, pool_id: str, device_row: int) -> None:
    """Take a device out of the pool's last issue, under its lock."""
    _, table = _last_issue(db, pool_id)
    if table is not None:
        buffer = io.BytesIO()
        np.save(buffer, kept := table[table[:, 0] != device_row])
        values = {"issued_schedules": buffer.getvalue() if len(kept) else None}
        db.execute(update(pool_states).where(pool_states.c.pool_id == pool_id), values)


def withdraw_all(db: Connection, pool_id: str) -> None:
    db.execute(update(pool_states).where(pool_states.c.pool_id == pool_id).values(issued_schedules=None))
    of_pool = select(devices.c.row_id).where(devices.c.pool_id == pool_id)
    db.execute(delete(schedules).where(schedules.c.device_row.in_(of_pool)))


def read(
    db: Connection, *, pool_id: str | None = None, device_ids: Collection[str] | None = None
) -> list[DeviceSchedule]:
    query = _READ if pool_id is None else _READ.where(devices.c.pool_id == pool_id)
    if device_ids is not None:
        query = query.where(devices.c.id == func.any(list(device_ids)))
    return [DeviceSchedule(*row) for row in db.execute(query).all()]


def _as_table(device_rows: Ints, issued: Schedules) -> Ints:
    """Return a row a device: its row id, `valid_for_s`, the starts, and then the commands."""
    start_s = np.where(issued.command == Command.NONE, 0, issued.start_s)
    return np.column_stack([device_rows, issued.valid_for_s, start_s, issued.command]).astype(np.int64)


def _last_issue(db: Connection, pool_id: str) -> tuple[int, Ints | None]:
    query = select(pool_states.c.issued_s, pool_states.c.issued_schedules)
    issued_s, stored = db.execute(query.where(pool_states.c.pool_id == pool_id)).one()
    return issued_s, None if stored is None else np.load(io.BytesIO(stored), allow_pickle=False)
