"""Turns a gateway's report into checked columns."""

from collections.abc import Sequence
from itertools import repeat
from typing import Any

import numpy as np
from sqlalchemy import Connection

from app.core.arrays import Floats, Ints
from app.core.errors import InvalidInputError
from app.service.access.callers import Caller
from app.service.gateways.row_checks import SENSOR_RANGES, RowChecks, Window
from app.service.runtime.values import parse_time_s, shown
from app.store.device_cache import Places
from app.store.measurements import Batch

KNOWN_FIELDS = frozenset({"device", "time", "power_kw", "blocked", *SENSOR_RANGES})

_NUMBER_TYPES = {float, int, type(None)}


class Report:
    """Rows as they were sent. `checks` gathers why each bad one is rejected."""

    def __init__(self, rows: Sequence[Any]) -> None:
        self.checks = RowChecks(np.ones(len(rows), bool), {})
        # Each loop over rows runs only if a quick look at the whole column finds a fault.
        for index, row in enumerate(rows if set(map(type, rows)) - {dict} else ()):
            if not isinstance(row, dict):
                self._reject(index, f"the row must be an object, not {shown(row)}")
        self._rows = [row if isinstance(row, dict) else {} for row in rows] if self.checks.faults else rows
        self._fields: set[str] = set().union(*self._rows)
        self.device_ids: list[str] = self._column("device")
        for index, device_id in enumerate(() if _are_ids(self.device_ids) else self.device_ids):
            if not isinstance(device_id, str) or "\0" in device_id:
                cause = "is required" if device_id is None else f"{shown(device_id)} is not a device's id"
                self._reject(index, f"device: {cause}")
                self.device_ids[index] = ""

    @property
    def unknown_fields(self) -> set[str]:
        return self._fields - KNOWN_FIELDS

    def good_rows(self, db: Connection, caller: Caller, window: Window) -> tuple[Batch, Places]:
        checks = self.checks
        places = checks.devices(db, caller, self.device_ids, slice(None))
        times_s = self._times(window.now_s)
        checks.times(times_s, window, lambda index: self._rows[index]["time"])
        values = {"power_kw": self._numbers("power_kw")}
        checks.power(values["power_kw"], places.rated_kw)
        for name in SENSOR_RANGES:
            if name in self._fields:
                values[name] = self._numbers(name)
                checks.sensor(name, values[name])
        if "blocked" in self._fields:
            values["blocked"] = self._blocked()
        checks.rolled_up(db, places.device_row, times_s, window.now_s)
        return Batch(places.device_row, times_s, values).take(checks.is_good), places

    def _reject(self, index: int, reason: str) -> None:
        self.checks.faults.setdefault(index, reason)
        self.checks.is_good[index] = False

    def _column(self, name: str) -> list[Any]:
        return list(map(dict.get, self._rows, repeat(name)))

    def _times(self, now_s: int) -> Ints:
        def read(text: object) -> int | str:
            try:
                return parse_time_s(text, "time")
            except InvalidInputError as error:
                return "time: is required" if text is None else str(error)

        texts = self._column("time")
        # A bulk report has few distinct times, so each is parsed once.
        are_texts = set(map(type, texts)) <= {str}
        distinct = set(texts) if are_texts else {text for text in texts if isinstance(text, str)}
        outcomes = {text: read(text) for text in distinct}
        if are_texts and str not in set(map(type, outcomes.values())):
            return np.fromiter(map(outcomes.__getitem__, texts), np.int64, len(texts))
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
        unknown = np.flatnonzero(~np.isfinite(values))
        for index in unknown.tolist() if len(unknown) and len(unknown) > sent.count(None) else ():
            if (value := sent[index]) is not None:
                what = "NaN" if value != value else shown(value)
                self._reject(index, f"{name}: {what} is not a finite number")
        return values

    def _blocked(self) -> Floats:
        sent = self._column("blocked")
        for index, value in enumerate(sent if set(map(type, sent)) - {bool, type(None)} else ()):
            if value not in (None, False, True):
                self._reject(index, f"blocked: {shown(value)} is neither true nor false")
                sent[index] = None
        return np.array(sent, np.float64)


def _are_ids(values: list[Any]) -> bool:
    try:
        return "\0" not in "".join(values)
    except TypeError:
        return False


def _as_number(value: Any) -> float:
    try:
        return float(value) if type(value) in (float, int) else np.nan
    except OverflowError:
        return np.nan
