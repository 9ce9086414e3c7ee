"""A file of past readings, as columns of numbers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.errors import InvalidInputError
from app.feeds.files.cells.dates import looks_like_time
from app.feeds.files.cells.times import FIRST_YEAR, LAST_YEAR, is_possible_time, parse_times_s
from app.feeds.files.homes.headings import units_of
from app.feeds.files.homes.records import Fault, Records, read_records
from app.feeds.files.options import ReadOptions
from app.feeds.files.sheets.big_table import Cells

MAX_READINGS = 3_000_000
_CLOCKS = {"utc": "UTC", "gmt": "UTC", "cet": "CET", "cetcest": "CET", "eet": "EET"}


@dataclass(frozen=True)
class TelemetryFile:
    """Every row of the file, in its order. Those that `faults` name hold no usable values."""

    devices: Cells
    time_s: Ints
    values: dict[str, Floats]
    faults: list[Fault]
    ignored: list[str]


def parse_telemetry(
    content: bytes, value_names: Sequence[str], options: ReadOptions, device_id: str | None = None
) -> TelemetryFile:
    """Use `device_id` if the file has no column of ids. A field whose name has no unit is a flag."""
    required = ["time", "power_kw"] if device_id else ["device", "time", "power_kw"]
    names = ["device", "time", "date", *value_names]
    records = read_records(content, names, required, options, max_rows=MAX_READINGS)
    if (devices := records.cells.get("device")) is None:
        devices = Cells("device", [device_id or ""], np.zeros(len(records.lines), np.int64), records.lines)
    elif device_id and devices.distinct != [device_id]:
        raise InvalidInputError("the file names its own devices; leave out --device", field="device")
    records.faults.append(Fault(devices.where(lambda cell: not cell), lambda _: "device: is required"))
    time_s = times_s_of(records, devices)
    values = {
        name: records.numbers(name) if units_of(name) else records.flags(name)
        for name in value_names
        if name in records.cells
    }
    return TelemetryFile(devices, time_s, values, records.faults, records.ignored)


def times_s_of(records: Records, devices: Cells) -> Ints:
    if "date" in records.cells:
        records.cells["time"] = _joined(records.cells["date"], records.cells["time"])
    is_time = records.cells["time"].where(lambda cell: is_possible_time(cell, records.options))
    cause = f"is not a time from {FIRST_YEAR} to {LAST_YEAR}, such as 2024-01-31T23:00:00Z"
    records.refuse("time", ~is_time, cause)
    times_s = np.zeros(len(is_time), np.int64)
    if not is_time.any():
        return times_s
    cells, options = records.cells["time"].take(is_time), records.options
    clock = _CLOCKS.get(records.suffixes["time"]) or _CLOCKS.get(records.suffixes.get("date", ""))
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


def _joined(dates: Cells, times: Cells) -> Cells:
    """Join a column of days and one of times of day. A time that has its own day stays as it is."""
    pairs, position = np.unique(
        dates.position.astype(np.int64) * len(times.distinct) + times.position, return_inverse=True
    )
    joined = []
    for day, time in (divmod(pair, len(times.distinct)) for pair in pairs.tolist()):
        day_cell, time_cell = dates.distinct[day].removesuffix(" 00:00:00"), times.distinct[time]
        joined.append(time_cell if not time_cell or looks_like_time(time_cell) else f"{day_cell} {time_cell}")
    return Cells(times.name, joined, position, times.lines)
