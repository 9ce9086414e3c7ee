"""The fast path: the usual report and poll of one device, served in one round trip to the database.

Each function returns None for anything else: a fault, a second that has a row, a late reading, a key that
does not reach the device. `telemetry` and `schedules` then take the request, so only they word errors.
"""

import time
from itertools import pairwise
from typing import Any

from app.core.errors import InvalidInputError
from app.core.limits import (
    IMMERSION_HEATER_KW,
    LEAST_POWER_KW,
    OVERLOAD_FACTOR,
    TOTAL_KWH,
    Range,
    no_value_codes,
)
from app.service.access import keys
from app.service.gateways import telemetry
from app.service.gateways.row_checks import SENSOR_RANGES
from app.service.runtime.context import Service
from app.service.runtime.values import parse_time_s
from app.store import one_gateway
from app.store.schedules import DeviceSchedule

_RANGES = {"power_kw": Range(LEAST_POWER_KW, 1000.0), "energy_kwh": TOTAL_KWH, **SENSOR_RANGES}
_CODES = {name: frozenset(no_value_codes(name)) for name in _RANGES}
_ROUNDING_KW = 1e-9


async def poll(service: Service, key: str, device_id: str) -> tuple[DeviceSchedule, int] | None:
    """Return the device's schedule, and the time now."""
    if service.clock_fault:
        return None
    return await one_gateway.poll(service.fast_path, keys.digest_of(key), device_id, _wall_clock_s(service))


async def report(service: Service, key: str, rows: Any) -> int | None:
    """Return how many readings are now stored: all of them."""
    if service.clock_fault or not (isinstance(rows, list) and 0 < len(rows) <= service.config.max_rows):
        return None
    readings = [reading for row in rows if (reading := _plainly_good(row))]
    if len(readings) < len(rows):
        return None
    device_id = rows[0].get("device")
    if not isinstance(device_id, str) or any(row.get("device") != device_id for row in rows):
        return None
    if any(earlier["time_s"] >= later["time_s"] for earlier, later in pairwise(readings)):
        return None
    most_kw = max(reading.get("power_kw", 0.0) for reading in readings)
    is_stored = await one_gateway.report(
        service.fast_path,
        keys.digest_of(key),
        device_id,
        readings,
        now_s=_wall_clock_s(service),
        least_rated_kw=(most_kw - IMMERSION_HEATER_KW) / OVERLOAD_FACTOR + _ROUNDING_KW,
        now_within_s=(
            readings[-1]["time_s"] - telemetry.lead_s(service),
            readings[0]["time_s"] + telemetry.LATE_S,
        ),
    )
    if not is_stored:
        return None
    service.meters.count_readings(len(readings), 0, 0)
    return len(readings)


def _plainly_good(row: Any) -> dict[str, Any] | None:
    """Return the row's columns, or None if `RowChecks` might find a fault in it."""
    if not isinstance(row, dict):
        return None
    try:
        reading: dict[str, Any] = {"time_s": parse_time_s(row.get("time"), "time")}
    except InvalidInputError:
        return None
    for name, value in row.items():
        if allowed := _RANGES.get(name):
            is_number = type(value) in (float, int)
            if is_number and allowed.low <= value <= allowed.high and value not in _CODES[name]:
                reading[name] = value
            elif value is not None:
                return None
        elif name == "blocked" and value in (None, False, True):
            if value is not None:
                reading[name] = bool(value)
        elif name not in ("device", "time"):
            return None
    if reading.get("power_kw", 0.0) < 0:
        reading["power_kw"] = 0.0
    return reading if len(reading) > 1 else None


def _wall_clock_s(service: Service) -> int | None:
    return None if service.has_manual_clock else int(time.time())
