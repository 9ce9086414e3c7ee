"""A file of one house's temperatures and heating."""

import re
from dataclasses import dataclass, replace

import numpy as np

from app.core import limits
from app.core.arrays import Floats, Ints
from app.core.errors import InvalidInputError, TooLargeError
from app.core.timegrid import DAY_S, HOUR_S, MINUTE_S
from app.feeds.files.cells.numbers import decimal_mark, parse_numbers
from app.feeds.files.cells.times import is_possible_time
from app.feeds.files.homes.house_columns import FIELDS, NamedColumns, find_columns
from app.feeds.files.homes.records import Records, records_of, table_content
from app.feeds.files.homes.telemetry import times_s_of
from app.feeds.files.options import DECIMAL_MARKS, NO_OPTIONS, ReadOptions
from app.feeds.files.sheets.big_table import Cells
from app.feeds.files.sheets.table import header_key, quote

MAX_ROWS, MAX_DAYS = 1_100_000, 3660  # These allow two years of minutes, or ten years at a longer step.
TIME_UNITS_S = {"s": 1, "min": MINUTE_S, "h": HOUR_S, "d": DAY_S}
_RANGES = {
    "indoor_c": limits.INDOOR_C,
    "outdoor_c": limits.OUTDOOR_C,
    "heat_kw": limits.Range(-5000.0, 5000.0),
    "solar_w_m2": limits.Range(-50.0, limits.SOLAR_W_M2.high),  # a pyranometer reads under 0 at night
}
_MOST_LIKELY_KW, _MOST_LIKELY_KW_M2 = 500.0, 2.0
_NUMBER = re.compile(r"[+-]?[\d\s'’]*[.,]?[\d,.]*(e[+-]?\d+)?", re.I)  # noqa: RUF001
_TIME_UNIT = re.compile(r"(?:t|time|elapsed)?(s|sec|seconds|min|minutes|h|hours?|d|days)")


@dataclass(frozen=True)
class HouseFile:
    """One house's record, sorted by time. NaN marks an unknown value."""

    time_s: Ints
    indoor_c: Floats  # (rooms, rows)
    outdoor_c: Floats
    heat_kw: Floats  # (rooms, rows)
    solar_w_m2: Floats
    rooms: list[str]
    notes: list[str]  # what was assumed or left out


def parse_house(
    content: bytes, named: NamedColumns, options: ReadOptions = NO_OPTIONS, time_unit: str | None = None
) -> HouseFile:
    table, headings = find_columns(table_content(content, FIELDS, options), named, options)
    records = records_of(table, headings, options, id_name=None, max_rows=MAX_ROWS)
    notes: list[str] = []
    time_s = _times_s(records, time_unit, notes)
    values = {name: _numbers(records, name, notes) for name in headings if name not in ("time", "date")}
    if bad := [(int(fault.is_bad.argmax()), fault) for fault in records.faults if fault.is_bad.any()]:
        row, fault = min(bad, key=lambda each: each[0])
        raise InvalidInputError(f"line {records.lines[row]}: {fault.reason(row)}")
    time_s, values = _in_order(records, time_s, values)
    if len(time_s) < 2:
        raise InvalidInputError("the house cannot be identified from one row")
    if np.ptp(time_s) > MAX_DAYS * DAY_S:
        raise TooLargeError(
            f"the times span more than the limit of {MAX_DAYS} days; check the first and last"
        )
    indoor, heat = ([name for name in values if name.endswith(field)] for field in ("indoor_c", "heat_kw"))
    indoor_c, heat_kw = (np.array([values[name] for name in names]) for names in (indoor, heat))
    rooms = [records.cells[name].name for name in indoor]
    if len(indoor) != len(heat):
        if min(len(indoor), len(heat)) > 1:
            raise InvalidInputError("give one --heat-column for each --indoor-column, or one for all of them")
        notes.append(
            "The house is fitted as one room: the mean of its thermometers, and the sum of its heating."
        )
        indoor_c, heat_kw, rooms = indoor_c.mean(axis=0)[None], heat_kw.sum(axis=0)[None], rooms[:1]
    solar_w_m2 = values.get("solar_w_m2", np.full(len(time_s), np.nan))
    return HouseFile(time_s, indoor_c, values["outdoor_c"], heat_kw, solar_w_m2, rooms, notes)


