"""Schedules: a row a device for the gateways, and the pool's last issue whole, to tell what has changed."""

import io
from collections.abc import Collection
from functools import cache
from typing import NamedTuple

import numpy as np
from sqlalchemy import ColumnElement, Connection, Executable, delete, func, select, text, update

from app.core.arrays import Ints
from app.core.commands import is_blocking
from app.core.devices import Command, Schedules, stagger_of
from app.dispatch.staggering import LATEST_S
from app.store import past_commands
from app.store.devices import positions_in
from app.store.tables import devices, pool_states, pools, schedules


class DeviceSchedule(NamedTuple):
    """The last three are None for a device that has had no schedule yet, or is retired and runs free."""

    device_id: str
    pool_id: str
    valid_until_s: int | None
    start_s: list[int] | None
    command: list[int] | None

    @property
    def commands(self) -> list[tuple[int, int]]:
        """Each start and code, earliest first."""
        pairs = zip(self.start_s or (), self.command or (), strict=True)
        return [(start_s, command) for start_s, command in pairs if command != Command.NONE]

    def changes(self, now_s: int) -> list[tuple[int, int]]:
        """Return the commands that have begun, and `Command.NONE` from its expiry if that has passed."""
        end_s = min(self.valid_until_s or 0, now_s)
        begun = [(start_s, command) for start_s, command in self.commands if start_s < end_s]
        return [*begun, (end_s, Command.NONE)] if 0 < end_s < now_s else begun


_UNKNOWN = Command.NONE - 1
_WRITE = text("""
    INSERT INTO schedules (device_row, valid_for_s, start_s, command)
    SELECT device_row, valid_for_s,
        (:start_s)[(position - 1) * :width + 1 : position * :width],
        (:command)[(position - 1) * :width + 1 : position * :width]
    FROM unnest(:device_row, :valid_for_s) WITH ORDINALITY AS sent (device_row, valid_for_s, position)
    ON CONFLICT (device_row) DO UPDATE
    SET valid_for_s = excluded.valid_for_s, start_s = excluded.start_s, command = excluded.command
""")

_RETIRED_S = func.least(devices.c.retired_s, pools.c.retired_s)
_READ = (
    select(
        devices.c.row_id,
        _RETIRED_S,
        devices.c.id,
        devices.c.pool_id,
        func.least(pool_states.c.issued_s, _RETIRED_S) + schedules.c.valid_for_s,
        schedules.c.start_s,
        schedules.c.command,
    )
    .select_from(devices.join(pools).join(pool_states))
    .outerjoin(schedules, schedules.c.device_row == devices.c.row_id)
    .order_by(devices.c.row_id)
)


def issue(db: Connection, pool_id: str, device_rows: Ints, new: Schedules) -> int:
    """Store a pool's schedules under its lock. Return how many devices' rows had to be written."""
    table, now_s = _as_table(device_rows, new), int(new.issued_s)
    issued_s, earlier = _last_issue(db, pool_id)
    changed, was, changes = table, np.full(len(table), _UNKNOWN), []
    if earlier is not None:
        positions, last = positions_in(earlier[:, 0], device_rows), _from_table(issued_s, earlier)
        if earlier.shape[1] == table.shape[1]:
            # A new device gets position -1, and differs from that row in its id.
            changed = table[(table != earlier[positions]).any(axis=1)]
        was = np.where(positions < 0, _UNKNOWN, last.in_force(max(now_s - 1, issued_s))[positions])
        stays = positions_in(device_rows, earlier[:, 0]) >= 0
        between = past_commands.changes_until(earlier[:, 0], last, now_s)
        changes.append(between[positions_in(device_rows, between[:, 0]) >= 0])
        # This issue would otherwise renew the expired schedule of a device that was retired since.
        if len(expired := earlier[~stays & (issued_s + last.valid_for_s < now_s), 0]):
            _withdraw(db, pool_id, now_s, devices.c.row_id == func.any(expired.tolist()))
    if len(changed):
        start_s, command = np.hsplit(changed[:, 2:], 2)
        columns = {"device_row": changed[:, 0], "valid_for_s": changed[:, 1], "start_s": start_s}
        db.execute(_WRITE, {**columns, "command": command, "width": command.shape[1]})
    in_force = new.in_force(now_s)
    changes.append(np.column_stack([device_rows, np.full(len(table), now_s), in_force])[in_force != was])
    past_commands.add(db, np.vstack(changes), now_s)
    buffer = io.BytesIO()
    np.save(buffer, table)
    values = {"issued_s": now_s, "issued_schedules": buffer.getvalue()}
    db.execute(update(pool_states).where(pool_states.c.pool_id == pool_id), values)
    return len(changed)


def last_issued(db: Connection, pool_id: str) -> Schedules | None:
    issued_s, table = _last_issue(db, pool_id)
    return None if table is None else _from_table(issued_s, table)


def withdraw(db: Connection, pool_id: str, device_row: int, now_s: int) -> None:
    _withdraw(db, pool_id, now_s, devices.c.row_id == device_row)


def withdraw_all(db: Connection, pool_id: str, now_s: int) -> None:
    _withdraw(db, pool_id, now_s)


