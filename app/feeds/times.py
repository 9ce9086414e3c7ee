"""Times in the spellings that people use. Each must say its offset from UTC."""

import re
from datetime import UTC, datetime, timedelta, timezone

import numpy as np

from app.core.arrays import Ints
from app.core.timegrid import QUARTER_S
from app.feeds.table import Column

FIRST_YEAR, LAST_YEAR = 1971, 2099

_EXAMPLE = "2024-01-31T23:00:00Z or 2024-02-01T00:00:00+01:00"
_MAX_TIME_CHARACTERS = 64
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_TIME = re.compile(
    r"(?:(?:MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*,? )?"
    r"(?P<first>\d{1,4}|[A-Z]{3,9})(?P<mark>[-./ ]) ?(?P<second>\d{1,2}|[A-Z]{3,9})"
    r"[-./, ] ?(?P<third>\d{1,4})(?:T|,? )"
    r"(?P<hour>\d{1,2})[:.](?P<minute>\d\d)(?:[:.](?P<seconds>\d\d(?:[.,]\d+)?))? ?(?P<half>[AP]M)? ?"
    r"\(?(?P<utc>Z|UTC|GMT)? ?(?:(?P<sign>[+-])(?P<offset_h>\d{1,2}):?(?P<offset_min>[0-5]\d)?)?\)?",
    re.ASCII,
)


def parse_starts_s(column: Column) -> Ints:
    """Return the column's times, which must lie on the quarter-hour grid."""
    day_first = _day_comes_first(column)
    starts_s = np.empty(len(column.cells), np.int64)
    for row, cell in enumerate(column.cells):
        try:
            time = datetime.fromisoformat(cell)
        except ValueError:
            time = _parse_spelled(column, row, day_first)
        if time.tzinfo is None:
            raise column.fault(row, f"has no offset from UTC; add one, as in {_EXAMPLE}")
        if not FIRST_YEAR <= time.year <= LAST_YEAR:
            raise column.fault(row, f"is not between {FIRST_YEAR} and {LAST_YEAR}; correct the year")
        # A spreadsheet's times are fractions of a day, and can come back a millisecond short.
        starts_s[row] = start_s = round(time.timestamp())
        if start_s % QUARTER_S:
            raise column.fault(row, "is not on a quarter-hour; give hourly or quarter-hourly rows")
    return starts_s


def _match(cell: str) -> re.Match[str] | None:
    if len(cell) > _MAX_TIME_CHARACTERS:
        return None
    return _TIME.fullmatch(" ".join(cell.upper().replace("−", "-").split()))


def _day_comes_first(column: Column) -> bool | None:
    """Tell 01/02/2024 by the column's other dates; None if they show both orders or neither."""
    shown: set[bool] = set()
    for cell in column.cells:
        if not cell[:4].isdigit() and (match := _match(cell)):
            first, second = match["first"], match["second"]
            if first.isdigit() and second.isdigit() and (int(first) > 12) != (int(second) > 12):
                shown.add(int(first) > 12)
    return shown.pop() if len(shown) == 1 else None


def _parse_spelled(column: Column, row: int, day_first: bool | None) -> datetime:
    match = _match(column.cells[row])
    if match is None:
        raise column.fault(row, f"is not a time with an offset; write it as {_EXAMPLE}")
    if not match["utc"] and not match["sign"]:
        raise column.fault(row, f"has no offset from UTC; add one, as in {_EXAMPLE}")
    first, second, third = match["first"], match["second"], match["third"]
    if first.isdigit() and len(first) == 4:
        year, month, day = first, second, third
    elif len(third) != 4:
        raise column.fault(row, f"has no four-digit year; write it as {_EXAMPLE}")
    elif first.isalpha():
        month, day, year = first, second, third
    elif second.isalpha() or match["mark"] == "." or day_first or first == second:
        day, month, year = first, second, third
    elif day_first is None:
        raise column.fault(row, f"could have the day or the month first; write it as {_EXAMPLE}")
    else:
        month, day, year = first, second, third
    try:
        month_number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
        return datetime(int(year), month_number, int(day), tzinfo=_offset(match)) + _time_of_day(match)
    except (ValueError, OverflowError):
        raise column.fault(row, "is not a real date and time; correct it") from None


def _offset(match: re.Match[str]) -> timezone:
    if not match["sign"]:
        return UTC
    offset = timedelta(hours=int(match["offset_h"]), minutes=int(match["offset_min"] or 0))
    return timezone(offset if match["sign"] == "+" else -offset)


def _time_of_day(match: re.Match[str]) -> timedelta:
    hour, minute = int(match["hour"]), int(match["minute"])
    seconds = float((match["seconds"] or "0").replace(",", "."))
    if match["half"]:
        if not 1 <= hour <= 12:
            raise ValueError
        hour = hour % 12 + (12 if match["half"] == "PM" else 0)
    time_of_day = timedelta(hours=hour, minutes=minute, seconds=seconds)
    if minute > 59 or seconds >= 60 or time_of_day > timedelta(days=1):  # 24:00 is the next midnight
        raise ValueError
    return time_of_day
