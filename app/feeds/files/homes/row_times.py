"""Each row's time, in a file of readings."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from app.core.arrays import Ints
from app.core.errors import InvalidInputError
from app.core.timegrid import HOUR_S, QUARTER_S
from app.feeds.files.cells.dates import looks_like_time
from app.feeds.files.cells.times import FIRST_YEAR, LAST_YEAR, is_possible_time, parse_times_s
from app.feeds.files.homes.records import Records
from app.feeds.files.sheets.big_table import Cells
from app.feeds.files.sheets.table import quote

_CLOCKS = {"utc": "UTC", "gmt": "UTC", "cet": "CET", "cetcest": "CET", "eet": "EET"}
_WIDEST_OFFSET_S = 14 * HOUR_S


def times_s_of(records: Records, devices: Cells) -> tuple[Ints, Ints | None]:
    """Return each row's time, and its interval's start where the file gives both ends."""
    if "start" in records.cells:
        start_s = _parsed_s(records, "start", devices)
        # The ends are local times too, but the hour that autumn repeats is told best by the starts.
        wall_s = [_wall_s(records, name) for name in ("start", "time")]
        return start_s + _lengths_s(records, start_s, wall_s[1] - wall_s[0], devices), start_s
    if "other time" in records.cells:
        return _agreed_s(records, devices), None
    return _parsed_s(records, "time", devices), None


def _lengths_s(records: Records, start_s: Ints, length_s: Ints, devices: Cells) -> Ints:
    """Return the intervals' lengths, from those on the wall clock, which its changes put an hour out."""
    is_good = ~np.logical_or.reduce([fault.is_bad for fault in records.faults])
    if "date" in records.cells:
        length_s = np.where(length_s < 0, length_s + 24 * HOUR_S, length_s)  # 23:00 to 00:00
    order = np.lexsort((start_s, devices.position))
    to_next_s = np.zeros_like(start_s)
    to_next_s[order[:-1]] = np.diff(start_s[order]) * (np.diff(devices.position[order]) == 0)
    usual_s = np.median(length_s[is_good]) if is_good.any() else 0
    is_out = (np.abs(length_s - to_next_s) == HOUR_S) & (length_s != usual_s)
    length_s = np.where(is_out & (to_next_s > 0), to_next_s, length_s)
    records.refuse("time", is_good & (length_s <= 0), "is not after the start of its interval")
    return length_s


def _agreed_s(records: Records, devices: Cells) -> Ints:
    """Take the column that needs no time zone, or else the first. The other must show the same times."""
    titles = [quote(records.cells[name].name) for name in ("time", "other time")]
    records.suffixes["other time"] = ""
    apart_s = _wall_s(records, "time") - _wall_s(records, "other time")
    is_good = ~np.logical_or.reduce([fault.is_bad for fault in records.faults])
    # Two clocks differ by whole quarter-hours, in one way in winter and another in summer.
    offsets_s = np.unique(apart_s[is_good])
    differ = (
        len(offsets_s) > 2 or ((offsets_s % QUARTER_S != 0) | (np.abs(offsets_s) > _WIDEST_OFFSET_S)).any()
    )
    options, exact_s = records.options, []
    records.options = replace(options, time_zone=None)
    for name in ("time", "other time"):
        with suppress(InvalidInputError):
            exact_s.append(_parsed_s(records, name, devices))
    records.options = options
    if differ or (len(exact_s) == 2 and (exact_s[0] != exact_s[1])[is_good].any()):
        cause = f"the columns {titles[0]} and {titles[1]} give different times; pick one with --time-column"
        raise InvalidInputError(cause, field="time")
    return exact_s[0] if exact_s else _parsed_s(records, "time", devices)


def _wall_s(records: Records, name: str) -> Ints:
    """Return a column's times, with those that have no offset taken as UTC."""
    options, suffixes = records.options, records.suffixes
    records.options, records.suffixes = replace(options, time_zone="UTC"), dict.fromkeys(suffixes, "")
    try:
        return _parsed_s(records, name, records.cells[name])
    finally:
        records.options, records.suffixes = options, suffixes


def _parsed_s(records: Records, name: str, devices: Cells) -> Ints:
    if "date" in records.cells:
        records.cells[name] = records.cells[name].joined(records.cells["date"], _on_day)
    is_time = records.cells[name].where(lambda cell: is_possible_time(cell, records.options))
    cause = f"is not a time from {FIRST_YEAR} to {LAST_YEAR}, such as 2024-01-31T23:00:00Z"
    records.refuse(name, ~is_time, cause)
    times_s = np.zeros(len(is_time), np.int64)
    if not is_time.any():
        return times_s
    cells, options = records.cells[name].take(is_time), records.options
    clock = _CLOCKS.get(records.suffixes[name]) or _CLOCKS.get(records.suffixes.get("date", ""))
    options = replace(options, time_zone="UTC" if clock == "UTC" else options.time_zone or clock)
    try:
        # Times in UTC or with an offset do not depend on their row, so each distinct one is parsed once.
        fixed = replace(options, time_zone="UTC" if options.time_zone == "UTC" else None)
        times_s[is_time] = parse_times_s(cells.each_once(), fixed)[cells.position]
    except InvalidInputError:
        if options == fixed:
            raise
        times_s[is_time] = parse_times_s(cells.whole(), options, series=devices.position[is_time].tolist())
    return times_s


def _on_day(time: str, day: str) -> str:
    """Join a time of day to its day. A time that has its own day stays as it is."""
    return time if not time or looks_like_time(time) else f"{day.removesuffix(' 00:00:00')} {time}"
