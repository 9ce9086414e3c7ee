"""Each thermometer's habits, and its check against the physics.

Only a reading that has moved by more than its noise corrects a room's estimate. So a thermometer that is
frozen, noisy or gone teaches the model nothing wrong. Cold is always believed, and warmth only as far as heat
and sun can explain it. The thresholds were tuned on back-tests of the simulated fleet.
"""

import math
from typing import NamedTuple

import numpy as np

from app.core.arrays import Codes, Floats, Ints
from app.core.kernels import inlined
from app.core.memory import Arrays
from app.core.timegrid import HOUR_S, QUARTER_S
from app.learning.rooms import model
from app.learning.rooms.model import GAINS, LEAD, ROOM, Climate, Rooms

# A thermometer's standing, as it is stored. From DOUBTED on it is not used, and after that it is flagged.
NONE, TRUSTED, DOUBTED, STUCK, SILENT, TOO_WARM = range(6)

_LEAST_MOVE_K, _MOST_MOVE_K, _MOVE_PER_NOISE = 0.25, 0.9, 3.5
_ON_CHANGE_K = 0.2  # one that never reports a smaller change than this reports on change
LATEST_S = HOUR_S // 2  # an older reading says little of the present
_UNEXPLAINED_K = 1.5  # more warmth than this, with no heat to explain it, is doubted
_LEAP_K = 0.4  # a sudden rise beyond this may be a fault's beginning, so the model learns nothing from it
_COLD_K = 12.0  # a house that needs less lift than this cannot chill quickly, so more warmth is believed
_MISSED_K, _STILL_H = 1.5, 6.0  # falls that it has not shown, and for how long, before it is called stuck
_DAY_H = 20.0  # one that reports by the clock needs less evidence after this long
_AGREEMENTS = 4  # moves that agree with the model, after which a doubted thermometer is trusted again
_WARM_HEATING_KH = 90.0  # more than hot water and a legionella cycle take in a day


class Thermometers(NamedTuple):
    standing: Codes
    read_s: Ints
    read_c: Floats
    changed_s: Ints
    pace_h: Floats  # the usual time from one new value to the next
    change_k: Floats  # between its last two readings
    least_change_k: Floats
    noise_k2: Floats
    smooth_c: Floats  # its readings, with the noise of a quick one filtered out
    slow_c: Floats  # their mean over about two hours
    ripple_k2: Floats  # the variance of `smooth_c` about that
    residual_k: Floats  # the newest reading, less the estimate at that time
    moved_s: Ints
    moved_c: Floats
    fall_k: Floats  # how far the model has the room cool in this block, since the thermometer last moved
    missed_k: Floats  # the part of such falls that it should have shown
    unexplained_k: Floats  # warmth that it has shown and that was believed, beyond the model's
    agreements: Codes
    warm_heating_kh: Floats  # heat that the pump lately took while it read above the thermostat


def new_thermometers(count: int) -> Arrays:
    arrays: Arrays = {
        name: np.zeros(count, np.int64 if name.endswith("_s") else np.float32)
        for name in Thermometers._fields
    }
    arrays |= {name: np.zeros(count, np.int16) for name in ("standing", "agreements")}
    return arrays


@inlined
def begin(
    own: Thermometers,
    rooms: Rooms,
    i: int,
    climate: Climate,
    time_s: int,
    read_c: float,
    usual_c: tuple[float, float],
) -> None:
    """Take a thermometer's first reading. `usual_c` is the home's target, and where its thermostat stands."""
    target_c, thermostat_c = usual_c
    is_too_warm = read_c - thermostat_c > _explicable_k(rooms, i, climate) - 1.0
    own.standing[i] = DOUBTED if is_too_warm else TRUSTED
    if not is_too_warm:
        model.begin(rooms, i, climate, read_c, 0.1, rooms.room_s[i])
        # The house was probably near its target, so some of any warmth may be the thermometer's error.
        own.unexplained_k[i] = min(max(read_c - target_c, 0.0) / 2, 1.25)
    own.read_s[i], own.read_c[i], own.changed_s[i] = time_s, read_c, time_s
    own.smooth_c[i], own.slow_c[i], own.noise_k2[i] = read_c, read_c, 0.01
    _note_move(own, i)
    own.moved_s[i] -= HOUR_S  # a first reading is no sign of life


