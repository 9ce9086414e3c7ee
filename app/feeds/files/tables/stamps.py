"""Find the columns that give each row's start, and their time zone."""

import re
from dataclasses import dataclass, replace
from datetime import timedelta

from app.core.arrays import Bools, Ints
from app.core.errors import InvalidInputError
from app.feeds.files.cells.dates import WINTER_TIMES, looks_like_time, shown_date_order
from app.feeds.files.cells.times import SKIPPED, parse_starts_s, parse_times_s
from app.feeds.files.options import DAY_FIRST, ReadOptions, parse_time_zone
from app.feeds.files.sheets.table import Column, Table, quote
from app.feeds.files.tables import clock
from app.feeds.files.tables.headers import named_clock, read_header

_SAMPLE_ROWS = 8
_DATE_PARTS = ("year|år|aar|jahr|yyyy", "month|måned|maaned|monat|mo", "day|dag|tag|dy")
_HAS_OFFSET = re.compile(r":\d\d(?:\.\d+)? ?(?:Z|UTC|[+-]\d\d)", re.I)
_STATES_CLOCK = re.compile(r"(?:time ?zone|tidszone|zeitzone|times? (?:are )?in\b).*", re.I)


@dataclass(frozen=True)
class Stamps:
    """Positions in a table: `when` is one column, or a year, a month and a day."""

    when: tuple[int, ...]
    time_of_day: int | None = None

    @property
    def positions(self) -> tuple[int, ...]:
        return self.when if self.time_of_day is None else (*self.when, self.time_of_day)


def find_stamps(table: Table, options: ReadOptions) -> Stamps:
    headers = [read_header(name) for name in table.names]
    rows = table.rows[:_SAMPLE_ROWS]
    samples = [[row[position] for row in rows if row[position]] for position in range(len(headers))]
    named = [i for i, header in enumerate(headers) if header.is_time and not header.is_end]
    unnamed = [
        i for i, header in enumerate(headers) if not (header.quantity or header.is_time or header.is_end)
    ]
    parts = [i for part in _DATE_PARTS for i, key in enumerate(table.keys) if re.fullmatch(part, key)]
    clocks = [i for i in named if i not in parts and _mostly(list(map(clock.is_clock, samples[i])))]
    clocks += [i for i in unnamed if not table.keys[i] and _mostly([_is_bare_clock(c) for c in samples[i]])]

    def holds_times(position: int) -> bool:
        return _mostly([looks_like_time(clock.interval_start(cell)) for cell in samples[position]])

    def is_exact(position: int) -> bool:
        has_offsets = any(map(_HAS_OFFSET.search, samples[position]))
        return has_offsets or named_clock(table.names[position]) == "UTC"

    times = [i for i in named if holds_times(i)] or [i for i in unnamed if holds_times(i)]
    if options.time_column is not None:
        times = [table.position(options.time_column, "time_column")]
    elif "start" in table.keys and table.keys.index("start") not in clocks:
        times = [table.keys.index("start")]
    whole = [i for i in times if not (clocks and all(map(clock.is_date, table.at(i).cells)))]
    if whole:
        return Stamps((max(whole, key=lambda i: (is_exact(i), bool(named_clock(table.names[i])))),))
    if clocks and (times or len(parts) == len(_DATE_PARTS)):
        return Stamps(tuple(times[:1] or parts), clocks[0])
    if times or named:
        return Stamps(((times or named)[0],))
    raise InvalidInputError(
        f"no column of {quote(', '.join(table.names))} holds the start times; name it with --time-column",
        field="time_column",
    )


def _mostly(flags: list[bool]) -> bool:
    return 2 * sum(flags) >= len(flags) > 0


def _is_bare_clock(cell: str) -> bool:
    return clock.is_clock(cell) and bool(re.search(r"\d\s*[:-]\s*\d", cell))


def read_starts_s(
    table: Table,
    stamps: Stamps,
    options: ReadOptions,
    service_clock: str | None,
    blank: Bools,
    *,
    on_grid: bool,
) -> Ints:
    """Return each row's start. A time zone that the file names overrides --time-zone."""
    column, *more = (table.at(position) for position in stamps.when)
    if more:
        days = zip(column.cells, *(part.cells for part in more), strict=True)
        column = replace(column, cells=["-".join(day) for day in days])
    elapsed_s: Ints | int = 0
    if stamps.time_of_day is not None:
        column, elapsed_s = clock.join(column, table.at(stamps.time_of_day))
    elif len(table.rows) > 1 and all(
        re.fullmatch(r"[\d./-]{6,10}", c) and clock.is_date(c) for c in column.cells
    ):
        raise column.fault(
            0, "has no time of day; give hourly or quarter-hourly rows, or check --time-column"
        )
    else:
        column = replace(column, cells=clock.interval_starts(column.cells))
    column, row_clock = _with_clock_column(table, column)

    stated = _STATES_CLOCK.search(table.preamble)
    time_zone = (
        named_clock(column.name)
        or row_clock
        or service_clock
        or (named_clock(stated[0]) if stated else None)
        or options.time_zone
    )
    order = options.date_order
    if _is_in_service_spelling(table.at(stamps.when[0]), service_clock):
        order = shown_date_order(column) or DAY_FIRST
    parse = parse_starts_s if on_grid else parse_times_s
    try:
        starts_s = parse(column, replace(options, time_zone=time_zone, date_order=order), blank=blank)
    except InvalidInputError:
        # A file that says CET may mean UTC+1 all year. It then has the hour that local time skips.
        if not _is_winter_time_of(time_zone, options.time_zone):
            raise
        starts_s = parse(column, replace(options, date_order=order), blank=blank)
    return starts_s + elapsed_s * (starts_s != SKIPPED)


def _is_in_service_spelling(column: Column, service_clock: str | None) -> bool:
    """Tell whether dates are still day first, as ENTSO-E and Nord Pool write them. Spreadsheets reorder."""
    cell = column.cells[0]
    if re.match("mtu|isp|imbalancesettlement", read_header(column.name).key):
        return clock.interval_start(cell) != cell
    return bool(service_clock and re.match(r"\d\d[-.]\d\d[-.]\d{4}", cell))


def _is_winter_time_of(named: str | None, given: str | None) -> bool:
    if named not in WINTER_TIMES or given is None:
        return False
    return parse_time_zone(given).utcoffset(None) == timedelta(hours=WINTER_TIMES[named])


def _with_clock_column(table: Table, column: Column) -> tuple[Column, str | None]:
    """Apply a column of time zones: one place name for all rows, or an abbreviation or offset for each."""
    key = next((key for key in table.keys if key in ("timezone", "tz", "zeitzone", "tidszone")), None)
    clocks = table.column(key).cells if key else []
    if not any(clocks) or _HAS_OFFSET.search(column.cells[0]):
        return column, None
    if len(set(clocks)) == 1 and clocks[0].upper() not in ("CET", "CEST"):
        return column, clocks[0]
    return replace(column, cells=[" ".join(pair) for pair in zip(column.cells, clocks, strict=True)]), None
