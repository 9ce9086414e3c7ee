"""The flags of devices that misbehave. A flag is a row for as long as it stands."""

import numpy as np
from sqlalchemy import Connection, select, text

from app.core.arrays import Bools, Ints
from app.store.tables import device_flags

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
        db.execute(_CLEAR, {"rows": cleared, "flag": flag})


def flagged(db: Connection, pool_id: str, device_rows: Ints) -> Bools:
    """Tell for each of a pool's devices whether it has a flag, and so cannot be counted on."""
    query = text("SELECT array_agg(device_row) FROM device_flags WHERE pool_id = :pool_id")
    return np.isin(device_rows, db.scalar(query, {"pool_id": pool_id}) or [])


def of_device(db: Connection, device_row: int) -> dict[str, int]:
    """Return since when each of its flags has stood."""
    query = select(device_flags.c.flag, device_flags.c.since_s).where(device_flags.c.device_row == device_row)
    return dict(db.execute(query.order_by(device_flags.c.flag)).tuples().all())
