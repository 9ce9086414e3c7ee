"""From readings to each device's latest state and the pool's roll-up."""

from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.core.arrays import Floats, Ints
from app.core.devices import SPOILT_C, Devices, Readings
from app.core.kernels import inlined, kernel
from app.core.limits import LONGEST_COUNTED_GAP_S
from app.core.memory import Memory
from app.core.rollup import Channel, Rollup
from app.core.stored_memory import Migration
from app.core.timegrid import DAY_S, HOUR_S, QUARTER_S, SLOT_S, ceil_s, floor_s
from app.dispatch import counters, metering
from app.dispatch.counters import COUNTER, Counter, Counters
from app.dispatch.latest import (
    HEARD,
    INDOOR,
    LONGEST_PERIOD_S,
    METER,
    TANK,
    Latest,
    learn_pace,
    new_latest,
    patience_s,
)
from app.dispatch.metering import Sums, add_power, overlap_h

_CHANNELS = len(Channel)
TANK_RISING_K = 0.4  # between two readings; more than a sensor's noise
OPTIONAL_KEYS = ("counter",)
_USED = "counter.used"  # set by the first total; until then no counters are stored
_NO_ENTRIES = np.empty(0, counters.ENTRY)


class Metered(NamedTuple):
    """The readings that give a power, in time order, with the temperatures that held at their ends."""

    device: Ints
    time_s: Ints
    period_s: Ints
    power_kw: Floats
    error_kw: Floats  # how far a counter's steps may have moved the power
    indoor_c: Floats
    tank_c: Floats

    @property
    def with_tank(self) -> tuple[Ints, Ints, Ints, Floats, Floats]:
        return self.device, self.time_s, self.period_s, self.power_kw, self.tank_c


def with_latest(memory: Memory, count: int) -> Memory:
    """Add the arrays that `take_in` keeps. A kind's `Layout` lists `OPTIONAL_KEYS` for them."""
    as_bytes = counters.new_counters(count).view(np.uint8).reshape(count, COUNTER.itemsize)
    memory.devices.update(new_latest(count), counter=as_bytes)
    memory.pool[_USED] = np.zeros((), np.bool_)
    return memory


def _part_the_sensors(stored: Memory) -> None:
    """Every reading had a power."""
    arrays = stored.devices
    if {"heard_s", "tank_s", "tank_c"} <= arrays.keys():
        heard_s = arrays["heard_s"]
        arrays.update(meter_s=heard_s, power_s=heard_s, power_from_s=heard_s - SLOT_S)
        arrays["metered_tank_c"] = np.where(arrays["tank_s"] == heard_s, arrays["tank_c"], np.nan)


OWN_PACES = Migration(added=("gap_slots", "pace_slots", _USED), convert=_part_the_sensors)


def in_time_order(readings: Readings) -> Readings:
    """Sort by time and device, so that sums do not depend on the order of arrival. Merge rows of a second."""
    key = (readings.time_s << 24) + readings.device
    if (key[1:] > key[:-1]).all():
        return readings
    order = np.argsort(key, kind="stable")
    readings, is_first = readings.take(order), np.diff(key[order], prepend=-1) != 0
    if is_first.all():
        return readings
    merged, place = readings.take(is_first), np.cumsum(is_first) - 1
    for column in fields(Readings)[2:]:
        values = getattr(readings, column.name)
        sent = np.flatnonzero(~np.isnan(values))[::-1]  # the first is written last
        getattr(merged, column.name)[place[sent]] = values[sent]
    return merged


