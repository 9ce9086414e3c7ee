"""The conditions that a pool's jobs look for: in its homes, its power, its forecast and its own past.

A check that takes `stands` ends its alert at a lower limit than it opens it, so a figure that hovers at the
limit gives one alert and not many.
"""

import math
from collections.abc import Collection, Iterator, Mapping

import numpy as np
from sqlalchemy import Connection

from app.control import controller
from app.control.survey import Gauges, Survey
from app.core.alerts import AlertKind, Condition
from app.core.arrays import Bools, Ints
from app.core.pool import Pool
from app.core.records import Situation
from app.core.timegrid import HOUR_S, MINUTE_S, QUARTER_S, floor_s, format_time
from app.core.trades import activated_kw
from app.kinds.registry import needs_weather
from app.service.jobs.steering import CAUSES
from app.store import activations, alerts, devices, measurements, rollups, series

OF_DEVICES = (
    AlertKind.DEVICES_SILENT,
    AlertKind.DEVICES_UNSTEERED,
    AlertKind.READINGS_IMPLAUSIBLE,
    AlertKind.HOMES_COLD,
    AlertKind.OVER_CAP,
)

# These limits are judgement, checked against an ordinary day of the simulated fleet.
_FAULTY_SHARE = 0.1
_MANY_DEVICES = 3  # fewer are the households' own affair, unless they are half the pool
_COLD_SHARE, _COLD_K = 0.02, 0.5  # a steered house may brush its floor
_READ_BEFORE_ALERT_S = 3 * HOUR_S  # a slow thermometer's reading may be this old when it opens one
_OVER_CAP_SHARE = 0.05
_OFF_SHARE, _OFF_KW_A_DEVICE = 0.25, 0.15  # of the reference; the kW apply when that is near zero
_WRONG_BY_SENSORS_K, _WRONG_BY_HOUSES_K = 6.0, 5.0
_ASKED_DEVICES, _MOST_READINGS = 100, 6000

Stands = Collection[AlertKind]  # the kinds of the pool's open alerts


def outage(pool: Pool, stepped_s: int | None, now_s: int) -> Iterator[Condition]:
    """Tell of a pause in the pool's jobs that was long enough for schedules to expire."""
    if stepped_s is not None and now_s - stepped_s > pool.settings.schedule_valid_minutes * MINUTE_S:
        message = (
            f"no job ran from {format_time(stepped_s)} to {format_time(now_s)}; devices whose schedules "
            "expired ran on their own thermostats, and nothing from that time is replayed"
        )
        yield Condition(AlertKind.OUTAGE, message, format_time(stepped_s))


def gateways(
    db: Connection, pool_id: str, pool: Pool, seen: Survey, stands: Stands, now_s: int
) -> Iterator[Condition]:
    """Tell when many devices are silent, or send what cannot be true."""
    count, silent, implausible = len(pool.devices), int(seen.silent.sum()), int(seen.implausible.sum())
    if _are_many(silent, count, _FAULTY_SHARE, AlertKind.DEVICES_SILENT in stands):
        age_s = now_s - (devices.first_enrolled_s(db, pool_id) or 0)
        if age_s > pool.settings.stale_minutes * MINUTE_S:  # a new pool's gateways need time to report
            message = f"{_share(silent, count, 'devices')} silent, and left to run free"
            yield Condition(AlertKind.DEVICES_SILENT, message)
    if _are_many(implausible, count, _FAULTY_SHARE, AlertKind.READINGS_IMPLAUSIBLE in stands):
        message = f"{_share(implausible, count, 'devices')} sending indoor temperatures that cannot be true"
        yield Condition(AlertKind.READINGS_IMPLAUSIBLE, f"{message}; these are not used")


def unsteered(causes: Mapping[str, Bools], count: int, stands: Stands) -> Iterator[Condition]:
    faults = {CAUSES[name]: int(rows.sum()) for name, rows in causes.items() if CAUSES[name].alerts}
    if _are_many(sum(faults.values()), count, _FAULTY_SHARE, AlertKind.DEVICES_UNSTEERED in stands):
        why = "; ".join(
            f"{each.label[0].lower()}{each.label[1:]}: {faulty:,}" for each, faulty in faults.items()
        )
        states = sorted({"steered without a meter" if each.is_steered else "not steered" for each in faults})
        message = f"{_share(sum(faults.values()), count, 'devices')} {' or '.join(states)} ({why})"
        yield Condition(AlertKind.DEVICES_UNSTEERED, message)


def comfort(db: Connection, pool_id: str, seen: Survey) -> Iterator[Condition]:
    """Tell when many of the homes whose temperature is known lie well under their floor.

    Silence warms no home, so while the alert is open a home counts by the last that it has sent. Tanks are
    left out: on an ordinary day, most simulated water heaters read under their floor at times.
    """
    gauges, is_quiet = seen.gauges, np.zeros(len(seen.online), np.bool_)
    alert = next((each for each in alerts.open_of(db, pool_id) if each.kind is AlertKind.HOMES_COLD), None)
    if alert:
        is_quiet = np.isnan(gauges.temperature_c) & ~seen.implausible
        is_quiet &= seen.last_indoor_s >= alert.time_s - _READ_BEFORE_ALERT_S
        gauges = gauges._replace(temperature_c=np.where(is_quiet, seen.last_indoor_c, gauges.temperature_c))
    known = ~np.isnan(gauges.temperature_c) & ~gauges.is_tank
    cold = known & (gauges.low_c - gauges.temperature_c > (_COLD_K / 2 if alert else _COLD_K))
    if _are_many(int(cold.sum()), int(known.sum()), _COLD_SHARE, alert is not None):
        message = _cold(gauges, cold, int(known.sum()))
        if quiet := int((cold & is_quiet).sum()):
            message += f"; {quiet:,} of them {'has' if quiet == 1 else 'have'} sent no temperature since"
        if unknown := int((~known & ~gauges.is_tank).sum()):
            message += f"; the temperature of {unknown:,} more is not known"
        yield Condition(AlertKind.HOMES_COLD, message)


