"""Raw telemetry, partitioned by week."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import psycopg
from sqlalchemy import Connection, text

from app.core.arrays import Bools, Floats, Ints
from app.core.limits import LONGEST_COUNTED_GAP_S
from app.core.timegrid import DAY_S, SLOT_S, to_datetime
from app.store import latest_readings
from app.store.binary import binary_cursor, copy_bytes
from app.store.database import lock
from app.store.tables import SENSORS

VALUE_NAMES = ("power_kw", *SENSORS, "blocked", "energy_kwh")
PARTITION_S = 7 * DAY_S
COPY_FROM_ROWS = 200  # below this, COPY's extra round trips cost more than it saves


@dataclass(frozen=True)
class Batch:
    """Checked readings. `values` has any of the columns; NaN is not sent, `blocked` 0 or 1."""

    device_row: Ints
    time_s: Ints
    values: dict[str, Floats]

    def __len__(self) -> int:
        return len(self.device_row)

    def take(self, rows: Ints | Bools) -> "Batch":
        values = {name: column[rows] for name, column in self.values.items()}
        return Batch(self.device_row[rows], self.time_s[rows], values)

    def column(self, name: str) -> Floats:
        return self.values[name] if name in self.values else np.full(len(self), np.nan)

    def has_value(self) -> Bools:
        found = np.zeros(len(self), bool)
        for column in self.values.values():
            found |= ~np.isnan(column)
        return found

    def merged(self) -> tuple["Batch", dict[str, Ints]]:
        """Return a row for each device and time, in their order, and the row here that gave each value.

        Of two values for one field, the first stays.
        """
        order = np.lexsort((self.time_s, self.device_row))
        is_first = np.diff(self.device_row[order], prepend=-1) != 0
        is_first |= np.diff(self.time_s[order], prepend=-1) != 0
        firsts = order[is_first]
        sources = dict.fromkeys(self.values, firsts)
        for name, column in () if is_first.all() else self.values.items():
            sent = np.flatnonzero(~np.isnan(column[order]))[::-1]  # the first is written last
            sources[name] = firsts.copy()
            sources[name][np.cumsum(is_first)[sent] - 1] = order[sent]
        values = {name: column[sources[name]] for name, column in self.values.items()}
        return Batch(self.device_row[firsts], self.time_s[firsts], values), sources


def add(db: Connection, batch: Batch) -> Batch:
    """Store the values that are new for their device and time. Return the batch with only those left."""
    if len(batch) == 0:
        return batch
    # Every writer takes its rows in one order, so that reports that overlap do not deadlock.
    distinct, sources = batch.merged()
    ensure_partitions(db, distinct.time_s)
    if len(distinct) < COPY_FROM_ROWS or not _copy(db, distinct):
        is_stored = np.ones(len(distinct), bool)
        is_stored[_insert_new(db, distinct)] = False
        if is_stored.any():
            for name, is_filled in _fill_in(db, distinct.take(is_stored)).items():
                distinct.values[name][np.flatnonzero(is_stored)[~is_filled]] = np.nan
    if (is_new := distinct.has_value()).any():
        new = distinct if is_new.all() else distinct.take(is_new)
        latest_readings.update(db, new.device_row, new.time_s, new.values)
    values = {name: np.full(len(batch), np.nan) for name in batch.values}
    for name, column in values.items():
        column[sources[name]] = distinct.values[name]
    return Batch(batch.device_row, batch.time_s, values)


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
    """Tell for each reading whether a stored or rolled-up power or total covers some of its period."""
    # OFFSET keeps the test a look-up in the index; as a join it would pair all of a device's readings.
    query = text("""
        SELECT array_agg(position - 1)
        FROM unnest(:device_row, :after_s, :before_s)
            WITH ORDINALITY AS sent (device_row, after_s, before_s, position)
        JOIN latest_readings AS latest USING (device_row)
        WHERE latest.time_s > after_s AND (EXISTS (
            SELECT FROM measurements AS stored
            WHERE stored.device_row = sent.device_row AND stored.time_s > after_s AND stored.time_s < before_s
                AND (stored.power_kw IS NOT NULL OR stored.energy_kwh IS NOT NULL)
            OFFSET 0
        ) OR EXISTS (
            SELECT FROM device_days AS day
            WHERE day.device_row = sent.device_row AND start_s > after_s - 86400 AND start_s < before_s
                AND last_s > after_s AND first_s < before_s AND mean_power_kw IS NOT NULL
            OFFSET 0
        ))
    """)
    span_s = {"after_s": batch.time_s - period_s, "before_s": batch.time_s + np.maximum(period_s, SLOT_S)}
    found = np.zeros(len(batch), bool)
    found[db.scalar(query, {"device_row": batch.device_row, **span_s}) or []] = True
    return found


def totals(db: Connection, device_rows: Ints, from_s: Ints, to_s: Ints) -> Batch:
    """Return each device's totals between its own two times, and a few on either side, by device and time."""
    own = "SELECT time_s, energy_kwh FROM measurements WHERE device_row = row_id AND energy_kwh IS NOT NULL"
    query = text(f"""
        SELECT string_agg(int8send(row_id) || int8send(time_s) || float8send(energy_kwh), '')
        FROM unnest(:rows, :from_s, :to_s) AS wanted (row_id, from_s, to_s), LATERAL (
            ({own} AND time_s BETWEEN from_s - :reach_s AND from_s - 1 ORDER BY time_s DESC LIMIT 3)
            UNION ALL ({own} AND time_s BETWEEN from_s AND to_s)
            UNION ALL ({own} AND time_s BETWEEN to_s + 1 AND to_s + :reach_s ORDER BY time_s LIMIT 3)
        ) AS found
    """)
    packed = db.scalar(
        query, {"rows": device_rows, "from_s": from_s, "to_s": to_s, "reach_s": LONGEST_COUNTED_GAP_S}
    )
    table = np.frombuffer(packed or b"", [("row", ">i8"), ("time_s", ">i8"), ("kwh", ">f8")])
    rows, time_s = table["row"].astype(np.int64), table["time_s"].astype(np.int64)
    return Batch(rows, time_s, {"energy_kwh": table["kwh"].astype(np.float64)}).take(
        np.lexsort((time_s, rows))
    )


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


