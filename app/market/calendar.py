"""Bidding zones, their local days, and the day-ahead auction's days and timetable.

The auction's day is Central European in every zone. So in Finland and the Baltics it starts an hour after
the local day of the same date, and in Portugal an hour before.
"""

from datetime import date, datetime, time, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from app.core.arrays import Ints
from app.core.errors import InvalidInputError
from app.core.timegrid import HOUR_S, to_epoch_s
from app.core.timegrid import weekday as weekday

_ZONES_BY_TIME_ZONE = {
    "Europe/Copenhagen": "DK1 DK2",
    "Europe/Oslo": "NO1 NO2 NO3 NO4 NO5",
    "Europe/Stockholm": "SE1 SE2 SE3 SE4",
    "Europe/Helsinki": "FI",
    "Europe/Tallinn": "EE",
    "Europe/Riga": "LV",
    "Europe/Vilnius": "LT",
    "Europe/Berlin": "DE-LU DE",
    "Europe/Amsterdam": "NL",
    "Europe/Brussels": "BE",
    "Europe/Paris": "FR",
    "Europe/Vienna": "AT",
    "Europe/Zurich": "CH",
    "Europe/Warsaw": "PL",
    "Europe/Prague": "CZ",
    "Europe/Bratislava": "SK",
    "Europe/Budapest": "HU",
    "Europe/Ljubljana": "SI",
    "Europe/Madrid": "ES",
    "Europe/Lisbon": "PT",
}
ZONES = {zone: ZoneInfo(name) for name, zones in _ZONES_BY_TIME_ZONE.items() for zone in zones.split()}

_AUCTION_TIME_ZONE = ZoneInfo("Europe/Brussels")
_GATE = time(12)
_PUBLICATION = time(13)
_SPAN_S = 1000 * HOUR_S  # offsets are looked up, and kept, for this long at a time


def time_zone(zone: str) -> ZoneInfo:
    if zone not in ZONES:
        raise InvalidInputError(f"unknown zone {zone!r}; known zones: {', '.join(ZONES)}", field="zone")
    return ZONES[zone]


def day_of(zone: str, time_s: int) -> date:
    return datetime.fromtimestamp(time_s, time_zone(zone)).date()


def day_start_s(zone: str, day: date) -> int:
    return to_epoch_s(datetime.combine(day, time(), time_zone(zone)))


def day_bounds_s(zone: str, day: date) -> tuple[int, int]:
    """Return a local day's start and end, which are 92, 96 or 100 quarter-hours apart."""
    return day_start_s(zone, day), day_start_s(zone, day + timedelta(days=1))


def auction_day_of(time_s: int) -> date:
    return datetime.fromtimestamp(time_s, _AUCTION_TIME_ZONE).date()


def next_auction_day(now_s: int) -> date:
    """Return the day whose auction is held today."""
    return auction_day_of(now_s) + timedelta(days=1)


def auction_bounds_s(day: date) -> tuple[int, int]:
    start = datetime.combine(day, time(), _AUCTION_TIME_ZONE)
    return to_epoch_s(start), to_epoch_s(start + timedelta(days=1))


@lru_cache(maxsize=16)
def gate_s(day: date) -> int:
    """Return when orders for the auction's day `day` close."""
    return to_epoch_s(datetime.combine(day - timedelta(days=1), _GATE, _AUCTION_TIME_ZONE))


def publication_s(day: date) -> int:
    """Return when the prices of the auction's day `day` become known."""
    return to_epoch_s(datetime.combine(day - timedelta(days=1), _PUBLICATION, _AUCTION_TIME_ZONE))


def published_until_s(zone: str, now_s: int) -> int:
    """Return the end of the zone's published prices, which is the same moment in all coupled zones."""
    time_zone(zone)  # refuses a zone that is not among them
    tomorrow = next_auction_day(now_s)
    start_s, end_s = auction_bounds_s(tomorrow)
    return end_s if now_s >= publication_s(tomorrow) else start_s


def local_s(zone: str, times_s: Ints) -> Ints:
    """Return the zone's wall clock at rising times, as seconds since its own 1970-01-01 00:00."""
    if len(times_s) == 0:
        return times_s
    spans = range(int(times_s[0]) // _SPAN_S, int(times_s[-1]) // _SPAN_S + 1)
    offsets_s = np.concatenate([_hourly_offsets_s(zone, span) for span in spans])
    return times_s + offsets_s[(times_s - spans[0] * _SPAN_S) // HOUR_S]


@lru_cache(maxsize=1024)
def _hourly_offsets_s(zone: str, span: int) -> Ints:
    """Clocks change on the hour."""
    tz, hours_s = time_zone(zone), range(span * _SPAN_S, (span + 1) * _SPAN_S, HOUR_S)
    offsets = (datetime.fromtimestamp(hour_s, tz).utcoffset() or timedelta() for hour_s in hours_s)
    return np.array([int(offset.total_seconds()) for offset in offsets])
