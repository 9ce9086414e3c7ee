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
from app.feeds.files.homes.energy import EnergyAs
from app.feeds.files.homes.headings import as_energy, units_of
from app.feeds.files.homes.house_columns import NamedColumns, house_records
from app.feeds.files.homes.house_rows import as_rows
from app.feeds.files.homes.records import Records
from app.feeds.files.homes.row_times import times_s_of
from app.feeds.files.on_change import held
from app.feeds.files.options import DECIMAL_MARKS, NO_OPTIONS, ReadOptions
from app.feeds.files.sheets.big_table import Cells
from app.feeds.files.sheets.table import header_key, quote
from app.learning.house.thermometers import is_impossible

MAX_ROWS, MAX_DAYS = 1_100_000, 3660  # These allow two years of minutes, or ten years at a longer step.
TIME_UNITS_S = {"s": 1, "min": MINUTE_S, "h": HOUR_S, "d": DAY_S}
_RANGES = {
    "indoor_c": limits.INDOOR_C,
    "outdoor_c": limits.OUTDOOR_C,
    "heat_kw": limits.Range(-5000.0, 5000.0),
    "heat_kwh": limits.Range(-5000.0, np.inf),
    "solar_w_m2": limits.Range(-50.0, limits.SOLAR_W_M2.high),  # a pyranometer reads under 0 at night
}
_MOST_LIKELY_KW_M2, _MOST_CODES = 2.0, 3
_LONGEST_HOLD_S = 6 * HOUR_S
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
    content: bytes,
    named: NamedColumns,
    options: ReadOptions = NO_OPTIONS,
    time_unit: str | None = None,
    energy_as: EnergyAs | None = None,
) -> HouseFile:
    records = house_records(content, named, options, MAX_ROWS)
    for name in [name for name in records.cells if energy_as and name.endswith("heat_kw")]:
        records.rename(name, as_energy(name))
    notes = records.notes
    time_s, start_s = _times_s(records, time_unit)
    values = {name: records.numbers(name) for name in list(records.cells) if units_of(name)}
    records.guess_units(values)
    values = {name: _possible(records, name, column) for name, column in values.items()}
    if bad := [(int(fault.is_bad.argmax()), fault) for fault in records.faults if fault.is_bad.any()]:
        row, fault = min(bad, key=lambda each: each[0])
        raise InvalidInputError(f"line {records.lines[row]}: {fault.reason(row)}")
    if np.ptp(time_s) == 0:
        raise InvalidInputError("the house cannot be identified from one row")
    if np.ptp(time_s) > MAX_DAYS * DAY_S:
        raise TooLargeError(
            f"the times span more than the limit of {MAX_DAYS} days; check the first and last"
        )
    time_s, values = as_rows(records, time_s, start_s, values, energy_as)
    indoor, heat = ([name for name in values if name.endswith(field)] for field in ("indoor_c", "heat_kw"))
    for name in indoor:
        _drop_impossible(records, name, time_s, values)
    indoor_c, heat_kw = (np.array([values[name] for name in names]) for names in (indoor, heat))
    rooms = [records.cells[name].name for name in indoor]
    if len(indoor) != len(heat):
        if min(len(indoor), len(heat)) > 1:
            raise InvalidInputError("give one --heat-column for each --indoor-column, or one for all of them")
        notes.append(
            "the house is fitted as one room: the mean of its thermometers, and the sum of its heating"
        )
        indoor_c = _at_each_others_times(time_s, indoor_c)
        indoor_c, heat_kw, rooms = indoor_c.mean(axis=0)[None], heat_kw.sum(axis=0)[None], rooms[:1]
    solar_w_m2 = values.get("solar_w_m2", np.full(len(time_s), np.nan))
    return HouseFile(time_s, indoor_c, values["outdoor_c"], heat_kw, solar_w_m2, rooms, records.all_notes())