def _numbers(records: Records, name: str, notes: list[str]) -> Floats:
    field, title = name.lstrip("0123456789_"), quote(records.cells[name].name)
    values = records.numbers(name)
    values[np.isin(values, limits.no_value_codes(name))] = np.nan
    if np.isnan(values).all():
        return values
    peak, given = np.nanpercentile(values, 99), header_key(records.options.unit or "")
    if not records.suffixes[name] and not records.cells[name].where(lambda cell: "w" in cell.lower()).any():
        if field == "heat_kw" and peak > _MOST_LIKELY_KW and not re.search("w(?!m)", given):
            values /= 1000
            notes.append(f"{title} is read as W. If it is not, give --unit kW.")
        elif field == "solar_w_m2" and 0 < peak < _MOST_LIKELY_KW_M2 and "wm" not in given:
            values *= 1000
            notes.append(f"{title} is read as kW/m². If it is not, give --unit W/m2.")
    if field == "heat_kw" and header_key(title).startswith(("power", "electric")):
        notes.append(f"{title} is taken as heat. If it is a heat pump's electric power, it needs --cop.")
    low, high = _RANGES[field]
    is_out = (values < low) | (values > high)
    if is_out.sum() > (~np.isnan(values)).sum() / 4:
        cause = f"is not between {low:g} and {high:g}; name its unit with --unit, such as °F or W"
        records.refuse(name, is_out, cause)
    elif is_out.any():
        notes.append(f"{is_out.sum()} of {title} lie outside {low:g} to {high:g}, and are left out.")
    return np.where(is_out, np.nan, values)


def _times_s(records: Records, time_unit: str | None, notes: list[str]) -> Ints:
    cells, options = records.cells["time"], records.options
    if "date" not in records.cells and all(map(_NUMBER.fullmatch, cells.distinct)):
        first = cells.distinct[:10]
        if time_unit or not all(is_possible_time(cell, options) for cell in first if cell):
            return _elapsed_s(records, time_unit, notes)
    one_house = Cells("house", [""], np.zeros_like(cells.position), cells.lines)
    try:
        return times_s_of(records, one_house)
    except InvalidInputError as error:
        if options.time_zone or "has no offset" not in str(error):
            raise
    # The fit needs only the time between rows, so times with no zone are taken as UTC.
    records.options = replace(options, time_zone="UTC")
    return times_s_of(records, one_house)


def _elapsed_s(records: Records, time_unit: str | None, notes: list[str]) -> Ints:
    cells, options = records.cells["time"], records.options
    column = cells.each_once()
    mark = DECIMAL_MARKS.get(options.decimal_mark or "") or decimal_mark(
        [column], separator=records.separator, largest=np.inf
    )
    elapsed = parse_numbers(column, mark)[cells.position]
    is_bad = ~(np.abs(elapsed) < 1e11)
    records.refuse("time", is_bad, "is not a time")
    if not time_unit and (match := _TIME_UNIT.fullmatch(header_key(cells.name))):
        time_unit = "min" if match[1].startswith("min") else match[1][0]
    if not time_unit:
        steps = np.diff(np.unique(elapsed[~is_bad]))
        step = np.median(steps) if len(steps) else 0.0
        if 1 <= step <= 120:
            cause = f"{quote(cells.name)} counts in steps of {step:g}; give --time-unit s, min, h or d"
            raise InvalidInputError(cause, field="time_unit")
        time_unit = "h" if step < 1 else "s"
        notes.append(f"{quote(cells.name)} is read as a time in {time_unit}. If it is not, give --time-unit.")
    return np.rint(np.where(is_bad, 0, elapsed) * TIME_UNITS_S[time_unit]).astype(np.int64)


def _in_order(records: Records, time_s: Ints, values: dict[str, Floats]) -> tuple[Ints, dict[str, Floats]]:
    """Sort the rows, and join those that repeat a time."""
    distinct_s, position = np.unique(time_s, return_inverse=True)
    joined = {name: np.full(len(distinct_s), np.nan) for name in values}
    for name, column in values.items():
        np.fmax.at(joined[name], position, column)
        for row in np.flatnonzero(column < joined[name][position])[:1]:
            first, *_, last = records.lines[position == position[row]]
            cause = (
                f"lines {first} and {last} give different values for {quote(records.cells['time'].at(row))}"
            )
            raise InvalidInputError(
                f"{cause}; keep one, or if the clock was set back, give --time-zone", field=name
            )
    return distinct_s, joined
