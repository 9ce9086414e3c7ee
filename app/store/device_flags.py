"""The flags of devices that misbehave. A flag is a row for as long as it stands."""

from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection, func, select, text, true

from app.core.arrays import Bools, Ints
from app.store.devices import positions_in
from app.store.tables import device_flags, devices


class Flagged(NamedTuple):
    row_id: int
    id: str
    since_s: dict[str, int]  # by flag
    matches: int  # the devices that match, on this page and the later ones


_RAISE = text("""
    INSERT INTO device_flags (device_row, flag, pool_id, since_s)
    SELECT unnest(:rows), :flag, :pool_id, :now_s ON CONFLICT DO NOTHING
""")
_CLEAR = text("DELETE FROM device_flags WHERE flag = :flag AND device_row = ANY(:rows)")


def put(db: Connection, pool_id: str, flag: str, now_s: int, *, raised: Ints, cleared: Ints) -> None:
    """A flag that stands already keeps its time."""
    if len(raised):
        db.execute(_RAISE, {"rows": raised, "flag": flag, "pool_id": pool_id, "now_s": now_s})
    if len(cleared):
        clear(db, flag, cleared)


def clear(db: Connection, flag: str, device_rows: Ints) -> None:
    db.execute(_CLEAR, {"rows": device_rows, "flag": flag})


def flagged(db: Connection, pool_id: str, device_rows: Ints) -> Bools:
    """Tell for each of a pool's devices whether it has a flag, and so cannot be counted on."""
    query = text("SELECT array_agg(device_row) FROM device_flags WHERE pool_id = :pool_id")
    return np.isin(device_rows, db.scalar(query, {"pool_id": pool_id}) or [])


def standing(db: Connection, pool_id: str, device_rows: Ints) -> dict[str, Bools]:
    """Tell for each flag that stands in the pool which of these devices have it."""
    query = text(
        "SELECT flag, array_agg(device_row) FROM device_flags WHERE pool_id = :pool_id GROUP BY flag"
    )
    return {flag: np.isin(device_rows, rows) for flag, rows in db.execute(query, {"pool_id": pool_id})}


def of_device(db: Connection, device_row: int) -> dict[str, int]:
    """Return since when each of its flags has stood."""
    query = select(device_flags.c.flag, device_flags.c.since_s).where(device_flags.c.device_row == device_row)
    return {row.flag: row.since_s for row in db.execute(query.order_by(device_flags.c.flag))}


def since_s(db: Connection, pool_id: str, flag: str, device_rows: Ints) -> Ints:
    """Return since when the flag has stood on each of these devices, which are in order; 0 if it does not."""
    query = text("""
        SELECT array_agg(device_row), array_agg(since_s) FROM device_flags
        WHERE pool_id = :pool_id AND flag = :flag AND device_row BETWEEN :first AND :last
    """)
    span = {"first": int(device_rows[0]), "last": int(device_rows[-1])}
    rows, times_s = db.execute(query, {"pool_id": pool_id, "flag": flag, **span}).one()
    positions = positions_in(device_rows, np.array(rows or [], np.int64))
    found_s = np.zeros(len(device_rows), np.int64)
    found_s[positions[positions >= 0]] = np.array(times_s or [], np.int64)[positions >= 0]
    return found_s


def page(
    db: Connection, pool_id: str, *, flag: str | None, since_s: int = 0, after: int = 0, limit: int
) -> list[Flagged]:
    """Return the flagged devices in service, in the order of enrolment."""
    own = device_flags.c
    query = select(
        own.device_row, devices.c.id, func.jsonb_object_agg(own.flag, own.since_s), func.count().over()
    )
    query = query.join_from(device_flags, devices, own.device_row == devices.c.row_id)
    query = query.where(own.pool_id == pool_id, own.device_row > after, own.since_s >= since_s)
    query = query.where(devices.c.retired_s.is_(None), true() if flag is None else own.flag == flag)
    query = query.group_by(own.device_row, devices.c.id).order_by(own.device_row).limit(limit)
    return [Flagged(*row) for row in db.execute(query)]