@inlined
def take(own: Thermometers, rooms: Rooms, i: int, climate: Climate, time_s: int, read_c: float) -> None:
    """Take a reading that is newer than the last."""
    change_k, gap_s = np.float32(read_c) - own.read_c[i], time_s - own.read_s[i]
    if gap_s <= QUARTER_S:
        # Within minutes a real room keeps its slope, so second differences are mostly noise.
        error_k2 = (change_k - own.change_k[i]) ** 2 / 6 - own.noise_k2[i]
        own.noise_k2[i] += (0.05 if error_k2 > 0 else 0.025) * error_k2
    else:
        own.noise_k2[i] = min(own.noise_k2[i], 0.005)
    own.read_s[i], own.read_c[i], own.change_k[i] = time_s, read_c, change_k
    is_quick = gap_s <= QUARTER_S and _step_k(own, i) == 0
    own.smooth_c[i] += (0.3 if is_quick else 1.0) * (read_c - own.smooth_c[i])
    share = min(gap_s / (2 * HOUR_S), 1.0)
    own.slow_c[i] += share * (own.smooth_c[i] - own.slow_c[i])
    ripple_k2 = min((own.smooth_c[i] - own.slow_c[i]) ** 2, 10 * own.noise_k2[i]) if is_quick else 0.0
    own.ripple_k2[i] += share * (ripple_k2 - own.ripple_k2[i])
    if change_k == 0:
        # A gateway may repeat a slow thermometer's last value. From any other, the value is current.
        if is_quick and (own.pace_h[i] < 0.5 or time_s - own.changed_s[i] > 1.5 * HOUR_S):
            own.residual_k[i] = read_c - rooms.room[i, 0, ROOM]
        return
    own.pace_h[i] += 0.3 * (min((time_s - own.changed_s[i]) / HOUR_S, 1.0) - own.pace_h[i])
    own.changed_s[i] = time_s
    own.least_change_k[i] = min(abs(change_k), (own.least_change_k[i] or 1.0) + 0.003)
    if abs(time_s - rooms.room_s[i]) > LATEST_S:
        return
    now_c = read_c - rooms.drift_k_h[i] * (time_s - rooms.room_s[i]) / HOUR_S
    residual_k = own.residual_k[i] = now_c - rooms.room[i, 0, ROOM]
    least_k = 0.6 * _LEAST_MOVE_K if is_quick else _LEAST_MOVE_K
    noise_k = math.sqrt(own.noise_k2[i]) if _step_k(own, i) == 0 else 0.0
    move_k = min(max(_MOVE_PER_NOISE * noise_k, least_k), _MOST_MOVE_K)
    if abs(own.smooth_c[i] - own.moved_c[i]) < move_k:
        if is_quick and HOUR_S < time_s - own.moved_s[i] <= 2 * HOUR_S:
            # It has come to rest. Measure from there, or noise could finish the move that it had begun.
            own.moved_c[i] += 0.2 * (own.smooth_c[i] - own.moved_c[i])
        return
    explicable_k = _explicable_k(rooms, i, climate)
    if own.standing[i] >= DOUBTED:
        own.agreements[i] = min(own.agreements[i] + 1, _AGREEMENTS) if residual_k < explicable_k - 0.5 else 0
        if own.agreements[i] >= _AGREEMENTS and own.warm_heating_kh[i] < _WARM_HEATING_KH / 3:
            own.standing[i] = TRUSTED
    elif residual_k + own.unexplained_k[i] > explicable_k + 0.5 * model.deviation_k(rooms, i):
        doubt(own, rooms, i, DOUBTED)
    if own.standing[i] != TRUSTED and residual_k < 0:
        model.set_level(rooms, i, now_c, 0.3, False)
    elif own.standing[i] == TRUSTED:
        # A model that is still unsure of the house is allowed more error.
        before_c = rooms.room[i, 0, ROOM] + 0.5 * model.deviation_k(rooms, i)
        if residual_k > _LEAP_K + 2 * model.deviation_k(rooms, i):
            rooms.room[i, 0, ROOM] = now_c
        else:
            model.correct(rooms, i, now_c, 0.15)
        own.unexplained_k[i] = max(own.unexplained_k[i] + rooms.room[i, 0, ROOM] - before_c, 0.0)
        own.residual_k[i] = now_c - rooms.room[i, 0, ROOM]
    _note_move(own, i)


@inlined
def doubt(own: Thermometers, rooms: Rooms, i: int, standing: int) -> None:
    """Stop using a thermometer, and take back the warmth that rested on its word alone."""
    if own.standing[i] == TRUSTED:
        rooms.room[i, 0, ROOM] -= own.unexplained_k[i]
        # The model may be what is wrong, or may have learned from the fault.
        rooms.room[i, 1 + LEAD, LEAD] += 0.25
        rooms.room[i, 1 + GAINS, GAINS] += 1.0
        rooms.room[i, 1 + ROOM, ROOM] += (own.unexplained_k[i] / 2) ** 2
    own.standing[i], own.agreements[i], own.unexplained_k[i] = standing, 0, 0.0


class Step(NamedTuple):
    """What happened to one house in a step of its model."""

    hours: float
    change_k: float
    heat_k: float  # by how much the pump lifted it
    was_blocked: bool
    thermostat_c: float


