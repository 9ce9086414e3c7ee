"""Raw telemetry, partitioned by week, and each device's latest reading."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import psycopg
from sqlalchemy import Connection, func, select, text

from app.core.arrays import Bools, Floats, Ints
from app.core.timegrid import DAY_S, SLOT_S, to_datetime
from app.store.binary import binary_cursor, copy_bytes
from app.store.database import lock
from app.store.tables import SENSORS, devices, latest_readings, measurements

VALUE_NAMES = ("power_kw", *SENSORS, "blocked")
LATEST_NAMES = ("power_kw", "indoor_c", "tank_c", "blocked")
PARTITION_S = 7 * DAY_S
COPY_FROM_ROWS = 200  # below this, COPY's extra round trips cost more than it saves


@dataclass(frozen=True)
class Batch:
    """Checked readings. `values` has `power_kw` and any other column; NaN is not sent, `blocked` 0 or 1."""

    device_row: Ints
    time_s: Ints
    values: dict[str, Floats]

    def __len__(self) -> int:
        return len(self.device_row)

    def take(self, rows: Ints | Bools) -> "Batch":
        values = {name: column[rows] for name, column in self.values.items()}
        return Batch(self.device_row[rows], self.time_s[rows], values)

    def distinct_rows(self) -> Ints:
        """Return the first row for each device and time, in their order."""
        order = np.lexsort((self.time_s, self.device_row))
        new_device = np.diff(self.device_row[order], prepend=-1) != 0
        return order[new_device | (np.diff(self.time_s[order], prepend=-1) != 0)]

    def column(self, name: str) -> Floats:
        return self.values[name] if name in self.values else np.full(len(self), np.nan)


class Summary(NamedTuple):
    online: int
    power_kw: float | None
    mean_indoor_c: float | None


def add(db: Connection, batch: Batch) -> Bools:
    """Store the readings whose device and time are new, and return which those were."""
    is_new = np.zeros(len(batch), bool)
    if len(batch) == 0:
        return is_new
    # Every writer takes its rows in one order, so that reports that overlap do not deadlock.
    order = batch.distinct_rows()
    distinct = batch.take(order)
    ensure_partitions(db, distinct.time_s)
    if len(distinct) < COPY_FROM_ROWS or not _copy(db, distinct):
        order = order[_insert_new(db, distinct)]
    if len(order):
        _update_latest(db, batch.take(order))
    is_new[order] = True
    return is_new


def page(db: Connection, device_row: int, *, from_s: int, to_s: int, limit: int) -> list[dict[str, Any]]:
    time_s = measurements.c.time_s
    query = select(measurements).where(
        measurements.c.device_row == device_row, time_s >= from_s, time_s < to_s
    )
    return [row._asdict() for row in db.execute(query.order_by(time_s).limit(limit))]


def read(db: Connection, device_rows: Ints, *, from_s: int, to_s: int, limit: int) -> Batch:
    """Return the first readings of these devices in this span, by device and time."""
    values = ", ".join("blocked::int" if name == "blocked" else name for name in VALUE_NAMES)
    query = text(f"""
        SELECT device_row, time_s, {values} FROM measurements
        WHERE device_row = ANY(:rows) AND time_s >= :from_s AND time_s < :to_s
        ORDER BY device_row, time_s LIMIT :limit
    """)
    rows = db.execute(query, {"rows": device_rows, "from_s": from_s, "to_s": to_s, "limit": limit}).all()
    table = np.array(list(map(tuple, rows)), np.float64).reshape(-1, 2 + len(VALUE_NAMES)).T
    device_row, time_s = table[:2].astype(np.int64)
    return Batch(device_row, time_s, dict(zip(VALUE_NAMES, table[2:], strict=True)))


def overlaps(db: Connection, batch: Batch, period_s: Ints) -> Bools:
    """Tell for each reading whether a stored one, or one that was rolled up, covers some of its period."""
    # OFFSET keeps the test a look-up in the index; as a join it would pair all of a device's readings.
    query = text("""
        SELECT array_agg(position - 1)
        FROM unnest(:device_row, :after_s, :before_s)
            WITH ORDINALITY AS sent (device_row, after_s, before_s, position)
        JOIN latest_readings AS latest USING (device_row)
        WHERE latest.time_s > after_s AND (EXISTS (
            SELECT FROM measurements AS stored
            WHERE stored.device_row = sent.device_row AND stored.time_s > after_s AND stored.time_s < before_s
            OFFSET 0
        ) OR EXISTS (
            SELECT FROM device_days AS day
            WHERE day.device_row = sent.device_row AND start_s > after_s - 86400 AND start_s < before_s
                AND last_s > after_s AND first_s < before_s
            OFFSET 0
        ))
    """)
    span_s = {"after_s": batch.time_s - period_s, "before_s": batch.time_s + np.maximum(period_s, SLOT_S)}
    found = np.zeros(len(batch), bool)
    found[db.scalar(query, {"device_row": batch.device_row, **span_s}) or []] = True
    return found


def latest(db: Connection, device_row: int) -> dict[str, Any] | None:
    row = db.execute(select(latest_readings).where(latest_readings.c.device_row == device_row)).first()
    return row._asdict() if row else None


def summary(db: Connection, pool_id: str, *, since_s: int) -> Summary:
    """Sum up the latest readings of the devices that have reported since `since_s`."""
    query = (
        select(func.count(), func.sum(latest_readings.c.power_kw), func.avg(latest_readings.c.indoor_c))
        .join_from(devices, latest_readings, devices.c.row_id == latest_readings.c.device_row)
        .where(
            devices.c.pool_id == pool_id, devices.c.retired_s.is_(None), latest_readings.c.time_s >= since_s
        )
    )
    return Summary(*db.execute(query).one())


def partition_name(start_s: int) -> str:
    return f"measurements_{to_datetime(start_s):%Y%m%d}"


def ensure_partitions(db: Connection, times_s: Ints) -> None:
    starts_s = (np.unique(times_s // PARTITION_S) * PARTITION_S).tolist()
    wanted = {partition_name(start_s): start_s for start_s in starts_s}
    existing = text("SELECT relname FROM pg_class WHERE relname = ANY(:names) AND pg_table_is_visible(oid)")
    if len(db.scalars(existing, {"names": list(wanted)}).all()) == len(wanted):
        return
    lock(db, "partitions")
    for name in sorted(wanted.keys() - set(db.scalars(existing, {"names": list(wanted)}))):
        # Attaching, unlike CREATE TABLE ... PARTITION OF, lets other writers carry on.
        bounds = f"FROM ({wanted[name]}) TO ({wanted[name] + PARTITION_S})"
        db.execute(text(f"CREATE TABLE {name} (LIKE measurements)"))
        db.execute(text(f"ALTER TABLE measurements ATTACH PARTITION {name} FOR VALUES {bounds}"))


def _copy(db: Connection, batch: Batch) -> bool:
    """Store every row, or return False and store none if one is there already."""
    columns: list[tuple[Any, Bools | None]] = [(batch.device_row, None), (batch.time_s, None)]
    for name, values in batch.values.items():
        columns.append((values == 1 if name == "blocked" else values, np.isnan(values)))
    statement = (
        f"COPY measurements (device_row, time_s, {', '.join(batch.values)}) FROM STDIN (FORMAT binary)"
    )
    try:
        with db.begin_nested(), binary_cursor(db) as cursor, cursor.copy(statement) as copy:
            copy.write(copy_bytes(columns))
    except (psycopg.errors.UniqueViolation, psycopg.errors.DeadlockDetected):
        return False
    return True


def _stored_form(name: str) -> str:
    return "NULLIF(blocked, 'NaN') = 1" if name == "blocked" else f"NULLIF({name}, 'NaN')"


def _insert_new(db: Connection, batch: Batch) -> Ints:
    """Store the rows that are not there yet, and return their positions."""
    names = ", ".join(batch.values)
    statement = text(f"""
        WITH sent AS (
            SELECT * FROM unnest(:device_row, :time_s, {", ".join(f":{name}" for name in batch.values)})
                WITH ORDINALITY AS sent (device_row, time_s, {names}, position)
        ), stored AS (
            INSERT INTO measurements (device_row, time_s, {names})
            SELECT device_row, time_s, {", ".join(map(_stored_form, batch.values))} FROM sent
            ON CONFLICT DO NOTHING
            RETURNING device_row, time_s
        )
        SELECT array_agg(position - 1) FROM sent JOIN stored USING (device_row, time_s)
    """)
    positions = db.scalar(statement, {"device_row": batch.device_row, "time_s": batch.time_s, **batch.values})
    return np.sort(np.array(positions or [], np.int64))


_UPDATE_LATEST = text(f"""
    INSERT INTO latest_readings AS latest (device_row, time_s, {", ".join(LATEST_NAMES)})
    SELECT device_row, time_s, {", ".join(map(_stored_form, LATEST_NAMES))}
    FROM unnest(:device_row, :time_s, {", ".join(f":{name}" for name in LATEST_NAMES)})
        AS sent (device_row, time_s, {", ".join(LATEST_NAMES)})
    ON CONFLICT (device_row) DO UPDATE
    SET {", ".join(f"{name} = excluded.{name}" for name in ("time_s", *LATEST_NAMES))}
    WHERE excluded.time_s > latest.time_s
""")


def _update_latest(db: Connection, by_device_and_time: Batch) -> None:
    newest = by_device_and_time.take(np.r_[np.diff(by_device_and_time.device_row) != 0, True])
    values = {name: newest.column(name) for name in LATEST_NAMES}
    db.execute(_UPDATE_LATEST, {"device_row": newest.device_row, "time_s": newest.time_s, **values})
