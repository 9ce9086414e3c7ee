"""A file of past readings, as columns of numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from app.core import limits
from app.core.arrays import Bools, Floats, Ints
from app.core.errors import InvalidInputError, TooLargeError
from app.core.timegrid import HOUR_S, SLOT_S, ceil_s
from app.dispatch.history import LONGEST_PERIOD_S
from app.feeds.files.homes.energy import EnergyAs, kwh_per_unit, lengths_s, shape_of
from app.feeds.files.homes.headings import names_heat, units_of, why_not_electric
from app.feeds.files.homes.records import TIME_FIELDS, Fault, Records, read_records
from app.feeds.files.homes.row_times import times_s_of
from app.feeds.files.on_change import held_means
from app.feeds.files.options import ReadOptions
from app.feeds.files.sheets.big_table import Cells, is_export
from app.feeds.files.sheets.table import quote

MAX_READINGS, MAX_DEVICES = 3_000_000, 250_000
_MOST_ID_CHARACTERS = 20_000_000


@dataclass(frozen=True)
class Layout:
    """What the user says of a file: its one device, its fields' columns, and what its energy is."""

    device_id: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    energy_as: EnergyAs | None = None


@dataclass(frozen=True)
class TelemetryFile:
    """The file's rows, in its order. `faults` are of whole rows, and `bad_cells` of single values."""

    devices: Cells
    time_s: Ints
    values: dict[str, Floats]
    faults: list[Fault]
    bad_cells: list[Fault]
    ignored: list[str]
    notes: list[str]
    is_export: bool  # of this product, so its ids are exact
    is_kw_assumed: bool = False  # nothing names the power's unit


def parse_telemetry(
    content: bytes, value_names: Sequence[str], options: ReadOptions, layout: Layout
) -> TelemetryFile:
    """A field whose name has no unit is a flag. A row's time ends the period that its power covers."""
    required, names = (
        ["time"] if layout.device_id else ["device", "time"],
        ["device", *TIME_FIELDS, *value_names],
    )
    records = read_records(content, names, required, options, max_rows=MAX_READINGS, named=layout.columns)
    doubt = _leave_out_heat(records, layout)
    if records.cells.keys().isdisjoint(value_names):
        raise InvalidInputError(
            doubt
            or f"the header {quote(', '.join(records.header))} has no column for power_kw, energy_kwh or a "
            "sensor; name one so, or give --power-column, --energy-column or --indoor-column",
            field="power_kw",
        )
    if layout.energy_as and "power_kw" in records.cells and "energy_kwh" not in records.cells:
        records.rename("power_kw", "energy_kwh")
    is_wanted = layout.energy_as or "energy_kwh" in layout.columns or "energy_kwh" in records.header
    if {"power_kw", "energy_kwh"} <= records.cells.keys() and not is_wanted:
        records.drop("energy_kwh")
    devices = _devices(records, layout.device_id)
    time_s, start_s = times_s_of(records, devices)
    records.let_go(*TIME_FIELDS, "other time")
    faults, records.faults = records.faults, []
    values = {
        name: records.numbers(name) if units_of(name) else records.flags(name)
        for name in value_names
        if name in records.cells
    }
    records.let_go(*values)
    if records.is_long:
        records.guess_units(values)
    is_dated = ~np.logical_or.reduce([fault.is_bad for fault in faults])
    time_s = _at_ends(records, devices.position, is_dated, (start_s, time_s), values, layout.energy_as)
    is_exact = is_export(records.header)
    file = TelemetryFile(devices, time_s, values, faults, records.faults, records.ignored, [], is_exact)
    file = _from_changes(file, records, is_dated) if records.is_long else file
    return replace(file, notes=records.all_notes(), is_kw_assumed=records.assumed.get("power_kw") == "kW")


def _leave_out_heat(records: Records, layout: Layout) -> str:
    """Heat is about three times the electricity, so only the user may pick it. Return what is noted of it."""
    electric = {"power_kw", "energy_kwh"}
    for name in electric & records.cells.keys() if electric.isdisjoint(layout.columns) else ():
        if names_heat(records.cells[name].name):
            records.drop(name)
    doubt = why_not_electric(records.ignored) if electric.isdisjoint(records.cells) else ""
    if doubt:
        records.notes.append(doubt)
    return doubt


def _devices(records: Records, device_id: str | None) -> Cells:
    if (devices := records.cells.get("device")) is None:
        devices = Cells("device", [device_id or ""], np.zeros(len(records.lines), np.int64), records.lines)
    elif device_id and {cell.strip() for cell in devices.distinct} != {device_id.strip()}:
        raise InvalidInputError(
            "the file names its own devices; leave out --device, or remove that column", field="device"
        )
    if len(devices.distinct) > MAX_DEVICES:
        raise TooLargeError(
            f"the file names more than the limit of {MAX_DEVICES:,} devices; send it in parts"
        )
    if sum(map(len, devices.distinct)) > _MOST_ID_CHARACTERS:
        limit = f"{_MOST_ID_CHARACTERS:,} characters"
        raise TooLargeError(f"the different ids have more than the limit of {limit}; send the file in parts")
    records.faults.append(Fault(devices.where(lambda cell: not cell), lambda _: "device: is required"))
    return devices