def _fill_in(db: Connection, batch: Batch) -> dict[str, Bools]:
    """Give stored rows the fields that they lack, and return which were filled. A repeat locks nothing."""
    names = list(batch.values)
    sent = ", ".join(f"{_stored_form(name)} AS {name}" for name in names)
    filled = " + ".join(
        f"{1 << bit} * (stored.{name} IS NULL AND sent.{name} IS NOT NULL)::int"
        for bit, name in enumerate(names)
    )
    is_own = "(stored.device_row, stored.time_s) = (sent.device_row, sent.time_s)"
    statement = text(f"""
        WITH lacking AS (
            SELECT sent.*, {filled} AS filled
            FROM (
                SELECT device_row, time_s, position, {sent}
                FROM unnest(:device_row, :time_s, {", ".join(f":{name}" for name in names)})
                    WITH ORDINALITY AS sent (device_row, time_s, {", ".join(names)}, position)
                ORDER BY position
            ) AS sent, LATERAL (
                SELECT * FROM measurements AS stored WHERE {is_own} AND {filled} > 0 FOR UPDATE
            ) AS stored
        ), merged AS (
            UPDATE measurements AS stored
            SET {", ".join(f"{name} = coalesce(stored.{name}, sent.{name})" for name in names)}
            FROM lacking AS sent WHERE {is_own} AND stored.time_s BETWEEN :first_s AND :last_s
        )
        SELECT array_agg(position - 1), array_agg(filled) FROM lacking
    """)
    span_s = {"first_s": int(batch.time_s.min()), "last_s": int(batch.time_s.max())}
    rows = {"device_row": batch.device_row, "time_s": batch.time_s}
    positions, bits = db.execute(statement, rows | span_s | batch.values).one()
    found = np.zeros(len(batch), np.int64)
    found[positions or []] = bits or []
    return {name: (found >> bit & 1) == 1 for bit, name in enumerate(names)}
