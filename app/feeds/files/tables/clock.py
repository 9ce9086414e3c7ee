"""Parse times that are written as intervals, or as a column of hours beside a column of dates."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from app.core.arrays import Ints
from app.feeds.files.sheets.table import Column

_DAY_MIN = 1440
_MAX_CHARACTERS = 128
_BETWEEN_TIMES = re.compile(r"\s+(?:[-–—−]|to|til|bis)\s+|[–—]\s*(?=\d\d?[:.])|(?<=:\d\d)/|(?<=Z)/", re.I)
_TIGHT_INTERVAL = re.compile(r"[ T](\d\d?):(\d\d)-(\d\d?):(\d\d)$")
_CLOCK = re.compile(
    r"(?:kl\.? ?|h)?(\d{1,3})(?:[:.](\d\d)(?:[:.]00(?:\.0+)?)?)?[ab]?\s*(?:([ap])m|uhr)?"
    r"(\s*[-–—−]\s*\d[\d:.\sapm]*)?\s*(\(?[a-z]{3,4}\)?|z|\+\d\d:?\d\d)?",
    re.I,
)
_FRACTION = re.compile(r"0[.,](?:\d|\d{3,})")
_MIDNIGHT = re.compile(r"[ T](?:0?0[:.]00(?:[:.]00)?|12:00(?::00)? ?AM)$", re.I)


def interval_start(cell: str) -> str:
    return _BETWEEN_TIMES.split(cell, maxsplit=1)[0] if len(cell) < _MAX_CHARACTERS else cell


def interval_starts(cells: Sequence[str]) -> Sequence[str]:
    """Return the start of each interval. Most cells decide if `00:00-01:00` is an interval or an offset."""
    tight = [match for cell in cells[:50] if (match := _TIGHT_INTERVAL.search(cell))]
    lengths = [(60 * (int(m[3]) - int(m[1])) + int(m[4]) - int(m[2])) % _DAY_MIN for m in tight]
    if 2 * sum(length in (15, 30, 60) for length in lengths) > len(cells[:50]):
        return [cell.rpartition("-")[0] if _TIGHT_INTERVAL.search(cell) else cell for cell in cells]
    return [interval_start(cell) for cell in cells]


def is_clock(cell: str) -> bool:
    return len(cell) < _MAX_CHARACTERS and bool(_CLOCK.fullmatch(cell) or _FRACTION.fullmatch(cell))


def is_date(cell: str) -> bool:
    """Tell a date from a date and time. A spreadsheet gives a date the time of midnight."""
    return not re.search(r":|[ T]\d\d?\.\d\d$|^\d{5}[.,]\d*[1-9]|^\d{9}", _MIDNIGHT.sub("", cell))


def join(dates: Column, clocks: Column) -> tuple[Column, Ints]:
    """Return the dates with their times, and the seconds to add to rows that count from midnight instead."""
    read = {cell: _read(cell) for cell in set(clocks.cells)}
    known = {cell: clock for cell, clock in read.items() if clock}
    for row, cell in enumerate(clocks.cells):
        if cell not in known:
            raise clocks.fault(row, "is not a time of day; write it as 13:00")
    days = _filled_down([_MIDNIGHT.sub("", cell) for cell in dates.cells])
    minutes = np.array([known[cell][0] for cell in clocks.cells])
    counted = np.zeros(len(days), bool)
    if all(cell.isdigit() for cell in known) and minutes.min() > 0:
        minutes, counted = _numbered_periods(clocks, days, minutes // 60)
    elif minutes.max() == _DAY_MIN and minutes.min() > 0:  # 01:00 to 24:00 name the ends
        minutes -= minutes.min()
    cells = [
        f"{_spelled(day)} {minute // 60:02}:{minute % 60:02} {known[cell][1]}".rstrip()
        for day, minute, cell in zip(days, np.where(counted, 0, minutes).tolist(), clocks.cells, strict=True)
    ]
    return Column(f"{dates.name} {clocks.name}".strip(), cells, dates.lines), 60 * minutes * counted


def _read(cell: str) -> tuple[int, str] | None:
    """Return the minutes since midnight, and the time zone if the cell names one."""
    if _FRACTION.fullmatch(cell):
        return round(float(cell.replace(",", ".")) * _DAY_MIN), ""
    match = _CLOCK.fullmatch(cell) if len(cell) < _MAX_CHARACTERS else None
    if match is None or int(match[2] or 0) > 59:
        return None
    hour = int(match[1]) % 12 + 12 * (match[3].lower() == "p") if match[3] else int(match[1])
    return 60 * hour + int(match[2] or 0), match[5] or ""


def _filled_down(days: list[str]) -> list[str]:
    """Fill in the blank dates, since a sheet may give the date only on each day's first row."""
    for row in range(1, len(days)):
        days[row] = days[row] or days[row - 1]
    return days


def _spelled(day: str) -> str:
    if len(day) == 5 and day.isascii() and day.isdigit():
        return str(np.datetime64("1899-12-30") + int(day))  # a spreadsheet's count of days
    return day


def _numbered_periods(clocks: Column, days: list[str], numbers: Ints) -> tuple[Ints, np.ndarray]:
    """Return each numbered period's start in minutes, and whether that is elapsed time or clock time."""
    steps_min = [step for step in (60, 30, 15) if abs(numbers.max() * step - _DAY_MIN) <= 60]
    if not steps_min or (numbers.max() == 23 and len(set(days)) > 1):
        raise clocks.fault(0, "could count from 0 or from 1; give whole days, or write the hours as 13:00")
    numbers_by_day = defaultdict(set)
    for day, number in zip(days, numbers.tolist(), strict=True):
        numbers_by_day[day].add(number)
    # On the days of a clock change, some files follow the clock and others count 23 or 25 hours.
    lengths = [(_DAY_MIN + change) // steps_min[0] for change in (-60, 60)]
    counts = {
        day: max(found) == lengths[1] or max(found) == len(found) == lengths[0]
        for day, found in numbers_by_day.items()
    }
    return (numbers - 1) * steps_min[0], np.array([counts[day] for day in days])
