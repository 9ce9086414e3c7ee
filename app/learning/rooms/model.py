"""Each room's temperature and its uncertainty, carried forward by a model that the home learns as it goes.

The model is the pool's (Biegel et al. 2013, eq. 5), for one house:

    dT/dt = rate (unheated + gains + R heat - T) + lead d(lagged heat)/dt

An extended Kalman filter holds T with the four parameters. A new home starts from the pool's model. The
priors and drifts were tuned on back-tests of the simulated fleet, and checked on the plant in tests/outside.
"""

import math
from typing import NamedTuple

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.kernels import inlined
from app.core.memory import Arrays
from app.core.timegrid import QUARTER_S
from app.learning.cycles import kalman

# The filter's states: °C, 1/h, K for each share of the rated power, K, and K for each share again.
ROOM, RATE, RESISTANCE, GAINS, LEAD = range(5)
_ROOM_ONLY = (1.0, 0.0, 0.0, 0.0, 0.0)
_LAG_H = 1.0  # a room runs ahead of its walls, or behind a heated floor, for about this long
_SLOWEST_PER_H, _FASTEST_PER_H = 1 / 200, 1 / 8
_LEAST_RESISTANCE_K, _MOST_RESISTANCE_K = 12.0, 250.0
_MOST_GAINS_K, _MOST_LEAD_K = 8.0, 5.0
_USUAL_LEAD_K = 1.0  # about 3 with radiators, and -1 over a heated floor
_FOLLOWS_POOL_H = 72.0
WEATHER_QUARTERS = 32


class Climate(NamedTuple):
    """What the houses share in one quarter-hour, and the pool's model."""

    unheated_c: float  # where a house would settle with no heating
    efficiency: float
    sun_k: float  # the sun's part of `unheated_c`
    rate_per_h: float
    resistance_k: float


class Rooms(NamedTuple):
    room: Floats  # a Kalman filter a home
    room_s: Ints  # the time that it stands at; 0 until it has begun
    lagged_share: Floats  # its recent heat, as a share of the rated power at the reference COP
    drift_k_h: Floats  # how fast the model lately had it warm


def new_rooms(count: int) -> Arrays:
    return {
        "room": np.zeros((count, 6, 5), np.float32),
        "room_s": np.zeros(count, np.int64),
        **{name: np.zeros(count, np.float32) for name in ("lagged_share", "drift_k_h")},
    }


def new_climate() -> Arrays:
    """Until a plan gives the weather, take a cold day and the pool of Biegel et al. 2013."""
    usual = Climate(unheated_c=0.0, efficiency=0.9, sun_k=0.0, rate_per_h=1 / 33, resistance_k=44.0)
    return {"climate_s": np.zeros((), np.int64), "climate": np.tile(usual, (WEATHER_QUARTERS, 1))}