@inlined
def check(own: Thermometers, rooms: Rooms, i: int, climate: Climate, step: Step) -> None:
    """Judge the thermometer of a home that is in contact."""
    room_c, now_s, step_k = rooms.room[i, 0, ROOM], rooms.room_s[i], _step_k(own, i)
    # Sun and weather are known only roughly, so they explain some warmth as time passes.
    explained_k = step.hours * (0.02 + 0.6 * climate.sun_k * climate.rate_per_h)
    own.unexplained_k[i] = max(own.unexplained_k[i] - explained_k, 0.0)
    is_cold = model.need_k(rooms, i, climate, room_c) > 0.7 * _COLD_K

    # A room cools while its pump is blocked and off in the cold.
    own.fall_k[i] = max(own.fall_k[i] - step.change_k, 0.0) if step.was_blocked and step.heat_k < 5 else 0.0
    silent_h = (now_s - own.read_s[i]) / HOUR_S
    could_show = (
        step_k > 0 or not 0.3 < silent_h < 2
    )  # an hourly one misses what happens between its readings
    if is_cold and could_show and own.fall_k[i] > 0.4 + step_k:
        own.missed_k[i] += max(-step.change_k, 0.0)
    # A pump that goes on heating a room above its thermostat shows that the room is not that warm.
    is_above = own.read_c[i] > step.thermostat_c + 1.0 and now_s - own.read_s[i] < 3 * HOUR_S
    own.warm_heating_kh[i] += step.hours * (
        step.heat_k * (is_cold and is_above) - own.warm_heating_kh[i] / 24
    )
    if own.standing[i] > DOUBTED:
        return

    still_h = (now_s - own.moved_s[i]) / HOUR_S
    has_no_change = now_s - own.changed_s[i] > _DAY_H * HOUR_S and (is_cold or silent_h < 1)
    has_sign = own.missed_k[i] > 1.0 or (own.standing[i] == DOUBTED and is_cold)
    is_frozen = step_k == 0 and (has_no_change or (has_sign and still_h > 0.75 * _DAY_H))
    gap_k, explicable_k = shown_c(own, rooms, i) - room_c, _explicable_k(rooms, i, climate)
    has_missed = own.missed_k[i] > _MISSED_K * (1 + 0.5 * model.lead_deviation_k(rooms, i))
    # A heated floor can hold a room almost still. It still ripples far more than filtered noise does.
    ripples = silent_h < 1 and not has_no_change and own.ripple_k2[i] > 0.6 * own.noise_k2[i] + 1e-4
    if not ripples and (is_frozen or (has_missed and still_h > (2 * _STILL_H if step_k else _STILL_H))):
        doubt(own, rooms, i, SILENT if silent_h > 4 else STUCK)
    elif own.warm_heating_kh[i] > _WARM_HEATING_KH:
        doubt(own, rooms, i, TOO_WARM)
    elif gap_k > explicable_k - 0.3 + 0.2 * model.lead_deviation_k(rooms, i) or (
        -gap_k > explicable_k and still_h > _STILL_H
    ):
        doubt(own, rooms, i, DOUBTED)  # it should have moved by now


@inlined
def excuse(own: Thermometers, i: int, passed_s: int) -> None:
    """Do not hold it against a thermometer that its gateway was out of contact."""
    own.changed_s[i] += passed_s
    own.moved_s[i] += passed_s


@inlined
def shown_c(own: Thermometers, rooms: Rooms, i: int) -> float:
    """Return the estimate, moved as far as the thermometer's last reading, or its silence, implies."""
    room_c, step_k = float(rooms.room[i, 0, ROOM] + own.residual_k[i]), _step_k(own, i)
    if step_k > 0:
        return min(max(room_c, float(own.read_c[i] - step_k)), float(own.read_c[i] + step_k))
    return room_c


@inlined
def believed_c(rooms: Rooms, own: Thermometers, i: int) -> float:
    return shown_c(own, rooms, i) if own.standing[i] == TRUSTED else float(rooms.room[i, 0, ROOM])


@inlined
def is_current(own: Thermometers, i: int, now_s: int) -> bool:
    """Tell whether it reports so often that its own readings and their trend are the best estimate."""
    return bool(own.standing[i] == TRUSTED and own.pace_h[i] < 0.17 and now_s - own.read_s[i] <= LATEST_S)


@inlined
def _step_k(own: Thermometers, i: int) -> float:
    """Return the change on which it reports, or 0 if it reports by the clock."""
    return float(own.least_change_k[i]) if own.least_change_k[i] >= _ON_CHANGE_K else 0.0


@inlined
def _explicable_k(rooms: Rooms, i: int, climate: Climate) -> float:
    return _UNEXPLAINED_K + 0.5 * max(_COLD_K - model.need_k(rooms, i, climate, rooms.room[i, 0, ROOM]), 0.0)


@inlined
def _note_move(own: Thermometers, i: int) -> None:
    own.moved_s[i], own.moved_c[i] = own.read_s[i], own.smooth_c[i]
    own.fall_k[i] = own.missed_k[i] = 0.0
