"""Parse a cell's date and time in the common spellings, with its UTC offset if it has one."""

import re
from datetime import date, datetime
from functools import lru_cache
from typing import NamedTuple

from app.core.timegrid import DAY_S, HOUR_S
from app.feeds.files.options import DAY_FIRST, MONTH_FIRST, YEAR_FIRST
from app.feeds.files.sheets.table import Column

EXAMPLE = "2024-01-31T23:00:00Z or 2024-02-01T00:00:00+01:00"
WINTER_TIMES = {"CET": 1, "MEZ": 1, "EET": 2, "WET": 0}
_OFFSETS_H = WINTER_TIMES | {"Z": 0, "UTC": 0, "GMT": 0, "CEST": 2, "MESZ": 2, "EEST": 3, "WEST": 1, "BST": 1}
_MAX_TIME_CHARACTERS = 64
WALL_EPOCH = datetime(1970, 1, 1)  # noqa: DTZ001 (a wall clock has no zone)
_SPREADSHEET_DAYS_TO_EPOCH = 25_569
_MONTH_NAMES = "JAN|JÄN FEB MAR|MÄR|MRZ APR MAY|MAJ|MAI JUN JUL AUG SEP OCT|OKT NOV DEC|DEZ|DES"
_MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES.split(), 1) for name in names.split("|")}
_TIME = re.compile(
    r"(?:(?:MON|TUE|WED|THU|FRI|SAT|SUN|[A-ZØ]+DAG|[A-Z]+TAG|MITTWOCH)[A-Z]*,? )?"
    r"(?:(\d{1,4}|[A-ZÄ]{3,9})(?:ST|ND|RD|TH)?([-./ ]) ?(\d{1,2}|[A-ZÄ]{3,9})(?:ST|ND|RD|TH)?"
    r"[-./, ] ?(\d{4}|\d{1,2})|(\d{4})(\d\d)(\d\d))"
    r"(?:(?:T|,? (?:KL\.? |AT )?|[:_]|(?<=\d{8}))"
    r"(\d{1,2})(?:[:.]?(\d\d)(?:[:.]?(\d\d(?:[.,]\d+)?))?)? ?([AP]M)?(?:UHR)?)? ?"
    r"\(?([A-Z]{1,4})? ?(?:([+-])(\d{1,2}):?([0-5]\d)?)?\)?",
    re.ASCII,
)
# A browser writes Mon Jan 13 2025 04:30:00 GMT+0100 (Central European Standard Time).
_JAVASCRIPT = re.compile(r"(GMT[+-]\d{4}) \([^()]{1,80}\)$")
_NUMBER = re.compile(r"(\d{5}|\d{9,10}|\d{12,13})(?:[.,]\d+)?", re.ASCII)


class Reading(NamedTuple):
    """`wall_s` is the local time, counted as if it were UTC. `abbreviation` names a zone, such as CET."""

    wall_s: float
    offset_s: float | None = None
    abbreviation: str | None = None


class UnreadableError(ValueError):
    """The message says what is wrong with the cell."""


def looks_like_time(cell: str) -> bool:
    try:
        read_time(cell, DAY_FIRST)
    except UnreadableError:
        return _match(cell) is not None
    return True


def shown_date_order(column: Column) -> str | None:
    """Return whether the column's dates put the day or the month first, or None if that is unclear."""
    shown: set[str] = set()
    for head in {cell[: 12 if cell[:1].isdigit() else 24] for cell in column.cells if not cell[:4].isdigit()}:
        match = re.match(r"(?:[^\W\d]+,? )?(\d\d?)([-./ ]) ?(\d\d?)\2 ?(\d{2,4})", head, re.ASCII)
        if match and (match[2] != "-" or len(match[4]) == 4) and (int(match[1]) > 12) != (int(match[3]) > 12):
            shown.add(DAY_FIRST if int(match[1]) > 12 else MONTH_FIRST)
    return shown.pop() if len(shown) == 1 else None