def _drop_impossible(records: Records, name: str, time_s: Ints, values: dict[str, Floats]) -> None:
    indoor_c = values[name]
    rows = np.flatnonzero(~np.isnan(indoor_c))
    rows = rows[is_impossible(np.zeros_like(rows), time_s[rows], indoor_c[rows])]
    if len(rows):
        records.notes.append(_left_out(quote(records.cells[name].name), indoor_c[rows]))
    # A logger that has lost its link writes zeros for every sensor.
    is_lost = (indoor_c[rows] == 0) & (values["outdoor_c"][rows] == 0)
    for column in values.values():
        column[rows[is_lost]] = np.nan
    indoor_c[rows] = np.nan


def _at_each_others_times(time_s: Ints, indoor_c: Floats) -> Floats:
    """Give each thermometer a value whenever another is read, so that they have a mean."""
    is_read = ~np.isnan(indoor_c)
    filled = [
        held(time_s[own], room[own], time_s, _LONGEST_HOLD_S)
        for own, room in zip(is_read, indoor_c, strict=True)
    ]
    return np.where(is_read.any(axis=0), filled, np.nan)


def _possible(records: Records, name: str, values: Floats) -> Floats:
    """Blank what lies outside the field's range, and say so. If that is much of the column, refuse it."""
    field, title = name.lstrip("0123456789_"), quote(records.cells[name].name)
    if np.isnan(values).all():
        return values
    if (
        field == "solar_w_m2"
        and name in records.assumed
        and 0 < np.nanpercentile(values, 99) < _MOST_LIKELY_KW_M2
    ):
        values, records.assumed[name] = values * 1000, "kW/m²"
    if field.startswith("heat") and re.search("power|electr|consum", header_key(title)):
        records.notes.append(f"{title} is taken as heat; if it is a heat pump's electricity, it needs --cop")
    low, high = _RANGES[field]
    # A counter passes through the codes that are above zero.
    is_code = np.isin(values, limits.no_value_codes(name)) & ((field != "heat_kwh") | (values < 0))
    is_out = ((values < low) | (values > high)) & ~is_code
    # A sensor that fails gives one value again and again, and a wrong unit many.
    if is_out.sum() > (~np.isnan(values)).sum() / 4 and len(np.unique(values[is_out])) > _MOST_CODES:
        cause = f"is not between {low:g} and {high:g}; name its unit with --unit, such as °F or W"
        records.refuse(name, is_out, cause)
    elif (is_out | is_code).any():
        records.notes.append(_left_out(title, values[is_out | is_code]))
    return np.where(is_out | is_code, np.nan, values)


def _left_out(title: str, values: Floats) -> str:
    distinct = np.unique(values)
    shown = ", ".join(f"{value:.1f}" for value in distinct[:_MOST_CODES]) + " and more" * (
        len(distinct) > _MOST_CODES
    )
    readings = "1 reading" if len(values) == 1 else f"{len(values)} readings"
    return f"left out as impossible: {readings} of {shown} in {title}"


def _times_s(records: Records, time_unit: str | None) -> tuple[Ints, Ints | None]:
    cells, options = records.cells["time"], records.options
    if "date" not in records.cells and all(map(_NUMBER.fullmatch, cells.distinct)):
        first = cells.distinct[:10]
        if time_unit or not all(is_possible_time(cell, options) for cell in first if cell):
            if "start" in records.cells:
                records.cells["time"], records.time_field = records.cells.pop("start"), "start"
            return _elapsed_s(records, time_unit), None
    # Each sensor of a long table passes through the hour that autumn repeats by itself.
    sensor = sum(number * rows for number, rows in enumerate(records.reported.values(), 1))
    series = Cells("sensor", [""], np.zeros_like(cells.position) + sensor, cells.lines)
    try:
        return times_s_of(records, series)
    except InvalidInputError as error:
        if options.time_zone or "has no offset" not in str(error):
            raise
    # The fit needs only the time between rows, so times with no zone are taken as UTC.
    records.options = replace(options, time_zone="UTC")
    return times_s_of(records, series)


def _elapsed_s(records: Records, time_unit: str | None) -> Ints:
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
        records.notes.append(
            f"{quote(cells.name)} is read as a time in {time_unit}; if not, give --time-unit"
        )
    return np.rint(np.where(is_bad, 0, elapsed) * TIME_UNITS_S[time_unit]).astype(np.int64)