def _at_ends(
    records: Records,
    device: Ints,
    is_dated: Bools,
    span_s: tuple[Ints | None, Ints],
    values: dict[str, Floats],
    shape: EnergyAs | None,
) -> Ints:
    """Turn energy by the interval into power, in `values`, and return the time at which each row ends."""
    (start_s, time_s), energy_kwh = span_s, values.get("energy_kwh")
    are_starts = records.time_field == "start"
    if energy_kwh is None and not are_starts:
        return time_s
    rows = np.flatnonzero(is_dated & records.reported.get("energy_kwh", True))
    keys, first, position = np.unique((device[rows].astype(np.int64) << 32) + time_s[rows], True, True)
    series, distinct_s = keys >> 32, time_s[rows[first]]
    if energy_kwh is not None:
        is_code = np.isin(energy_kwh, [code for code in limits.NO_VALUE_CODES if code < 0])
        known = ~np.isnan(own_kwh := np.where(is_code, np.nan, energy_kwh)[rows[first]])
        sent = series[known], distinct_s[known], own_kwh[known]
        shape = shape or shape_of(records, "energy_kwh", *sent, EnergyAs.INTERVAL_END)
        if shape is EnergyAs.COUNTER:
            rates = np.diff(sent[2]) * HOUR_S / np.diff(sent[1]).clip(1) * (np.diff(sent[0]) == 0)
            energy_kwh *= kwh_per_unit(records, "energy_kwh", rates)
            return time_s
        are_starts = shape is EnergyAs.INTERVAL_START and start_s is None
    length_s = np.full(len(time_s), SLOT_S) if start_s is None else (time_s - start_s).clip(1)
    if start_s is None:
        length_s[rows] = lengths_s(series, distinct_s, are_starts=are_starts)[position]
    if energy_kwh is None:
        records.notes.append(f"{quote(records.cells['time'].name)} is read as the start of each row's period")
    else:
        _check_lengths(records, series, distinct_s, length_s[rows], is_stated=start_s is not None)
        power_kw = values.pop("energy_kwh") * HOUR_S / length_s
        power_kw = np.where(is_code, energy_kwh, power_kw * kwh_per_unit(records, "energy_kwh", power_kw))
        own_kw = values.get("power_kw", power_kw)
        values["power_kw"] = np.where(np.isnan(own_kw), power_kw.round(9), own_kw.round(9))
    return time_s + length_s * are_starts


def _check_lengths(records: Records, series: Ints, time_s: Ints, length_s: Ints, *, is_stated: bool) -> None:
    gap_s, title = np.diff(time_s)[np.diff(series) == 0], quote(records.cells["energy_kwh"].name)
    if not is_stated and len(gap_s) == 0:
        cause = f"{title} has one row a device, which shows no interval; add a column with its start"
        raise InvalidInputError(cause, field="energy_kwh")
    if len(length_s) and np.median(length_s if is_stated else gap_s) > LONGEST_PERIOD_S:
        cause = f"{title} is by intervals over the limit of {LONGEST_PERIOD_S // HOUR_S} hours"
        raise InvalidInputError(f"{cause}; export it by the hour", field="energy_kwh")


def _from_changes(file: TelemetryFile, records: Records, is_dated: Bools) -> TelemetryFile:
    """Keep the rows that have a value, with a power that holds until its next change as five-minute means."""
    source, time_s, values = np.arange(len(file.time_s)), file.time_s, dict(file.values)
    rows = np.flatnonzero(is_dated & records.reported.get("power_kw", False))
    if len(rows):
        if len(np.unique(file.devices.position[rows])) > 1:
            raise InvalidInputError("a file with a row for each change holds one device; send one at a time")
        rows = rows[np.argsort(time_s[rows], kind="stable")]
        first_s, last_s = ceil_s(int(time_s[rows[0]]), SLOT_S), int(time_s[is_dated].max())
        if last_s - first_s > MAX_READINGS // 3 * SLOT_S:
            raise TooLargeError("the times span more than the limit of nine years; check the first and last")
        changes_kw, edges_s = values["power_kw"][rows], np.arange(first_s, last_s + 1, SLOT_S)
        if (is_code := np.isin(changes_kw, limits.NO_VALUE_CODES)).any():
            records.notes.append(f'{is_code.sum()} of the powers are codes for "no value", and are left out')
        mean_kw = held_means(time_s[rows], np.where(is_code, np.nan, changes_kw), edges_s)
        values = {name: np.append(column, np.full(len(mean_kw), np.nan)) for name, column in values.items()}
        values["power_kw"] = np.append(np.full(len(source), np.nan), mean_kw)
        source = np.append(source, rows[np.searchsorted(time_s[rows], edges_s[1:]) - 1])
        time_s = np.append(time_s, edges_s[1:])
        records.notes.append("each power holds until its next change, and is stored as five-minute means")
    is_kept = np.logical_or.reduce([~np.isnan(column) for column in values.values()])
    is_kept[: len(is_dated)] |= np.logical_or.reduce([each.is_bad for each in file.faults + file.bad_cells])
    source = source[is_kept]

    def moved(fault: Fault) -> Fault:
        return Fault(fault.is_bad[source], lambda row: fault.reason(int(source[row])))

    return replace(
        file,
        devices=replace(
            file.devices, position=file.devices.position[source], lines=file.devices.lines[source]
        ),
        time_s=time_s[is_kept],
        values={name: column[is_kept] for name, column in values.items()},
        faults=list(map(moved, file.faults)),
        bad_cells=list(map(moved, file.bad_cells)),
    )
