"""EnergyPlus weather files, as its Auxiliary Programs manual defines them."""

import re
from calendar import isleap
from dataclasses import replace

import numpy as np

from app.core.arrays import Floats
from app.core.errors import InvalidInputError
from app.core.timegrid import HOUR_S, QUARTER_S
from app.feeds.files.cells.numbers import parse_numbers
from app.feeds.files.cells.times import FIRST_YEAR, LAST_YEAR, parse_starts_s
from app.feeds.files.kinds import SOLAR, TEMPERATURE, WEATHER, Kind
from app.feeds.files.options import ReadOptions
from app.feeds.files.rows import Rows, build_rows
from app.feeds.files.sheets.table import Column, Line, Table, header_key, opening_lines, table_at

_FIELDS = 40  # the format has 35, and some writers add to them
_POSITIONS = {"year": 0, "month": 1, "day": 2, "hour": 3, "minute": 4, "dry bulb": 6, "global radiation": 13}
_OFFSET_POSITION = 8
_NO_TEMPERATURE_C, _NO_RADIATION_WH_M2 = 99.9, 9999.0


def read_epw(text: str, kind: Kind, options: ReadOptions) -> Rows | None:
    """Return the rows, or None if this is not an EPW file. Hour 1 is the hour that ends at 01:00."""
    lines = [line for line in opening_lines(text) if len(line.cells) > 2]
    location, periods = (_line(lines, key) for key in ("location", "dataperiods"))
    if location is None or periods is None:
        return None
    if kind is not WEATHER:
        raise InvalidInputError(f"this is an EPW weather file, not a {kind.name} file")
    names = [f"field {position + 1}" for position in range(_FIELDS)]
    for name, position in _POSITIONS.items():
        names[position] = name
    table = table_at(text, periods, names)
    table = table.take(range(1, len(table.rows)))
    if not table.rows:
        raise InvalidInputError("there are no rows under the header")

    table, years = _in_one_year(table, options.year)
    per_hour = _field(periods, 2, "records per hour", 1, 60)
    minutes = _whole(table, "minute", 0, 60) if per_hour > 1 else np.full(len(years), 60)
    hours, days = _whole(table, "hour", 1, 24), zip(years, table.at(1).cells, table.at(2).cells, strict=True)
    dates = Column("date", [f"{year}-{month}-{day} 00:00Z" for year, month, day in days], table.lines)
    offset_s = round(_field(location, _OFFSET_POSITION, "time zone", -12, 14) * HOUR_S)  # no summer time
    step_s = round(HOUR_S / per_hour)
    start_s = parse_starts_s(dates) + (hours - 1) * HOUR_S + minutes * 60 - step_s - offset_s
    if (start_s % QUARTER_S).any():
        raise dates.fault(int((start_s % QUARTER_S).argmax()), "has a row that is not on a quarter-hour")

    values = []
    for quantity, name, missing in (
        (TEMPERATURE, "dry bulb", _NO_TEMPERATURE_C),
        (SOLAR, "global radiation", _NO_RADIATION_WH_M2),
    ):
        numbers = _numbers(table.column(name))
        values.append(quantity.checked(np.where(numbers >= missing, np.nan, numbers), table.column(name)))
    return build_rows(kind, start_s, np.column_stack(values), table.lines, np.full(len(start_s), step_s))


def _line(lines: list[Line], key: str) -> Line | None:
    return next((line for line in lines if header_key(line.cells[0]) == key), None)


def _numbers(column: Column) -> Floats:
    return parse_numbers(replace(column, cells=[cell.replace(",", ".") for cell in column.cells]), ".")


def _field(line: Line, position: int, name: str, low: int, high: int) -> float:
    column = Column(name, line.cells[position : position + 1] or [""], [line.number])
    value = float(_numbers(column)[0])
    if not low <= value <= high:
        raise column.fault(0, f"is not from {low} to {high}; correct it")
    return value


def _whole(table: Table, name: str, low: int, high: int) -> np.ndarray:
    column = table.column(name)
    for row, cell in enumerate(column.cells):
        if not re.fullmatch(r"[0-9]{1,4}", cell) or not low <= int(cell) <= high:
            raise column.fault(row, f"is not a whole number from {low} to {high}; correct it")
    return np.array(column.cells, dtype=np.int64)


def _in_one_year(table: Table, year: int | None) -> tuple[Table, list[int]]:
    """A typical year joins months of different years. Move them all to --year, or else to January's."""
    years, months = _whole(table, "year", 0, 9999), _whole(table, "month", 1, 12)
    running = np.unique(years * 12 + months)
    if year is None and (np.diff(running) == 1).all() and years.min() >= FIRST_YEAR:
        return table, years.tolist()
    year = year or int(years[months.argmin()])
    if not FIRST_YEAR <= year <= LAST_YEAR:
        raise InvalidInputError(
            f"the year {year} is not between {FIRST_YEAR} and {LAST_YEAR}; give one with --year", field="year"
        )
    is_leap_day = (months == 2) & (_whole(table, "day", 1, 31) == 29)
    table = table.take(np.flatnonzero(~is_leap_day | isleap(year) | is_leap_day.all()).tolist())
    return table, [year] * len(table.rows)
