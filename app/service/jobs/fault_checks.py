"""Alerts for faults that stop no job: an outage that is over, silent gateways, and a wrong forecast."""

import math

import numpy as np
from sqlalchemy import Connection

from app.control import controller
from app.core.arrays import Ints
from app.core.memory import Memory
from app.core.pool import Pool
from app.core.records import Situation
from app.core.series import Series
from app.core.timegrid import DAY_S, HOUR_S, MINUTE_S, QUARTER_S, format_time
from app.kinds.registry import needs_weather, parts
from app.store import measurements

_MANY_SHARE, _MANY_DEVICES = 0.2, 3
_WRONG_BY_SENSORS_K, _WRONG_BY_HOUSES_K = 6.0, 5.0
_ASKED_DEVICES, _MOST_READINGS = 100, 6000


def outage(pool: Pool, stepped_s: int | None, now_s: int) -> list[str]:
    """Tell of a pause in the pool's jobs that was long enough for schedules to expire."""
    if stepped_s is None or now_s - stepped_s <= pool.settings.schedule_valid_minutes * MINUTE_S:
        return []
    return [
        f"no job ran from {format_time(stepped_s)} to {format_time(now_s)}; devices whose schedules expired "
        "ran on their own thermostats, and nothing from that time is replayed"
    ]


def gateways(pool: Pool, memory: Memory, now_s: int) -> list[str]:
    """Tell when many devices have fallen silent in the last day, or send what cannot be true."""

    def count_between(name: str, after_s: int, before_s: float) -> int:
        arrays = [own.devices[name] for _, own in parts(pool, memory) if name in own.devices]
        return sum(int(np.count_nonzero((after_s < each) & (each < before_s))) for each in arrays)

    stale_s, count = pool.settings.stale_minutes * MINUTE_S, len(pool.devices)
    faults = {
        "have fallen silent": count_between("heard_s", now_s - DAY_S, now_s - stale_s),
        "report indoor temperatures that cannot be true": count_between(
            "implausible_until_s", now_s, math.inf
        ),
    }
    return [
        f"{faulty:,} of {count:,} devices {fault}, and are left to their own thermostats"
        for fault, faulty in faults.items()
        if faulty >= max(_MANY_SHARE * count, _MANY_DEVICES)
    ]


def weather(db: Connection, pool: Pool, device_rows: Ints, situation: Situation, now_s: int) -> list[str]:
    """Check the forecast against the gateways' outdoor sensors or, with none, against the houses."""
    if not needs_weather(pool.kind):
        return []
    error_k = _against_sensors_k(db, device_rows, situation.weather.temperature_c, now_s)
    evidence, least_k = "the gateways' outdoor sensors show", _WRONG_BY_SENSORS_K
    if math.isnan(error_k):
        error_k = controller.weather_error_k(pool, situation, now_s)
        evidence, least_k = "the houses' need for heat suggests", _WRONG_BY_HOUSES_K
    if not abs(error_k) >= least_k:
        return []
    return [
        f"the weather forecast has been about {abs(error_k):.0f} K {'warmer' if error_k > 0 else 'colder'} "
        f"than {evidence}; comfort limits hold, but the pool may leave its plan"
    ]


def _against_sensors_k(db: Connection, device_rows: Ints, forecast_c: Series, now_s: int) -> float:
    """Take the last hour's median over a sample of devices, since some sensors hang in the sun."""
    asked = device_rows[:: math.ceil(len(device_rows) / _ASKED_DEVICES)]
    read = measurements.read(db, asked, from_s=now_s - HOUR_S, to_s=now_s + 1, limit=_MOST_READINGS)
    first_s = (now_s - HOUR_S) // QUARTER_S * QUARTER_S
    by_quarter_c = forecast_c.window(first_s, first_s + HOUR_S + QUARTER_S)
    errors_k = by_quarter_c[(read.time_s - first_s) // QUARTER_S] - read.column("outdoor_c")
    errors_k = errors_k[~np.isnan(errors_k)]
    return float(np.median(errors_k)) if len(errors_k) else math.nan