def withdraw_retired(db: Connection, pool_id: str, now_s: int) -> int:
    """Free the retired devices that still wait for their turn. Return how many there were."""
    return _withdraw(db, pool_id, now_s, now_s - LATEST_S < _RETIRED_S)


def forget(db: Connection, pool_id: str, device_row: int) -> None:
    """Take a device out of the pool's last issue, under its lock."""
    _, table = _last_issue(db, pool_id)
    if table is not None:
        buffer = io.BytesIO()
        np.save(buffer, kept := table[table[:, 0] != device_row])
        values = {"issued_schedules": buffer.getvalue() if len(kept) else None}
        db.execute(update(pool_states).where(pool_states.c.pool_id == pool_id), values)


def read(
    db: Connection, now_s: int, *, pool_id: str | None = None, device_ids: Collection[str] | None = None
) -> list[DeviceSchedule]:
    query = _READ if pool_id is None else _READ.where(devices.c.pool_id == pool_id)
    if device_ids is not None:
        query = query.where(devices.c.id == func.any(list(device_ids)))
    return [
        schedule
        if retired_s is None or now_s < (schedule.valid_until_s or 0)
        else DeviceSchedule(schedule.device_id, schedule.pool_id, None, None, None)
        for _, retired_s, schedule in _rows(db, query)
    ]


def spells(db: Connection, device_row: int, from_s: int, now_s: int) -> list[tuple[int, int, int]]:
    """Return the start, end and code of each command that the device was under, as far as they are kept."""
    since = [
        change
        for *_, schedule in _rows(db, _READ.where(devices.c.row_id == device_row))
        for change in schedule.changes(now_s)
    ]
    # A new relay's first command is dated back, so that it is not locked.
    enrolled_s = db.scalar(select(devices.c.enrolled_s).where(devices.c.row_id == device_row))
    return past_commands.spells(db, device_row, since, max(from_s, enrolled_s or 0), now_s)


def _rows(db: Connection, query: Executable) -> list[tuple[int, int | None, DeviceSchedule]]:
    found = (
        (row_id, retired_s, DeviceSchedule(*rest)) for row_id, retired_s, *rest in db.execute(query).all()
    )
    return [
        (row_id, retired_s, schedule if retired_s is None else _until_its_turn(schedule, row_id, retired_s))
        for row_id, retired_s, schedule in found
    ]


def _until_its_turn(schedule: DeviceSchedule, device_row: int, retired_s: int) -> DeviceSchedule:
    """Cut a retired device's schedule short. A block lasts until its own turn, so few start together."""
    if schedule.valid_until_s is None:
        return schedule
    begun = [(start_s, command) for start_s, command in schedule.commands if start_s <= retired_s]
    later_s = [start_s for start_s, _ in schedule.commands if start_s > retired_s]
    wait_s = int(stagger_of(device_row - 1) * LATEST_S) if begun and _blocks(begun[-1][1]) else 0
    return schedule._replace(
        valid_until_s=min(schedule.valid_until_s, retired_s + wait_s, *later_s),
        start_s=[start_s for start_s, _ in begun],
        command=[command for _, command in begun],
    )


@cache
def _blocks(command: int) -> bool:
    return bool(is_blocking(np.array(command, np.int16)))


def _withdraw(db: Connection, pool_id: str, now_s: int, *chosen: ColumnElement[bool]) -> int:
    """Drop schedules, and return how many were valid. The pool's next issue then writes every row."""
    query = _READ.where(devices.c.pool_id == pool_id, schedules.c.device_row.is_not(None), *chosen)
    if not (found := _rows(db, query)):
        return 0
    changes = [(row_id, *change) for row_id, _, schedule in found for change in schedule.changes(now_s)]
    changes += [(row_id, now_s, Command.NONE) for row_id, *_ in found]
    past_commands.add(db, np.array(changes, np.int64), now_s)
    db.execute(update(pool_states).where(pool_states.c.pool_id == pool_id).values(issued_schedules=None))
    db.execute(delete(schedules).where(schedules.c.device_row == func.any([row[0] for row in found])))
    return sum(now_s < (schedule.valid_until_s or 0) for *_, schedule in found)


def _from_table(issued_s: int, table: Ints) -> Schedules:
    start_s, command = np.hsplit(table[:, 2:], 2)
    return Schedules(issued_s, table[:, 1], start_s, command.astype(np.int16))


def _as_table(device_rows: Ints, issued: Schedules) -> Ints:
    """Return a row a device: its row id, `valid_for_s`, the starts, and then the commands."""
    start_s = np.where(issued.command == Command.NONE, 0, issued.start_s)
    return np.column_stack([device_rows, issued.valid_for_s, start_s, issued.command]).astype(np.int64)


def _last_issue(db: Connection, pool_id: str) -> tuple[int, Ints | None]:
    query = select(pool_states.c.issued_s, pool_states.c.issued_schedules)
    issued_s, stored = db.execute(query.where(pool_states.c.pool_id == pool_id)).one()
    return issued_s, None if stored is None else np.load(io.BytesIO(stored), allow_pickle=False)