def climate_at(arrays: Arrays, time_s: int) -> Climate:
    quarter = min(max((time_s - int(arrays["climate_s"])) // QUARTER_S, 0), WEATHER_QUARTERS - 1)
    return Climate(*arrays["climate"][quarter].tolist())


@inlined
def begin(rooms: Rooms, i: int, climate: Climate, room_c: float, deviation_k: float, now_s: int) -> None:
    means = (room_c, climate.rate_per_h, climate.resistance_k, 0.0, _USUAL_LEAD_K)
    deviations = (deviation_k, 0.4 * climate.rate_per_h, 0.3 * climate.resistance_k, 1.5, 1.5)
    for state in range(5):
        for other in range(5):
            rooms.room[i, 1 + state, other] = deviations[state] ** 2 if other == state else 0.0
        rooms.room[i, 0, state] = means[state]
    rooms.room_s[i], rooms.lagged_share[i] = now_s, need_k(rooms, i, climate, room_c) / climate.resistance_k


@inlined
def need_k(rooms: Rooms, i: int, climate: Climate, room_c: float) -> float:
    """Return by how much the pump must lift the house to hold `room_c`."""
    return max(room_c - climate.unheated_c - float(rooms.room[i, 0, GAINS]), 0.0)


@inlined
def deviation_k(rooms: Rooms, i: int) -> float:
    return math.sqrt(max(rooms.room[i, 1 + ROOM, ROOM], 0.0))


@inlined
def advance(
    rooms: Rooms, i: int, climate: Climate, heat_share: float, step_h: float, passed_h: float
) -> float:
    """Step the model, and return the room's change, or the walls' if that is the lesser fall.

    After an outage, a longer `passed_h` adds uncertainty."""
    room = rooms.room[i]
    rate, resistance_k = room[0, RATE] * step_h, room[0, RESISTANCE]
    excess_k = climate.unheated_c + room[0, GAINS] + resistance_k * heat_share - room[0, ROOM]
    lagged_change = (heat_share - rooms.lagged_share[i]) * step_h / (_LAG_H + step_h / 2)
    change_k = rate * excess_k + room[0, LEAD] * lagged_change
    room_c = room[0, ROOM] + change_k
    kalman.advance_first(room, (1.0 - rate, excess_k * step_h, rate * heat_share, rate + 0.0, lagged_change))
    room[0, ROOM] = room_c
    root_h = math.sqrt(passed_h)
    room_drift_k = (0.07 + 0.01 * climate.sun_k) * root_h + 0.2 * (passed_h - step_h)
    drifts = (0.004 * room[0, RATE], 0.002 * resistance_k, 0.1, 0.03)
    kalman.drift(
        room, (room_drift_k, drifts[0] * root_h, drifts[1] * root_h, drifts[2] * root_h, drifts[3] * root_h)
    )
    rooms.lagged_share[i] += lagged_change
    rooms.drift_k_h[i] += 3 * (change_k - step_h * rooms.drift_k_h[i])
    return float(max(change_k, rate * excess_k))


@inlined
def follow_pool(rooms: Rooms, i: int, climate: Climate, step_h: float) -> None:
    """Without a thermometer a home cannot learn its time constant, so it takes the pool's until it has."""
    room = rooms.room[i]
    if room[1 + RATE, RATE] > (0.3 * room[0, RATE]) ** 2:
        room[0, RATE] += step_h / _FOLLOWS_POOL_H * (climate.rate_per_h - room[0, RATE])


@inlined
def correct(rooms: Rooms, i: int, room_c: float, noise_k: float) -> None:
    """Take in a reading. No single one may make the house seem much slower to cool."""
    slowest_per_h = 0.9 * rooms.room[i, 0, RATE]
    kalman.correct(rooms.room[i], _ROOM_ONLY, room_c, noise_k)
    rooms.room[i, 0, RATE] = max(rooms.room[i, 0, RATE], slowest_per_h)
    _keep_physical(rooms, i)


@inlined
def set_level(rooms: Rooms, i: int, room_c: float, noise_k: float, is_measured: bool) -> None:
    """Correct the room by what its thermostat implies. That says nothing of how fast the house responds.

    Unless `is_measured`, it is only a bound that the estimate has passed, and the uncertainty stays.
    """
    room = rooms.room[i]
    spread = room[1 + ROOM, ROOM] + noise_k**2
    moves = room[1, 0], room[1, 1], room[1, 2], room[1, 3], room[1, 4]
    weight = (room_c - room[0, ROOM]) / spread
    for state in range(5):
        is_level = state != RATE and state != LEAD
        room[0, state] += weight * moves[state] * is_level
        for other in range(5 if is_measured else 0):
            if is_level or (other != RATE and other != LEAD):
                room[1 + state, other] -= moves[state] * moves[other] / spread
    _keep_physical(rooms, i)


@inlined
def lasting_deviation_k(rooms: Rooms, i: int) -> float:
    """Return the deviation that would remain if the house's speed were known. Only a check can shrink it."""
    room = rooms.room[i]
    by_speed = room[1, RATE] ** 2 / room[1 + RATE, RATE] + room[1, LEAD] ** 2 / room[1 + LEAD, LEAD]
    return math.sqrt(max(room[1 + ROOM, ROOM] - by_speed, 0.0))


@inlined
def lead_deviation_k(rooms: Rooms, i: int) -> float:
    return math.sqrt(max(rooms.room[i, 1 + LEAD, LEAD], 0.0))


@inlined
def blocked_deviation_k(rooms: Rooms, i: int, climate: Climate) -> float:
    """Return the room's deviation as it would be in a block, so that a margin on it holds still."""
    room = rooms.room[i]
    heat_share = need_k(rooms, i, climate, room[0, ROOM]) / room[0, RESISTANCE]
    unled = room[1 + ROOM, ROOM] - room[1, LEAD] ** 2 / room[1 + LEAD, LEAD]
    return math.sqrt(max(unled, 0.0) + (1.2 * heat_share * lead_deviation_k(rooms, i)) ** 2)


@inlined
def _keep_physical(rooms: Rooms, i: int) -> None:
    room = rooms.room[i]
    room[0, RATE] = min(max(room[0, RATE], _SLOWEST_PER_H), _FASTEST_PER_H)
    room[0, RESISTANCE] = min(max(room[0, RESISTANCE], _LEAST_RESISTANCE_K), _MOST_RESISTANCE_K)
    room[0, GAINS] = min(max(room[0, GAINS], -_MOST_GAINS_K), _MOST_GAINS_K)
    room[0, LEAD] = min(max(room[0, LEAD], -_MOST_LEAD_K), _MOST_LEAD_K)
