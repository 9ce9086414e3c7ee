"""What the readings tell the rooms' estimates, and what the estimates give the roll-up in their place."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.devices import Readings
from app.core.kernels import allocating_kernel, inlined, kernel
from app.core.memory import Arrays, Memory
from app.core.pool import Pool
from app.core.rollup import Channel, Rollup
from app.core.timegrid import HOUR_S, QUARTER_S, SLOT_S
from app.dispatch.metering import overlap_h
from app.dispatch.telemetry import TANK_RISING_K, Metered
from app.kinds.relay.power_estimate import DEVICE_SLOTS, POOL_SLOTS, Estimates
from app.kinds.relay.rooms.homes import UNSURE_K, Homes, begin_unknown, homes_of
from app.kinds.relay.rooms.thermostats import LEAST_HEADROOM_K, Thermostats
from app.learning.rooms import model, thermometers
from app.learning.rooms.model import Climate, Rooms
from app.learning.rooms.thermometers import LATEST_S, NONE, TRUSTED, Thermometers

# The plan takes some rooms to be colder than they seem, by amounts that were tuned on back-tests.
_UNMEASURED_RESERVE = 0.35  # deviations, for a room with no thermometer
_HELD_BACK_RESERVE_K = 0.17  # for a home that stores no heat, and so can never make up for a block
_MOST_RUNNING_SHARE = 1.25  # power beyond this share of the compressor's is taken for an immersion heater's


class Bookings(NamedTuple):
    """What each meter has shown, and the room's model has yet to take in."""

    unbooked_kwh: Floats  # beyond the power that was expected
    tank_kwh: Floats  # the part of all its energy that went to hot water
    booked_tank_c: Floats


def new_bookings(count: int) -> Arrays:
    arrays: Arrays = {name: np.zeros(count, np.float32) for name in Bookings._fields}
    return arrays | {"booked_tank_c": np.full(count, np.nan, np.float32)}


def read(pool: Pool, memory: Memory, readings: Readings) -> Readings:
    """Take in time-ordered temperatures. Return the readings without those of doubted thermometers."""
    climate = model.climate_at(memory.pool, int(readings.time_s[-1]))
    columns = readings.device, readings.time_s, readings.indoor_c
    has_weather = bool(memory.pool["climate_s"])
    indoor_c = _read(
        memory.view(Rooms), memory.view(Thermometers), homes_of(pool), climate, has_weather, *columns
    )
    return replace(readings, indoor_c=indoor_c)


def with_estimates(memory: Memory, readings: Readings) -> Readings:
    """Give each recent reading the room's estimate, unless it has a current temperature of its own."""
    columns = readings.device, readings.time_s, readings.indoor_c
    return replace(readings, indoor_c=estimates_c(memory.view(Rooms), memory.view(Thermometers), *columns))


def meter(pool: Pool, memory: Memory, metered: Metered, rollup: Rollup) -> None:
    """Book each pump's energy, and put the rooms' estimates into `rollup` in place of the readings."""
    rooms, own, thermostats = memory.view(Rooms), memory.view(Thermometers), memory.view(Thermostats)
    _book(memory.view(Estimates), memory.view(Bookings), metered)
    room_c = estimates_c(rooms, own, metered.device, metered.time_s, metered.indoor_c)
    rollup.sums[:, Channel.INDOOR_H : Channel.INDOOR_KH + 1] = 0.0
    _roll_up(rooms, own, thermostats, homes_of(pool), metered, room_c, rollup.sums, rollup.start_s)


@allocating_kernel
def _read(
    rooms: Rooms,
    own: Thermometers,
    homes: Homes,
    climate: Climate,
    has_weather: bool,
    device: Ints,
    time_s: Ints,
    indoor_c: Floats,
) -> Floats:
    used_c = indoor_c.copy()
    for row in range(len(device)):
        i = device[row]
        if np.isnan(indoor_c[row]):
            continue
        begin_unknown(rooms, homes, i, climate, time_s[row])
        if own.standing[i] == NONE:
            if not has_weather and indoor_c[row] > homes.set_point_c[i] + 0.5:
                continue  # only the weather can tell a summer's day from a fault
            usual_c = homes.target_c[i], homes.set_point_c[i]
            thermometers.begin(own, rooms, i, climate, time_s[row], indoor_c[row], usual_c)
        elif time_s[row] > own.read_s[i]:
            thermometers.take(own, rooms, i, climate, time_s[row], indoor_c[row])
        if own.standing[i] != TRUSTED and indoor_c[row] >= homes.min_c[i]:
            used_c[row] = np.nan
    return used_c


