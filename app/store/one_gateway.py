"""One device's report or poll as one statement, which looks up the key too: a revoked one stops at once."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

from pydantic_core import to_json

from app.store import inbox, latest_readings
from app.store.fast_path import FastPath
from app.store.measurements import VALUE_NAMES
from app.store.schedules import DeviceSchedule

# $1 is the key's digest, $2 the device's id, and $3 the time, or NULL under the manual clock.
# The scope is that of `Caller.reaches_device`, and the roles are those of the two routes.
_DEVICE = """
    SELECT row_id, pool_id, version, rated_kw,
        coalesce($3::bigint, (SELECT time_s FROM manual_clock)) AS now_s
    FROM keys, devices AS device JOIN pools AS pool ON pool.id = pool_id
    WHERE digest = $1 AND revoked_s IS NULL AND role IN ('gateway', 'operator') AND device.id = $2
        AND (keys.devices IS NULL OR device.id = ANY(keys.devices))
        AND (keys.pools IS NULL OR pool_id = ANY(keys.pools))
        AND device.retired_s IS NULL AND pool.retired_s IS NULL
"""
_POLL = f"""
    SELECT pool_id, issued_s + valid_for_s, start_s, command, now_s
    FROM ({_DEVICE}) AS device JOIN pool_states USING (pool_id) LEFT JOIN schedules ON device_row = row_id
    WHERE now_s IS NOT NULL
""".encode()

_VALUES = ", ".join(VALUE_NAMES)


@cache
def _report_sql(names: tuple[str, ...]) -> bytes:
    """It renews only these latest values. A second that has a row, or a week with no partition, fails it."""
    columns = ", ".join(latest_readings.columns_of(names))
    newest = (
        f"SELECT row_id, {columns} FROM device, json_populate_record(NULL::latest_readings, $9::text::json)"
    )
    return f"""
        WITH device AS MATERIALIZED (
            SELECT * FROM ({_DEVICE}) AS device
            WHERE rated_kw >= $4::float8 AND now_s BETWEEN $5::bigint AND $6::bigint
                AND NOT EXISTS (SELECT FROM clock_offsets WHERE device_row = row_id)
        ), sent AS (
            SELECT row_id, time_s, {_VALUES}
            FROM device, json_populate_recordset(NULL::measurements, $7::text::json)
        ), stored AS (
            INSERT INTO measurements (device_row, time_s, {_VALUES}) SELECT * FROM sent
        ), newest AS (
            {latest_readings.upsert_sql(names, newest)}
        )
        INSERT INTO inbox (pool_id, pool_version, first_s, readings)
        SELECT pool_id, version, $8::bigint, {inbox.joined_sql("row_id", "$10::bytea")} FROM device
        RETURNING true
    """.encode()


async def poll(
    fast_path: FastPath, digest: bytes, device_id: str, now_s: int | None
) -> tuple[DeviceSchedule, int] | None:
    """Return the schedule and the time now."""
    row = await fast_path.row(_POLL, (digest, device_id, now_s))
    return None if row is None else (DeviceSchedule(device_id, *row[:-1]), row[-1])


async def report(
    fast_path: FastPath,
    digest: bytes,
    device_id: str,
    readings: Sequence[Mapping[str, Any]],
    *,
    now_s: int | None,
    least_rated_kw: float,
    now_within_s: tuple[int, int],
) -> bool:
    """Store all of the readings, which rise in `time_s`, or none. Return whether they are committed."""
    newest = latest_readings.of_readings(readings)
    statement = _report_sql(tuple(name for name in latest_readings.TIMES if name in newest))
    sent = (
        to_json(readings).decode(),
        readings[0]["time_s"],
        to_json(newest).decode(),
        inbox.without_device(readings),
    )
    return (
        await fast_path.row(statement, (digest, device_id, now_s, least_rated_kw, *now_within_s, *sent))
        is not None
    )
