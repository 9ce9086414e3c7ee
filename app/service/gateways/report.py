"""Turns a gateway's report into checked columns."""

import re
from collections.abc import Sequence
from itertools import islice, repeat
from typing import Any

import numpy as np
from sqlalchemy import Connection

from app.core.arrays import Floats, Ints
from app.core.devices import SPOILT_C
from app.core.errors import InvalidInputError
from app.service.access.callers import Caller
from app.service.gateways.clocks import Dated
from app.service.gateways.row_checks import RowChecks, Window
from app.service.runtime.values import parse_time_s, shown
from app.store.device_cache import Places
from app.store.measurements import VALUE_NAMES, Batch

KNOWN_FIELDS = frozenset({"device", "time", *VALUE_NAMES})

_ROWS_AT_ONCE = _MOST_UNKNOWN_FIELDS = 1000
_NUMBER_TYPES = {float, int, type(None)}
_NUMERAL = re.compile(r"-?[0-9]+(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?")


class Report:
    """Rows as they were sent. `checks` gathers what is wrong with each."""

    def __init__(self, rows: Sequence[Any]) -> None:
        self.checks = RowChecks(np.ones(len(rows), bool), {})
        # Each loop over rows runs only if a quick look at the whole column finds a fault.
        for index, row in enumerate(rows if set(map(type, rows)) - {dict} else ()):
            if not isinstance(row, dict):
                self._reject(index, f"the row must be an object, not {shown(row)}")
        self._rows = [row if isinstance(row, dict) else {} for row in rows] if self.checks.faults else rows
        self._fields = _fields_in(self._rows)
        self.device_ids: list[str] = self._column("device")
        for index, device_id in enumerate(() if _are_ids(self.device_ids) else self.device_ids):
            if not isinstance(device_id, str) or "\0" in device_id:
                cause = "is required" if device_id is None else f"{shown(device_id)} is not a device's id"
                self._reject(index, f"device: {cause}")
                self.device_ids[index] = ""

    @property
    def unknown_fields(self) -> set[str]:
        return self._fields - KNOWN_FIELDS

    def good_rows(self, db: Connection, caller: Caller, window: Window) -> tuple[Batch, Places, Dated]:
        checks = self.checks
        places = checks.devices(db, caller, self.device_ids, slice(None))
        times_s = self._times(window.now_s)
        dated = Dated(places.device_row, times_s, checks.is_good.copy())
        checks.times(times_s, window, lambda index: self._rows[index]["time"])
        values = {
            name: self._blocked() if name == "blocked" else self._numbers(name)
            for name in VALUE_NAMES
            if name in self._fields
        }
        checks.values(values, places.rated_kw)
        checks.rolled_up(db, places.device_row, times_s, window.now_s)
        return Batch(places.device_row, times_s, values).take(checks.is_good), places, dated

    def spoilt_rooms(self, places: Places, dated: Dated) -> Batch:
        """Return a mark for each kept row whose `indoor_c` was out of range. Call after `good_rows`."""
        rows = self.checks.out_of_range.get("indoor_c", np.empty(0, np.int64))
        rows = rows[self.checks.is_good[rows]]
        return Batch(places.device_row[rows], dated.time_s[rows], {"indoor_c": np.full(len(rows), SPOILT_C)})

    def _reject(self, index: int, reason: str) -> None:
        self.checks.faults.setdefault(index, reason)
        self.checks.is_good[index] = False

    def _column(self, name: str) -> list[Any]:
        return list(map(dict.get, self._rows, repeat(name)))

    def _times(self, now_s: int) -> Ints:
        def read(text: object) -> int | str:
            try:
                return parse_time_s(text, "time", any_year=True)  # 1970 is a wrong clock, and not bad text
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
        """Return a column with NaN where it was not sent. What is no real number is dropped."""
        sent = self._column(name)
        try:
            values = np.array(sent, np.float64) if set(map(type, sent)) <= _NUMBER_TYPES else None
        except OverflowError:
            values = None
        if values is None:
            values = np.array([_as_number(value) for value in sent], np.float64)
        is_unknown = ~np.isfinite(values)
        if is_unknown.any() and is_unknown.sum() > sent.count(None):
            values[is_unknown] = np.nan
            self.checks.drop(
                is_unknown & np.array([value is not None for value in sent]),
                lambda at: f"{name}: {_why_no_number(sent[at])}",
            )
        return values

    def _blocked(self) -> Floats:
        sent = self._column("blocked")
        if set(map(type, sent)) <= {bool, type(None)}:
            return np.array(sent, np.float64)
        is_bad = np.array([value not in (None, False, True) for value in sent])
        self.checks.drop(is_bad, lambda index: f"blocked: {shown(sent[index])} is neither true nor false")
        return np.array([None if bad else value for bad, value in zip(is_bad, sent, strict=True)], np.float64)


def _fields_in(rows: Sequence[dict[str, Any]]) -> set[str]:
    """Return the known fields that the rows have, and the first of the unknown ones."""
    fields: set[str] = set()
    for first in range(0, len(rows), _ROWS_AT_ONCE):
        found = set().union(*rows[first : first + _ROWS_AT_ONCE])
        fields.update(found & KNOWN_FIELDS, islice(found, max(_MOST_UNKNOWN_FIELDS - len(fields), 0)))
    return fields


def _are_ids(values: list[Any]) -> bool:
    try:
        return "\0" not in "".join(values)
    except TypeError:
        return False


def _why_no_number(value: Any) -> str:
    if isinstance(value, str) and _NUMERAL.fullmatch(value.strip()):
        return f"{shown(value)} is text, since it is in quotes; send the number without them"
    return f"{'NaN' if value != value else shown(value)} is not a finite number"


def _as_number(value: Any) -> float:
    try:
        return float(value) if type(value) in (float, int) else np.nan
    except OverflowError:
        return np.nan
