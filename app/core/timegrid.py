"""The time grid. Inside heatpool a time is whole seconds since 1970 UTC, in a name that ends in `_s`."""

from datetime import UTC, datetime

from app.core.arrays import Ints
from app.core.errors import InvalidInputError

MINUTE_S = 60
SLOT_S = 300  # one dispatch period
QUARTER_S = 900
HOUR_S = 3600
DAY_S = 86_400
QUARTER_H = QUARTER_S / HOUR_S


def floor_s(time_s: int, step_s: int) -> int:
    return time_s - time_s % step_s


def ceil_s(time_s: int, step_s: int) -> int:
    return time_s + -time_s % step_s


def to_epoch_s(time: datetime) -> int:
    if time.utcoffset() is None:
        raise InvalidInputError(f"the time {time.isoformat()} has no offset; add one, such as Z or +01:00")
    return int(time.timestamp())


def to_datetime(time_s: int) -> datetime:
    return datetime.fromtimestamp(int(time_s), UTC)


def format_time(time_s: int) -> str:
    """Return RFC 3339 in UTC, such as `2024-01-31T23:00:00Z`."""
    return to_datetime(time_s).strftime("%Y-%m-%dT%H:%M:%SZ")


def weekday(days_since_1970: Ints) -> Ints:
    """Return 0 for Monday, up to 6 for Sunday."""
    return (days_since_1970 + 3) % 7