@allocating_kernel
def estimates_c(rooms: Rooms, own: Thermometers, device: Ints, time_s: Ints, indoor_c: Floats) -> Floats:
    room_c = indoor_c.copy()
    for row in range(len(device)):
        i = device[row]
        has_own = not np.isnan(room_c[row]) and thermometers.is_current(own, i, time_s[row])
        is_known = own.standing[i] == TRUSTED or model.lasting_deviation_k(rooms, i) < 1.5 * UNSURE_K
        if is_known and not has_own and abs(time_s[row] - rooms.room_s[i]) <= LATEST_S:
            room_c[row] = thermometers.believed_c(rooms, own, i)
    return room_c


@kernel
def _roll_up(
    rooms: Rooms,
    own: Thermometers,
    thermostats: Thermostats,
    homes: Homes,
    metered: Metered,
    room_c: Floats,
    sums: Floats,
    sums_start_s: int,
) -> None:
    for row, i in enumerate(metered.device):
        warmth_k, end_s = room_c[row] - homes.target_c[i], metered.time_s[row]
        if np.isnan(warmth_k):
            continue
        if homes.set_point_c[i] - homes.target_c[i] <= LEAST_HEADROOM_K:
            # Its comfort is what its own thermostat gives, whatever the thermometer calls that.
            reserve_k = _HELD_BACK_RESERVE_K if own.standing[i] == TRUSTED else 0.0
            warmth_k -= thermostats.thermostat_offset_k[i] + reserve_k
        elif own.standing[i] != TRUSTED:
            warmth_k -= _UNMEASURED_RESERVE * min(model.deviation_k(rooms, i), UNSURE_K)
        start_s = end_s - metered.period_s[row]
        for quarter in range(
            (start_s - sums_start_s) // QUARTER_S, (end_s - 1 - sums_start_s) // QUARTER_S + 1
        ):
            hours = overlap_h(sums_start_s + quarter * QUARTER_S, start_s, end_s)
            sums[quarter, Channel.INDOOR_H.value] += hours
            sums[quarter, Channel.INDOOR_KH.value] += hours * warmth_k


@kernel
def _book(estimates: Estimates, bookings: Bookings, metered: Metered) -> None:
    """Note by how much each pump's energy differed from what its room's estimate took it to be."""
    newest_slot = 0
    for slot in estimates.estimated_slot:
        newest_slot = max(newest_slot, slot)
    for row, i in enumerate(metered.device):
        end_s = metered.time_s[row]
        start_s, is_recent = end_s - metered.period_s[row], end_s // SLOT_S > newest_slot - DEVICE_SLOTS
        if is_recent:
            # A legionella cycle would otherwise pass for two kelvin in the room.
            heats_tank = metered.tank_c[row] - bookings.booked_tank_c[i] > TANK_RISING_K
            heating_kw = 0.0 if heats_tank else _MOST_RUNNING_SHARE * estimates.running_kw[i]
            bookings.tank_kwh[i] += (
                max(metered.power_kw[row] - heating_kw, 0.0) * metered.period_s[row] / HOUR_S
            )
            bookings.booked_tank_c[i] = metered.tank_c[row]
        for slot in range(max(start_s // SLOT_S, newest_slot - DEVICE_SLOTS + 1), (end_s - 1) // SLOT_S + 1):
            hours = (min(end_s, (slot + 1) * SLOT_S) - max(start_s, slot * SLOT_S)) / HOUR_S
            bookings.unbooked_kwh[i] += hours * (metered.power_kw[row] - expected_kw(estimates, i, slot))


@inlined
def expected_kw(estimates: Estimates, i: int, slot: int) -> float:
    is_kept = estimates.estimated_slot[slot % POOL_SLOTS] == slot
    return float(estimates.expected_kw[i, slot % DEVICE_SLOTS] if is_kept else estimates.usual_kw[i])