def take_in(memory: Memory, devices: Devices, readings: Readings) -> tuple[Rollup, Metered]:
    """Update the memory from sorted readings. Return their sums, which span the powers, and those powers."""
    latest, own = memory.view(Latest), memory.devices["counter"].view(COUNTER)[:, 0]
    first_s, last_s, entries = (
        int(readings.time_s[0]) - 2 * LONGEST_PERIOD_S,
        readings.time_s[-1],
        _NO_ENTRIES,
    )
    if not np.isnan(readings.energy_kwh).all():
        memory.pool[_USED][...] = True
        entries = counters.follow(
            own, devices.rated_kw, readings.device, readings.time_s, readings.energy_kwh
        )
    if has_counters := bool(memory.pool[_USED]):
        first_s, last_s = _reach_s(own, readings.device, entries, first_s, last_s)
    start_s = floor_s(first_s, QUARTER_S)
    sums = Sums(start_s, np.zeros(((ceil_s(int(last_s), QUARTER_S) - start_s) // QUARTER_S, _CHANNELS)))
    count = len(readings)
    metered = Metered(*np.empty((3, count), np.int64), *np.empty((4, count)))
    indoor_c = np.where(readings.indoor_c == SPOILT_C, np.nan, readings.indoor_c)
    values = readings.power_kw, readings.energy_kwh, indoor_c, readings.tank_c
    counting = own, entries, has_counters
    count, metered_from_s = _take_in(
        latest,
        counting,
        devices.rated_kw,
        devices.target_c,
        readings.device,
        readings.time_s,
        values,
        sums,
        metered,
    )
    metered = Metered._make(column[:count] for column in metered)
    is_used = np.abs(sums.rows).sum(axis=1)
    if count:
        is_used[(np.array([metered_from_s, metered.time_s[-1] - 1]) - start_s) // QUARTER_S] = 1.0
    if not len(used := np.flatnonzero(is_used)):
        return Rollup(), metered
    return Rollup(start_s + int(used[0]) * QUARTER_S, sums.rows[used[0] : used[-1] + 1]), metered


@kernel
def _reach_s(
    own: Counters, device: Ints, entries: NDArray[Any], first_s: int, last_s: int
) -> tuple[int, int]:
    """Widen a span to the times that these devices' counters may add to."""
    oldest_s = first_s - LONGEST_COUNTED_GAP_S - DAY_S
    for i in device:
        if metering.is_counting(own[i]):
            first_s = min(first_s, max(own[i].balanced_s, oldest_s))
    for entry in entries:
        if not np.isnan(entry.energy_kwh):
            first_s, last_s = min(first_s, entry.from_s - LONGEST_PERIOD_S), max(last_s, entry.to_s)
    return first_s, last_s


@kernel
def _take_in(
    latest: Latest,
    counting: tuple[Counters, NDArray[Any], bool],
    rated_kw: Floats,
    target_c: Floats,
    device: Ints,
    times_s: Ints,
    values: tuple[Floats, Floats, Floats, Floats],
    sums: Sums,
    metered: Metered,
) -> tuple[int, int]:
    """Return how many rows of `metered` are filled, and when the earliest of their periods starts."""
    own, entries, has_counters = counting
    powers_kw, totals_kwh, indoor_c, tank_c = values
    count, entry, metered_from_s = 0, 0, times_s[-1]
    for row in range(len(device)):
        i, time_s, error_kw = device[row], times_s[row], 0.0
        power_kw = 0.0 if powers_kw[row] < 0 else powers_kw[row]  # a meter's offset at standby
        has_total, period_s, tank_before_s = not np.isnan(totals_kwh[row]), 0, latest.power_s[i]
        if time_s > latest.heard_s[i]:
            learn_pace(latest, i, HEARD, latest.heard_s[i], time_s)
            latest.heard_s[i] = time_s
        if time_s > latest.meter_s[i] and (has_total or not np.isnan(power_kw)):
            learn_pace(latest, i, METER, latest.meter_s[i], time_s)
            latest.meter_s[i] = time_s

        if not np.isnan(power_kw):
            is_counted = has_counters and own[i].counted_from_s > 0
            is_counted = is_counted and (metering.is_counting(own[i]) or time_s <= own[i].counted_s)
            period_s = _period_s(latest, i, time_s, sums, 0.0 if is_counted else rated_kw[i])
            if is_counted:
                span_s = time_s - period_s, time_s
                metering.count_power(own[i], sums, span_s, power_kw, rated_kw[i], has_total)
            else:
                add_power(sums, time_s - period_s, time_s, power_kw, rated_kw[i])
            _keep_power(latest, i, time_s, period_s, power_kw)
        if has_total:
            first = entry
            while entry < len(entries) and entries[entry].row == row:
                entry += 1
            if _take_total(latest, i, own[i], entries[first:entry], time_s, sums, rated_kw[i]):
                power_kw, period_s = latest.power_kw[i], latest.period_s[i]
                error_kw = own[i].step_kwh * HOUR_S / period_s

        if not np.isnan(indoor_c[row]):
            _take_indoor(latest, i, time_s, period_s, indoor_c[row], target_c[i], sums)
        if time_s > latest.tank_s[i] and not np.isnan(tank_c[row]):
            learn_pace(latest, i, TANK, latest.tank_s[i], time_s)
            latest.tank_s[i], latest.tank_c[i] = time_s, tank_c[row]

        if period_s:
            metered.device[count], metered.time_s[count], metered.period_s[count] = i, time_s, period_s
            metered.power_kw[count], metered.error_kw[count] = power_kw, error_kw
            held = time_s - latest.indoor_s[i], latest.pace_slots[i, INDOOR], latest.indoor_c[i]
            metered.indoor_c[count] = _or_held_c(indoor_c[row], held, period_s)
            held = time_s - latest.tank_s[i], latest.pace_slots[i, TANK], latest.tank_c[i]
            metered.tank_c[count] = _or_held_c(tank_c[row], held, period_s)
            if time_s > tank_before_s:
                if metered.tank_c[count] - latest.metered_tank_c[i] > TANK_RISING_K:
                    _add_rate(sums, Channel.TANK_KWH.value, time_s - period_s, time_s, power_kw)
                latest.metered_tank_c[i] = metered.tank_c[count]
            count, metered_from_s = count + 1, min(metered_from_s, time_s - period_s)
    return count, metered_from_s


@inlined
def _period_s(latest: Latest, i: int, time_s: int, sums: Sums, rated_kw: float) -> int:
    """Return the period that a power covers. `rated_kw` is 0 if a counter accounts for the energy."""
    newest = time_s > latest.power_s[i]
    before_s = latest.power_s[i] if newest else latest.taken_s[i]
    gap_s = time_s - before_s if 0 < time_s - before_s <= LONGEST_PERIOD_S else 0
    usual_s = (latest.gap_s[i] if newest else latest.period_s[i]) or SLOT_S
    # A gap much longer than the one before it means a lost reading, not a longer period.
    regular = gap_s > 0 and (latest.gap_s[i] == 0 or gap_s <= max(1.5 * usual_s, SLOT_S))
    if newest and latest.gap_s[i] == 0 and gap_s > SLOT_S and rated_kw > 0 and latest.taken_s[i] > 0:
        # Only now do we learn that its first reading covered more than five minutes.
        add_power(sums, before_s - gap_s, before_s - SLOT_S, latest.power_kw[i], rated_kw)
    latest.taken_s[i] = time_s
    if newest:
        latest.gap_s[i] = gap_s or latest.gap_s[i]
    return int(gap_s if regular else latest.period_s[i] or SLOT_S)


@inlined
def _keep_power(latest: Latest, i: int, time_s: int, period_s: int, power_kw: float) -> None:
    if time_s > latest.power_s[i]:
        latest.power_s[i], latest.period_s[i], latest.power_kw[i] = time_s, period_s, power_kw
        # Two five-minute periods may be a lost reading and one period.
        latest.power_from_s[i] = time_s - (period_s if latest.pace_slots[i, METER] > 2 else SLOT_S)


@kernel
def _take_total(
    latest: Latest, i: int, counter: Counter, entries: NDArray[Any], time_s: int, sums: Sums, rated_kw: float
) -> bool:
    """Count a total's entries, and tell whether they give the device a new power that can be learned from."""
    if not metering.is_counting(counter):
        metering.begin(counter, time_s, latest.power_s[i], latest.power_kw[i], rated_kw)
        return False
    to_s = 0
    for entry in entries:
        metering.count_entry(counter, sums, entry, latest.power_kw[i], rated_kw)
        if entry.kind == counters.NEW:
            to_s = entry.to_s
            counter.pending_kwh += entry.energy_kwh
            if np.isnan(entry.energy_kwh) or not metering.gives_power(counter, to_s):
                counter.pending_s, counter.pending_kwh = to_s, 0.0
    if to_s <= max(counter.pending_s, latest.power_s[i]):
        return False
    period_s = to_s - counter.pending_s
    power_kw = metering.smoothed_kw(counter, period_s, latest.power_kw[i], rated_kw)
    if np.isnan(power_kw):
        return False
    _keep_power(latest, i, to_s, min(period_s, LONGEST_PERIOD_S), power_kw)
    counter.pending_s, latest.power_from_s[i] = to_s, to_s - period_s
    return bool(period_s <= LONGEST_PERIOD_S)  # a mean over an outage says little of any command


@inlined
def _take_indoor(
    latest: Latest, i: int, time_s: int, period_s: int, indoor_c: float, target_c: float, sums: Sums
) -> None:
    """`period_s` is that of the power in the same row, or 0."""
    gap_s = time_s - latest.indoor_s[i]
    held_s = period_s or max(latest.pace_slots[i, INDOOR], 1) * SLOT_S
    held_s = min(held_s, gap_s) if gap_s > 0 else held_s
    _add_rate(sums, Channel.INDOOR_H.value, time_s - held_s, time_s, 1.0)
    _add_rate(sums, Channel.INDOOR_KH.value, time_s - held_s, time_s, indoor_c - target_c)
    if gap_s > 0:
        elapsed_h = gap_s / HOUR_S
        slope_k_h = (indoor_c - latest.indoor_c[i]) / elapsed_h if elapsed_h <= 1 else 0.0
        latest.trend_k_h[i] += (slope_k_h - latest.trend_k_h[i]) * min(3 * elapsed_h, 1.0)
        if indoor_c != latest.indoor_c[i]:
            latest.indoor_moved_s[i] = time_s
        learn_pace(latest, i, INDOOR, latest.indoor_s[i], time_s)
        latest.indoor_s[i], latest.indoor_c[i] = time_s, indoor_c


@inlined
def _or_held_c(sent_c: float, held: tuple[int, int, float], period_s: int) -> float:
    """Return a row's own temperature, or else the sensor's latest if that is recent."""
    age_s, pace_slots, held_c = held
    return held_c if np.isnan(sent_c) and 0 <= age_s <= patience_s(pace_slots, period_s) else sent_c


@inlined
def _add_rate(sums: Sums, channel: int, start_s: int, end_s: int, rate: float) -> None:
    for quarter in range((start_s - sums.start_s) // QUARTER_S, len(sums.rows)):
        hours = overlap_h(sums.start_s + quarter * QUARTER_S, start_s, end_s)
        if hours <= 0:
            break
        sums.rows[quarter, channel] += hours * rate
