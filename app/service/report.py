"""Turns a gateway's report into checked columns."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.errors import InvalidInputError
from app.service.access import Caller
from app.service.row_checks import SENSOR_RANGES, RowChecks, Window
from app.service.values import parse_time_s, shown
from app.store.devices import DeviceRecord
from app.store.measurements import Batch

KNOWN_FIELDS = frozenset({"device", "time", "power_kw", "blocked", *SENSOR_RANGES})

_NUMBER_TYPES = {float, int, type(None)}


class Report:
    """Rows as they were sent. `checks` gathers why each bad one is rejected."""

    def __init__(self, rows: Sequence[Any]) -> None:
        self.checks = RowChecks(np.ones(len(rows), bool), {})
        for index, row in enumerate(rows):
            if not isinstance(row, dict):
                self._reject(index, f"the row must be an object, not {shown(row)}")
        self._rows = [row if isinstance(row, dict) else {} for row in rows] if self.checks.faults else rows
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

    def good_rows(self, caller: Caller, known: Mapping[str, DeviceRecord], window: Window) -> Batch:
        checks = self.checks
        device_rows, rated_kw = checks.devices(caller, known, self.device_ids, np.arange(len(self._rows)))
        times_s = self._times(window.now_s)
        checks.times(times_s, window, lambda index: self._rows[index]["time"])
        values = {"power_kw": self._numbers("power_kw")}
        checks.power(values["power_kw"], rated_kw)
        for name in SENSOR_RANGES:
            if name in self._fields:
                values[name] = self._numbers(name)
                checks.sensor(name, values[name])
        if "blocked" in self._fields:
            values["blocked"] = self._blocked()
        return Batch(device_rows, times_s, values).take(checks.is_good)

    def _reject(self, index: int, reason: str) -> None:
        self.checks.faults.setdefault(index, reason)
        self.checks.is_good[index] = False

    def _column(self, name: str) -> list[Any]:
        return [row.get(name) for row in self._rows]

    def _times(self, now_s: int) -> Ints:
        def read(text: object) -> int | str:
            try:
                return parse_time_s(text, "time")
            except InvalidInputError as error:
                return "time: is required" if text is None else str(error)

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
