"""The checks of a reading, however it was sent. A bad value is dropped, and a bad row is rejected alone."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from app.core import limits
from app.core.arrays import Bools, Floats, Ints
from app.core.limits import IMMERSION_HEATER_KW, LEAST_POWER_KW, OVERLOAD_FACTOR, TOTAL_KWH, Range
from app.core.timegrid import DAY_S, MINUTE_S, format_time
from app.service.access.callers import Caller
from app.service.runtime.config import LEAST_MEASUREMENT_DAYS
from app.service.runtime.values import fault_of, shown
from app.store import device_cache, devices, retention
from app.store.device_cache import Places

NAMED_DROPS = 1000  # of each kind of bad value; a report can hold millions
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
_RANGES = {"power_kw": Range(-np.inf, np.inf), "energy_kwh": TOTAL_KWH, **SENSOR_RANGES}


def looks_like_watts(power_kw: Floats, rated_kw: Floats) -> Bools:
    is_code = np.isin(power_kw, limits.NO_VALUE_CODES)
    return (power_kw > rated_kw * OVERLOAD_FACTOR + IMMERSION_HEATER_KW) & ~is_code


class Window(NamedTuple):
    """The times that a reading may have."""

    now_s: int
    ahead_s: int
    back_s: int


@dataclass
class RowChecks:
    """`faults` holds why rows were rejected, and `bad_fields` why values were dropped, by index.

    Of each kind of fault, the first `most_named` are held. A reason begins with its field's name.
    """

    is_good: Bools
    faults: dict[int, str]
    most_named: int | None = None
    bad_fields: dict[int, list[str]] = field(default_factory=dict)
    out_of_range: dict[str, Ints] = field(default_factory=dict)  # the rows, by field; fault codes too
    _bad_rows: list[Ints] = field(default_factory=list)  # of each kind of bad value

    @property
    def dropped(self) -> list[tuple[int, str]]:
        """The bad values of the rows that are kept."""
        kept = sorted(index for index in self.bad_fields if self.is_good[index])
        return [(index, reason) for index in kept for reason in self.bad_fields[index]]

    @property
    def dropped_count(self) -> int:
        return sum(int(self.is_good[rows].sum()) for rows in self._bad_rows)

    def drop(self, is_bad: Bools, reason: Callable[[int], str]) -> None:
        """Note bad values. The caller leaves NaN in their place."""
        if len(rows := np.flatnonzero(is_bad & self.is_good)):
            self._bad_rows.append(rows)
            for index in rows[: self.most_named or NAMED_DROPS].tolist():
                self.bad_fields.setdefault(index, []).append(reason(index))

    def reject(self, is_bad: Bools, reason: Callable[[int], str]) -> None:
        for index in np.flatnonzero(is_bad & self.is_good)[: self.most_named].tolist():
            self.faults[index] = reason(index)
        self.is_good &= ~is_bad

    def devices(self, db: Connection, caller: Caller, ids: Sequence[str], position: Ints | slice) -> Places:
        """Return each row's device. A row's id is at its `position` in `ids`."""
        found = device_cache.look_up(db, ids)
        in_scope = [caller.pools is None or pool_id in caller.pools for pool_id in found.pool_ids]
        is_usable = np.array([*in_scope, False])[found.pool]
        if caller.devices is not None:
            is_usable &= np.fromiter(map(caller.devices.__contains__, ids), bool, len(ids))
        if not is_usable.all():
            known = devices.find_all(db, set(compress(ids, (~is_usable).tolist())))
            id_at = np.arange(len(ids))[position]

            def reason(index: int) -> str:
                record = known.get(device_id := ids[id_at[index]])
                if not caller.reaches_device(device_id, record.pool_id if record else None):
                    return f"device: {shown(device_id)} is an unknown device, or outside this key's scope"
                is_retired = record and record.retired_s is not None
                return f"device: {shown(device_id)} {'is retired' if is_retired else 'is an unknown device'}"

            self.reject(~is_usable[position], reason)
        return Places(
            found.device_row[position], found.rated_kw[position], found.pool[position], found.pool_ids
        )

    def rolled_up(self, db: Connection, device_rows: Ints, times_s: Ints, now_s: int) -> None:
        """Reject readings from days that were dropped: a repeat would go unnoticed, and count twice."""
        # A day's margin, for a roll-up that begins later than this request.
        is_bad = self.is_good & (times_s < now_s - (LEAST_MEASUREMENT_DAYS - 1) * DAY_S)
        if is_bad.any():
            is_bad[is_bad] = retention.is_rolled_up(db, device_rows[is_bad], times_s[is_bad])
            cause = "is on a day whose readings from this device have been rolled up and dropped"
            self.reject(is_bad, lambda index: f"time: {format_time(times_s[index])} {cause}")

    def times(self, times_s: Ints, window: Window, as_sent: Callable[[int], object]) -> None:
        lead = f"more than {window.ahead_s // MINUTE_S} minutes ahead of {format_time(window.now_s)}"
        self.reject(
            times_s > window.now_s + window.ahead_s,
            lambda index: (
                f"time: {shown(as_sent(index))} is in the future, {lead}; is the gateway's clock right?"
            ),
        )
        self.reject(
            times_s < window.now_s - window.back_s,
            lambda index: f"time: {shown(as_sent(index))} is too old; is the gateway's clock set?",
        )

    def values(self, values: Mapping[str, Floats], rated_kw: Floats) -> None:
        """Blank the bad values, and reject the rows that have no other."""
        is_empty = np.ones(len(self.is_good), bool)
        for name, column in values.items():
            if allowed := _RANGES.get(name):
                self._within(name, column, allowed)
            if name == "power_kw":
                self._power(column, rated_kw)
            is_empty &= np.isnan(column)
        had_none = is_empty.copy()
        for rows in self._bad_rows:
            had_none[rows] = False
        self.reject(
            had_none, lambda _: "power_kw: is required, unless the row has energy_kwh or another value"
        )
        self.reject(
            is_empty, lambda index: "; ".join(self.bad_fields.get(index, ["the row has no good value"]))
        )

    def _power(self, power_kw: Floats, rated_kw: Floats) -> None:
        is_negative, is_watts = power_kw < LEAST_POWER_KW, looks_like_watts(power_kw, rated_kw)
        self.drop(
            is_negative,
            lambda index: f"power_kw: {power_kw[index]:g} is negative, and consumption is positive",
        )
        self.drop(
            is_watts,
            lambda index: (
                f"power_kw: {power_kw[index]:g} is far above the device's rated_kw of {rated_kw[index]:g}; "
                "it looks like watts, not kW"
            ),
        )
        power_kw[power_kw < 0] = 0.0
        power_kw[is_negative | is_watts] = np.nan

    def _within(self, name: str, values: Floats, allowed: Range) -> None:
        is_bad = (
            np.isin(values, limits.no_value_codes(name)) | (values < allowed.low) | (values > allowed.high)
        )
        self.drop(is_bad, lambda index: f"{name}: {fault_of(name, values[index], allowed)}")
        values[is_bad], self.out_of_range[name] = np.nan, np.flatnonzero(is_bad)
