"""Checks a gateway's report, a column at a time. A bad row gets its first fault, and sinks no other."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from app.core import limits
from app.core.arrays import Bools, Floats, Ints
from app.core.errors import InvalidInputError
from app.core.limits import Range
from app.core.timegrid import MINUTE_S, format_time
from app.service.access import Caller
from app.service.values import fault_of, parse_time_s, shown
from app.store.devices import DeviceRecord
from app.store.measurements import Batch

FLOW_L_MIN = Range(0.0, 2000.0)
SENSOR_RANGES = {
    "indoor_c": limits.INDOOR_C,
    "outdoor_c": limits.OUTDOOR_C,
    "forward_c": limits.WATER_C,
    "return_c": limits.WATER_C,
    "tank_c": limits.WATER_C,
    "cold_water_c": limits.WATER_C,
    "hot_water_c": limits.WATER_C,
    "heating_flow_l_min": FLOW_L_MIN,
    "hot_water_flow_l_min": FLOW_L_MIN,
}
KNOWN_FIELDS = frozenset({"device", "time", "power_kw", "blocked", *SENSOR_RANGES})

# A real reading can pass the compressor's rating, most of all while the immersion heater is on.
OVERLOAD_FACTOR = 1.5
IMMERSION_HEATER_KW = 15.0

_NUMBER_TYPES = {float, int, type(None)}


class Report:
    """Rows as they were sent. `faults` gathers why each bad one is rejected, by its index."""

    def __init__(self, rows: Sequence[Any]) -> None:
        self.faults = {
            index: f"the row must be an object, not {shown(row)}"
            for index, row in enumerate(rows)
            if not isinstance(row, dict)
        }
        self._rows = [row if isinstance(row, dict) else {} for row in rows] if self.faults else rows
        self._fields: set[str] = set().union(*self._rows)
        self.device_ids: list[str] = self._column("device")
        for index, device_id in enumerate(self.device_ids):
            if not isinstance(device_id, str) or "\0" in device_id:
                cause = "is required" if device_id is None else f"{shown(device_id)} is not a device's id"
                self._reject(index, f"device: {cause}")
                self.device_ids[index] = ""

    @property
    def unknown_fields(self) -> set[str]:
        return self._fields - KNOWN_FIELDS

    def check(
        self, caller: Caller, known: Mapping[str, DeviceRecord], *, now_s: int, ahead_s: int, back_s: int
    ) -> tuple[Batch, Bools]:
        """Return every row as numbers, and which of them are good."""
        device_rows, rated_kw = self._devices(caller, known)
        times_s = self._times(now_s, ahead_s, back_s)
        values = {"power_kw": self._power(rated_kw)}
        values |= {name: self._sensor(name) for name in SENSOR_RANGES if name in self._fields}
        if "blocked" in self._fields:
            values["blocked"] = self._blocked()
        is_good = np.ones(len(self._rows), bool)
        is_good[list(self.faults)] = False
        return Batch(device_rows, times_s, values), is_good

    def _reject(self, index: int, reason: str) -> None:
        self.faults.setdefault(index, reason)

    def _column(self, name: str) -> list[Any]:
        return [row.get(name) for row in self._rows]

    def _devices(self, caller: Caller, known: Mapping[str, DeviceRecord]) -> tuple[Ints, Floats]:
        usable = {
            device_id: record
            for device_id, record in known.items()
            if record.retired_s is None and caller.reaches_device(device_id, record.pool_id)
        }
        records = [usable.get(device_id) for device_id in self.device_ids]
        device_rows = np.array([record.row_id if record else -1 for record in records], np.int64)
        for index in np.flatnonzero(device_rows < 0).tolist():
            device_id = self.device_ids[index]
            record = known.get(device_id)
            if not caller.reaches_device(device_id, record.pool_id if record else None):
                cause = "is an unknown device, or outside this key's scope"
            else:
                cause = "is retired" if record else "is an unknown device"
            self._reject(index, f"device: {shown(device_id)} {cause}")
        return device_rows, np.array([record.rated_kw if record else np.nan for record in records])

    def _times(self, now_s: int, ahead_s: int, back_s: int) -> Ints:
        def read(text: object) -> int | str:
            try:
                time_s = parse_time_s(text, "time")
            except InvalidInputError as error:
                return "time: is required" if text is None else str(error)
            if time_s > now_s + ahead_s:
                lead = f"more than {ahead_s // MINUTE_S} minutes ahead of {format_time(now_s)}"
                return f"time: {shown(text)} is in the future, {lead}"
            if time_s < now_s - back_s:
                return f"time: {shown(text)} is too old; is the gateway's clock set?"
            return time_s

        texts = self._column("time")
        # A bulk report repeats a few times many times over.
        outcomes = {text: read(text) for text in {text for text in texts if isinstance(text, str)}}
        times_s = [outcomes[text] if isinstance(text, str) else read(text) for text in texts]
        for index, outcome in enumerate(times_s):
            if isinstance(outcome, str):
                self._reject(index, outcome)
                times_s[index] = now_s
        return np.array(times_s, np.int64)

    def _numbers(self, name: str) -> Floats:
        """Return a column with NaN where it was not sent. A row that sent no real number is rejected."""
        sent = self._column(name)
        try:
            values = np.array(sent, np.float64) if set(map(type, sent)) <= _NUMBER_TYPES else None
        except OverflowError:
            values = None
        if values is None:
            values = np.array([_as_number(value) for value in sent], np.float64)
        for index in np.flatnonzero(~np.isfinite(values)).tolist():
            if (value := sent[index]) is not None:
                what = "NaN" if value != value else shown(value)
                self._reject(index, f"{name}: {what} is not a finite number")
        for index in np.flatnonzero(np.isin(values, limits.no_value_codes(name))).tolist():
            self._reject(index, f"{name}: {fault_of(name, values[index], Range(-np.inf, np.inf))}")
        return values

    def _power(self, rated_kw: Floats) -> Floats:
        power_kw = self._numbers("power_kw")
        for index in np.flatnonzero(np.isnan(power_kw)).tolist():
            self._reject(index, "power_kw: is required")
        for index in np.flatnonzero(power_kw < 0).tolist():
            self._reject(index, f"power_kw: {power_kw[index]:g} is negative, and consumption is positive")
        for index in np.flatnonzero(power_kw > rated_kw * OVERLOAD_FACTOR + IMMERSION_HEATER_KW).tolist():
            cause = f"is far above the device's rated_kw of {rated_kw[index]:g}; it looks like watts, not kW"
            self._reject(index, f"power_kw: {power_kw[index]:g} {cause}")
        return power_kw

    def _sensor(self, name: str) -> Floats:
        values, allowed = self._numbers(name), SENSOR_RANGES[name]
        for index in np.flatnonzero((values < allowed.low) | (values > allowed.high)).tolist():
            self._reject(index, f"{name}: {fault_of(name, values[index], allowed)}")
        return values

    def _blocked(self) -> Floats:
        sent = self._column("blocked")
        for index, value in enumerate(sent):
            if value not in (None, False, True):
                self._reject(index, f"blocked: {shown(value)} is neither true nor false")
                sent[index] = None
        return np.array(sent, np.float64)


def _as_number(value: Any) -> float:
    try:
        return float(value) if type(value) in (float, int) else np.nan
    except OverflowError:
        return np.nan