def cap(pool: Pool, seen: Survey, stands: Stands) -> Iterator[Condition]:
    power_kw = float(np.nansum(seen.power_kw))
    allowed_share = 1 if AlertKind.OVER_CAP in stands else 1 + _OVER_CAP_SHARE
    if pool.max_kw is not None and power_kw > allowed_share * pool.max_kw:
        message = (
            f"the pool draws {_kw(power_kw)}, over its cap of {_kw(pool.max_kw)}; homes that need heat, and "
            "devices that are not steered, are not held to the cap"
        )
        yield Condition(AlertKind.OVER_CAP, message)


def tracking(db: Connection, pool_id: str, pool: Pool, stands: Stands, now_s: int) -> Iterator[Condition]:
    """Judge the last hour. A small pool's power varies at random, by about a device times √n."""
    end_s, count = floor_s(now_s, QUARTER_S), len(pool.devices)
    span_s = end_s - HOUR_S, end_s
    measured_kw = float(rollups.read(db, pool_id, *span_s).measured_kw(*span_s).mean())
    reference_kw = series.plans.read(db, pool_id, *span_s)["reference_kw"].values
    planned_kw = float(
        (reference_kw + activated_kw(activations.touching(db, pool_id, *span_s), *span_s)).mean()
    )
    random_kw = float(pool.devices.rated_kw.mean()) * math.sqrt(count)
    allowed_kw = max(_OFF_SHARE * planned_kw, _OFF_KW_A_DEVICE * count, random_kw)
    if abs(measured_kw - planned_kw) > (allowed_kw / 2 if AlertKind.OFF_PLAN in stands else allowed_kw):
        message = f"in the last hour the pool drew {_kw(measured_kw)}, not the planned {_kw(planned_kw)}"
        yield Condition(AlertKind.OFF_PLAN, message)


def weather(
    db: Connection, pool_id: str, pool: Pool, device_rows: Ints, situation: Situation | None, now_s: int
) -> list[Condition] | None:
    """Check the forecast against the gateways' outdoor sensors or, with none, against the houses.

    The houses can only be asked with a situation. Return None if that leaves the question open.
    """
    if not needs_weather(pool.kind):
        return None
    error_k = _against_sensors_k(db, pool_id, device_rows, now_s)
    evidence, least_k = "the gateways' outdoor sensors show", _WRONG_BY_SENSORS_K
    if math.isnan(error_k):
        if situation is None:
            return None
        error_k = controller.weather_error_k(pool, situation, now_s)
        evidence, least_k = "the houses' need for heat suggests", _WRONG_BY_HOUSES_K
    if not abs(error_k) >= least_k:
        return []
    message = (
        f"the weather forecast has been about {abs(error_k):.0f} K {'warmer' if error_k > 0 else 'colder'} "
        f"than {evidence}; comfort limits hold, but the pool may leave its plan"
    )
    return [Condition(AlertKind.WEATHER_WRONG, message)]


def _are_many(faulty: int, count: int, share: float, stands: bool) -> bool:
    return faulty > (share / 2 if stands else share) * count and faulty >= min(_MANY_DEVICES, count / 2)


def _share(part: int, count: int, noun: str) -> str:
    return f"{part:,} of {count:,} {noun} {'is' if part == 1 else 'are'}"


def _cold(gauges: Gauges, cold: Bools, count: int) -> str:
    temperature_c = gauges.temperature_c[cold]
    mean_c, coldest_c, floor_c = (
        f"{round(float(each), 1):g} °C"
        for each in (temperature_c.mean(), temperature_c.min(), gauges.low_c[cold].mean())
    )
    spread = "" if coldest_c == mean_c else f" on average, and down to {coldest_c}"
    homes = _share(len(temperature_c), count, "homes")
    return f"{homes} at {mean_c}{spread}, under a comfort floor of {floor_c}"


def _kw(power_kw: float) -> str:
    return f"{power_kw:,.{int(power_kw < 100)}f} kW"


def _against_sensors_k(db: Connection, pool_id: str, device_rows: Ints, now_s: int) -> float:
    """Take the last hour's median over a sample of devices, since some sensors hang in the sun."""
    asked = device_rows[:: math.ceil(len(device_rows) / _ASKED_DEVICES)]
    read = measurements.read(db, asked, from_s=now_s - HOUR_S, to_s=now_s + 1, limit=_MOST_READINGS)
    if np.isnan(read.column("outdoor_c")).all():
        return math.nan
    first_s = (now_s - HOUR_S) // QUARTER_S * QUARTER_S
    by_quarter_c = series.weather.read(db, pool_id, first_s, first_s + HOUR_S + QUARTER_S)[
        "temperature_c"
    ].values
    errors_k = by_quarter_c[(read.time_s - first_s) // QUARTER_S] - read.column("outdoor_c")
    errors_k = errors_k[~np.isnan(errors_k)]
    return float(np.median(errors_k)) if len(errors_k) else math.nan
