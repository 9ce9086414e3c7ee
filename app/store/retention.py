"""Rolling a week of measurements up by device and day, and dropping its partition."""

from datetime import UTC, datetime
from typing import Any

import numpy as np
from psycopg.errors import LockNotAvailable
from sqlalchemy import Connection, delete, exc, select, text

from app.core.arrays import Bools, Floats, Ints
from app.core.errors import UnavailableError
from app.core.timegrid import DAY_S
from app.store.measurements import PARTITION_S, partition_name
from app.store.tables import alerts, device_days, job_runs, outbox

LOCK = "retention"
DROP_TRIES = 20
_PARTITIONS = text("""
    SELECT relname FROM pg_inherits JOIN pg_class ON pg_class.oid = inhrelid
    WHERE inhparent = 'measurements'::regclass AND relname ~ '^measurements_[0-9]{8}$' ORDER BY relname
""")
_ROLL_UP = text(f"""
    INSERT INTO device_days ({", ".join(device_days.c.keys())})
    SELECT device_row, time_s / {DAY_S} * {DAY_S}, min(time_s), max(time_s), count(*), avg(power_kw),
        max(power_kw), min(indoor_c), avg(indoor_c), max(indoor_c), avg(outdoor_c), avg(tank_c)
    FROM measurements WHERE time_s >= :start_s AND time_s < :end_s GROUP BY 1, 2
""")
_ROLLED_UP = text("""
    SELECT array_agg(position - 1)
    FROM unnest(:device_row, :start_s) WITH ORDINALITY AS sent (device_row, start_s, position)
    JOIN device_days USING (device_row, start_s)
""")


def weeks_ended(db: Connection, by_s: int) -> list[int]:
    """Return the start of each partition that holds nothing from `by_s` on, oldest first."""
    days = (datetime.strptime(name[-8:], "%Y%m%d").replace(tzinfo=UTC) for name in db.scalars(_PARTITIONS))
    return [start_s for day in days if (start_s := int(day.timestamp())) + PARTITION_S <= by_s]


def roll_up(db: Connection, start_s: int) -> None:
    """The caller holds `LOCK`."""
    db.execute(text("SET LOCAL work_mem = '256MB'"))  # 100,000 devices have 700,000 days in a week
    db.execute(_ROLL_UP, {"start_s": start_s, "end_s": start_s + PARTITION_S})


def with_totals(db: Connection, start_s: int) -> Ints:
    """Return the devices that have a total with no power in this week, in order."""
    query = text(f"""
        SELECT array_agg(DISTINCT device_row) FROM {partition_name(start_s)}
        WHERE energy_kwh IS NOT NULL AND power_kw IS NULL
    """)
    return np.sort(np.array(db.scalar(query) or [], np.int64))


def fill_power(db: Connection, device_rows: Ints, starts_s: Ints, mean_kw: Floats, max_kw: Floats) -> None:
    """Give it to those of these days that have none."""
    statement = text("""
        UPDATE device_days AS day SET mean_power_kw = mean_kw, max_power_kw = max_kw
        FROM unnest(:rows, :starts_s, :mean_kw, :max_kw) AS counted (device_row, start_s, mean_kw, max_kw)
        WHERE (day.device_row, day.start_s) = (counted.device_row, counted.start_s) AND mean_power_kw IS NULL
    """)
    db.execute(statement, {"rows": device_rows, "starts_s": starts_s, "mean_kw": mean_kw, "max_kw": max_kw})


def drop(db: Connection, start_s: int) -> None:
    """The caller holds `LOCK`, and commits at once: from the drop until then, all reports wait."""
    # Reports queue behind a drop that waits for an import or a backup, so it waits only briefly.
    db.execute(text("SET LOCAL lock_timeout = '250ms'"))
    for _ in range(DROP_TRIES):
        try:
            with db.begin_nested():
                db.execute(text(f"DROP TABLE {partition_name(start_s)}"))
            return
        except exc.OperationalError as error:
            if not isinstance(error.orig, LockNotAvailable):
                raise
            db.execute(text("SELECT pg_sleep(0.25)"))
    raise UnavailableError("a long transaction, such as an import or a backup, is using the measurements")


def hold_off(db: Connection) -> None:
    """Let no week be rolled up until this transaction ends."""
    if not db.scalar(
        text("SELECT pg_try_advisory_xact_lock_shared(hashtextextended(:name, 0))"), {"name": LOCK}
    ):
        raise UnavailableError("old measurements are being rolled up; send the request again shortly")


def is_rolled_up(db: Connection, device_rows: Ints, times_s: Ints) -> Bools:
    """Tell for each device and time whether its day is. The answer holds until the transaction ends."""
    hold_off(db)
    found = np.zeros(len(device_rows), bool)
    if db.scalar(select(device_days.c.device_row).limit(1)) is not None:
        days, position = np.unique(device_rows << 20 | times_s // DAY_S, return_inverse=True)
        sent = {"device_row": days >> 20, "start_s": (days & (2**20 - 1)) * DAY_S}
        found = np.isin(position, db.scalar(_ROLLED_UP, sent) or [])
    return found


def days(db: Connection, device_row: int, *, from_s: int, to_s: int, limit: int) -> list[dict[str, Any]]:
    own = device_days.c
    query = select(device_days).where(own.device_row == device_row, own.start_s >= from_s, own.start_s < to_s)
    return [row._asdict() for row in db.execute(query.order_by(own.start_s).limit(limit))]


def drop_logs(db: Connection, before_s: int) -> None:
    db.execute(delete(job_runs).where(job_runs.c.time_s < before_s))
    db.execute(delete(alerts).where(alerts.c.end_s < before_s))
    db.execute(delete(outbox).where(outbox.c.created_s < before_s, outbox.c.state != "pending"))