def read_time(cell: str, order: str | None) -> Reading:
    if cell.endswith(")"):
        cell = _JAVASCRIPT.sub(r"\1", cell)
    if cell[4:5] == "-":
        try:
            time = datetime.fromisoformat(cell)
        except ValueError:
            pass
        else:
            if (offset := time.utcoffset()) is None:
                return Reading((time - WALL_EPOCH).total_seconds())
            return Reading(time.timestamp() + offset.total_seconds(), offset.total_seconds())
    if _NUMBER.fullmatch(cell) and not (cell.startswith(("19", "20")) and len(cell) in (10, 12)):
        return _read_number(float(cell.replace(",", ".")))
    match = _match(cell)
    if match is None or (match[12] and match[12] not in _OFFSETS_H):
        raise UnreadableError(f"is not a time; write it as {EXAMPLE}")
    parts = match.groups()
    day = (parts[4], "-", parts[5], parts[6]) if parts[4] else parts[:4]
    try:
        wall_s = _day_s(*day, order) + _time_of_day_s(*parts[7:11])
    except UnreadableError:
        raise
    except (ValueError, KeyError):
        raise UnreadableError("is not a real date and time; correct it") from None
    abbreviation, sign, hours, minutes = parts[11:]
    if sign:
        if int(hours) > 14:
            raise UnreadableError("has an impossible offset from UTC; correct it")
        return Reading(wall_s, int(f"{sign}1") * (int(hours) * HOUR_S + int(minutes or 0) * 60))
    return Reading(wall_s, _OFFSETS_H[abbreviation] * HOUR_S if abbreviation else None, abbreviation)


def _match(cell: str) -> re.Match[str] | None:
    if len(cell) > _MAX_TIME_CHARACTERS:
        return None
    return _TIME.fullmatch(" ".join(cell.upper().replace("−", "-").split()))


def _read_number(number: float) -> Reading:
    """Read a spreadsheet's count of days, or Unix time in seconds or milliseconds."""
    if number >= 1e5:
        return Reading(number if number < 1e10 else number / 1000, 0)
    wall_s = (number - _SPREADSHEET_DAYS_TO_EPOCH) * DAY_S
    minute_s = round(wall_s / 60) * 60  # Five decimals of a day are only exact to a second.
    return Reading(minute_s if abs(wall_s - minute_s) < 1 else wall_s)


@lru_cache(maxsize=8192)
def _day_s(first: str, mark: str, second: str, third: str, order: str | None) -> int:
    if first.isdigit() and (len(first) == 4 or (order == YEAR_FIRST and len(third) < 4)):
        year, month, day = first, second, third
    elif first.isalpha() or (order == MONTH_FIRST and second.isdigit()):
        month, day, year = first, second, third
    elif second.isalpha() or mark == "." or order == DAY_FIRST or (first == second and len(third) == 4):
        day, month, year = first, second, third
    elif mark == "-" and len(third) < 4:
        raise UnreadableError("has no four-digit year; say which part is first with --date-order")
    else:
        raise UnreadableError(
            "could have the day or the month first; say which with --date-order day-first or month-first"
        )
    full_year = int(year) + (0 if len(year) != 2 else 2000 if int(year) < 70 else 1900)
    month_number = int(month) if month.isdigit() else _MONTHS[month[:3]]
    return (date(full_year, month_number, int(day)) - WALL_EPOCH.date()).days * DAY_S


@lru_cache(maxsize=8192)
def _time_of_day_s(hours: str | None, minutes: str | None, seconds: str | None, half: str | None) -> float:
    hour, minute, second = int(hours or 0), int(minutes or 0), float((seconds or "0").replace(",", "."))
    if half:
        if not 1 <= hour <= 12:
            raise ValueError
        hour = hour % 12 + (12 if half == "PM" else 0)
    time_of_day_s = hour * HOUR_S + minute * 60 + second
    if minute > 59 or second >= 60 or time_of_day_s > DAY_S:  # 24:00 is the next midnight
        raise ValueError
    return time_of_day_s
