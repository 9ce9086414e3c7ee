"""Checks of single values and ranges that several use cases share."""

from datetime import datetime

from app.core.errors import InvalidInputError
from app.core.limits import Range, no_value_codes
from app.core.timegrid import DAY_S

FIRST_YEAR, LAST_YEAR = 1971, 2199
_SHOWN_CHARACTERS = 60
_LONGEST_TIME_CHARACTERS = 100


def shown(value: object) -> str:
    """Return a caller's value for a message: quoted, escaped and short."""
    if isinstance(value, list | dict):
        return "a list" if isinstance(value, list) else "an object"
    text = repr(value[:_SHOWN_CHARACTERS] if isinstance(value, str) else value)
    return text if len(text) <= _SHOWN_CHARACTERS else f"{text[:_SHOWN_CHARACTERS]}..."


def parse_time_s(text: object, field: str, *, any_year: bool = False) -> int:
    """Read an RFC 3339 time. Parts of a second are dropped."""
    try:
        is_short = isinstance(text, str) and len(text) <= _LONGEST_TIME_CHARACTERS
        time = datetime.fromisoformat(str(text).upper()) if is_short else None
    except ValueError:
        time = None
    if time is None:
        cause = "is not an RFC 3339 time, such as 2024-01-31T23:00:00Z"
    elif time.utcoffset() is None:
        cause = "has no offset; add one, such as Z or +01:00"
    elif not (any_year or FIRST_YEAR <= time.year <= LAST_YEAR):
        cause = f"is not in the years {FIRST_YEAR} to {LAST_YEAR}"
    else:
        return int(time.timestamp())
    raise InvalidInputError(f"{field}: {shown(text)} {cause}", field=field)


def fault_of(name: str, value: float, allowed: Range) -> str | None:
    """Return why `value` cannot be a real value of the field `name`, if it cannot."""
    if value != value:
        return "NaN is not a number"
    if value in no_value_codes(name):
        return f'{value:g} is a meter\'s code for "no value"'
    if not allowed.low <= value <= allowed.high:
        what = "an impossible temperature" if name.endswith("_c") else "impossible"
        return f"{value:g} is {what}; the range is {allowed.low:g} to {allowed.high:g}"
    return None


def check_span(from_s: int, to_s: int, max_days: int) -> None:
    if to_s <= from_s:
        raise InvalidInputError("to: must be after from, since it is exclusive", field="to")
    if to_s - from_s > max_days * DAY_S:
        raise InvalidInputError(f"to: the range is longer than the limit of {max_days} days", field="to")
