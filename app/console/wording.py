"""Numbers and times as the pages write them. What is unknown is a dash."""

import math
from datetime import UTC, datetime

from app.core.timegrid import DAY_S, HOUR_S, MINUTE_S
from app.market import calendar

UNKNOWN = "–"
DEVICE_FIELDS = {
    "rated_kw": "Rated power, kW",
    "min_c": "Lowest, °C",
    "target_c": "Target, °C",
    "max_c": "Highest, °C",
    "thermostat_c": "Thermostat, °C",
    "sg_ready_version": "SG-Ready version",
}
_NEAR_S = 7 * DAY_S


def is_known(value: float | None) -> bool:
    return value is not None and math.isfinite(value)


def number(value: float | None, decimals: int = 0, unit: str = "") -> str:
    if not is_known(value):
        return UNKNOWN
    return f"{value:z,.{decimals}f}".replace("-", "−") + (f"\u00a0{unit}" if unit else "")


def kw(power_kw: float | None) -> str:
    return number(power_kw, int(0 < abs(power_kw or 0) < 100), "kW")


def eur(amount_eur: float | None) -> str:
    text = number(amount_eur, 2)
    return text if text == UNKNOWN else f"€{text}".replace("€−", "−\u2060€")  # no break after the sign


def celsius(temperature_c: float | None) -> str:
    return number(temperature_c, 1, "°C")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def sentence(text: str) -> str:
    """Capitalise and add a full stop, but leave a field's name, as in `min_c: ...`, as it is."""
    start = text[:1] if "_" in text.partition(" ")[0] else text[:1].upper()
    return start + text[1:] + ("" if text.endswith((".", "?")) else ".")


def local(time_s: int, zone: str | None) -> datetime:
    return datetime.fromtimestamp(time_s, calendar.time_zone(zone) if zone else UTC)


def clock(time_s: int, zone: str) -> str:
    return f"{local(time_s, zone):%H:%M}"


def moment(time_s: int | None, zone: str, now_s: int | None = None) -> str:
    """The year is left out, unless the time is more than a week from `now_s`."""
    if time_s is None:
        return UNKNOWN
    time = local(time_s, zone)
    year = "" if now_s is None or abs(time_s - now_s) <= _NEAR_S else f" {time.year},"
    return f"{time:%a} {time.day} {time:%b}{year} {time:%H:%M}"


def full_moment(time_s: int | None, zone: str) -> str:
    if time_s is None:
        return UNKNOWN
    time = local(time_s, zone)
    return f"{time.day} {time:%b %Y, %H:%M %Z}"


def duration(duration_s: int) -> str:
    hours, minutes = divmod(round(duration_s / MINUTE_S), 60)
    return f"{hours} h {minutes} min" if hours else f"{minutes} min"


def ago(time_s: int | None, now_s: int) -> str:
    if time_s is None:
        return "never"
    age_s = now_s - time_s
    for unit_s, name in ((DAY_S, "days"), (HOUR_S, "h"), (MINUTE_S, "min")):
        if age_s >= 2 * unit_s:
            return f"{age_s // unit_s} {name} ago"
    return "just now"


FILTERS = {
    each.__name__: each
    for each in (number, kw, eur, celsius, counted, sentence, clock, full_moment, duration, ago)
}
