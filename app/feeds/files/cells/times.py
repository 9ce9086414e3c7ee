"""Convert a column of times to UTC, by each time's offset or the zone that the file or user names."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from functools import lru_cache

import numpy as np

from app.core.arrays import Bools, Floats, Ints
from app.core.timegrid import QUARTER_S
from app.feeds.files.cells.dates import WINTER_TIMES, UnreadableError, read_time, shown_date_order
from app.feeds.files.cells.local_time import offsets_s, second_pass
from app.feeds.files.options import DAY_FIRST, MONTH_FIRST, NO_OPTIONS, ReadOptions, parse_time_zone
from app.feeds.files.sheets.table import Column

FIRST_YEAR, LAST_YEAR = 1971, 2099
SKIPPED = -1
_KEPT_TIMES = 2**17  # a year of five minutes, which a file repeats for each of its devices

_FIRST_S, _END_S = (datetime(year, 1, 1, tzinfo=UTC).timestamp() for year in (FIRST_YEAR, LAST_YEAR + 1))


def parse_starts_s(column: Column, options: ReadOptions = NO_OPTIONS, *, blank: Bools | None = None) -> Ints:
    """Return the column's times, which must lie on the quarter-hour grid."""
    starts_s = parse_times_s(column, options, blank=blank)
    off_grid = (starts_s % QUARTER_S != 0) & (starts_s != SKIPPED)
    if off_grid.any():
        cause = "is not on a quarter-hour; give hourly or quarter-hourly rows"
        raise column.fault(int(off_grid.argmax()), cause)
    return starts_s


def parse_times_s(
    column: Column,
    options: ReadOptions = NO_OPTIONS,
    *,
    series: Sequence[str] | None = None,
    blank: Bools | None = None,
) -> Ints:
    """Return the column's times, to the second.

    `series` labels the rows where several devices are mixed, so that each has its own repeated autumn hour.
    A time in the hour that spring skips is an error, except in a `blank` row, where it gives SKIPPED.
    """
    wall_s, offset_s, names_winter = _read(column, options.date_order or shown_date_order(column))
    offset_s[_winter_names_in_summer(column, names_winter, wall_s, options)] = np.nan
    local = np.isnan(offset_s)
    if not local.any():
        return wall_s - offset_s.astype(np.int64)
    if options.time_zone is None:
        cause = (
            "has no offset from UTC; name its time zone with --time-zone, such as UTC or Europe/Copenhagen"
        )
        raise column.fault(int(local.argmax()), cause)

    before_s, after_s = offsets_s(wall_s, parse_time_zone(options.time_zone))
    skipped = local & (before_s < after_s)
    if (impossible := skipped if blank is None else skipped & ~blank).any():
        cause = f"does not exist in {options.time_zone}, whose clock skips that hour; check --time-zone"
        raise column.fault(int(impossible.argmax()), cause)
    if (local & (before_s > after_s)).any():
        later = second_pass(column, wall_s, np.flatnonzero(before_s > after_s), series)
        before_s[later] = after_s[later]
    return np.where(skipped, SKIPPED, wall_s - np.where(local, before_s, offset_s).astype(np.int64))


def is_possible_time(cell: str, options: ReadOptions) -> bool:
    """Try both orders of day and month, so that a wrong option fails the file and not just some rows."""
    for order in (options.date_order or DAY_FIRST, MONTH_FIRST, DAY_FIRST):
        with suppress(UnreadableError):
            if _FIRST_S <= read_time(cell, order).wall_s < _END_S:
                return True
    return False


def _read(column: Column, order: str | None) -> tuple[Ints, Floats, Bools]:
    """Return each row's time on the wall clock, its offset or NaN, and whether it names a winter time."""
    table = np.empty((len(column.cells), 3))
    read = lru_cache(maxsize=_KEPT_TIMES)(read_time)
    for row, cell in enumerate(column.cells):
        try:
            wall_s, offset_s, abbreviation = read(cell, order)
        except UnreadableError as error:
            raise column.fault(row, str(error)) from None
        if not _FIRST_S <= wall_s < _END_S:
            raise column.fault(row, f"is not between {FIRST_YEAR} and {LAST_YEAR}; correct the year")
        table[row] = wall_s, np.nan if offset_s is None else offset_s, abbreviation in WINTER_TIMES
    # A spreadsheet's times are fractions of a day, and can come back a millisecond short.
    return np.rint(table[:, 0]).astype(np.int64), table[:, 1], table[:, 2] > 0


def _winter_names_in_summer(
    column: Column, names_winter: Bools, wall_s: Ints, options: ReadOptions
) -> list[int]:
    """Return the rows that say CET in summer: some writers mean the local clock by it, and others UTC+1."""
    rows = np.flatnonzero(names_winter).tolist()
    before_s, after_s = offsets_s(wall_s[rows], parse_time_zone("CET"))
    in_summer = [
        row for row, summer in zip(rows, np.minimum(before_s, after_s) > 3600, strict=True) if summer
    ]
    if in_summer and options.time_zone is None:
        cause = "names winter time in summer; say which it is with --time-zone, such as CET or +01:00"
        raise column.fault(in_summer[0], cause)
    return in_summer
