"""Follows each pump reading by reading: finds its cycles (Holm, appendix B.1), and learns from them."""

import math

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.devices import Readings
from app.core.kernels import inlined, kernel
from app.core.timegrid import HOUR_S, MINUTE_S, QUARTER_S, SLOT_S
from app.learning.cycles import kalman
from app.learning.cycles.hot_water import RISING_K_MIN, learn_tank
from app.learning.cycles.pumps import (
    LONGEST_OFF_MIN,
    ROOM_LAG_MIN,
    Activity,
    Blocks,
    Outdoors,
    Pump,
    Pumps,
    decay_per_min,
    outdoor_at,
    power_terms,
    slope_k_min,
    slope_terms,
    step_trigger,
    trigger,
)
from app.learning.cycles.triggers import learn_event

_LONGEST_PERIOD_S = SLOT_S + MINUTE_S  # a longer one can hide a whole pause
_PART = 0.1  # of a period; less is taken for the meter's noise
# This and the filters' noise levels below were tuned on the simulated fleet.
_LEAST_FULL_PERIODS = 8
_IDLE, _HEATING, _HOT_WATER = Activity.IDLE.value, Activity.HEATING.value, Activity.HOT_WATER.value


def follow(pumps: Pumps, readings: Readings, blocks: Blocks, outdoors: Outdoors) -> None:
    """Take in readings in order of time. Each needs power, and forward, indoor and outdoor temperatures."""
    sensors = (readings.power_kw, readings.forward_c, readings.indoor_c, readings.tank_c)
    _follow(pumps, readings.device, readings.time_s, *sensors, blocks, outdoors)


@kernel
def _follow(
    pumps: Pumps,
    device: Ints,
    times_s: Ints,
    power_kw: Floats,
    forward_c: Floats,
    indoor_c: Floats,
    tank_c: Floats,
    blocks: Blocks,
    outdoors: Outdoors,
) -> None:
    first_s = outdoors.start_s - HOUR_S
    last_s = outdoors.start_s + len(outdoors.temperature_c) * QUARTER_S + HOUR_S
    for row in range(len(device)):
        i, time_s = device[row], times_s[row]
        pump, outdoor_c = pumps[i], outdoor_at(outdoors, time_s - 1)
        is_new = max(pump.heard_s, first_s) < time_s <= last_s
        if not is_new or np.isnan(power_kw[row] + forward_c[row] + indoor_c[row] + outdoor_c):
            continue
        gap_s, settled_s = time_s - pump.heard_s, pump.heard_s - SLOT_S
        if blocks.blocked[i]:
            is_free = blocks.earlier_switch_s[i] <= settled_s and time_s <= blocks.switch_s[i]
        else:
            is_free = blocks.switch_s[i] <= settled_s
        _follow_room(pump, gap_s, forward_c[row], indoor_c[row])
        if gap_s <= _LONGEST_PERIOD_S:
            _follow_period(pump, time_s, power_kw[row], forward_c[row], tank_c[row], outdoor_c, is_free)
            pump.earlier_kw = pump.power_kw
        else:
            _pick_up(pump, gap_s, power_kw[row], forward_c[row], tank_c[row], outdoor_c)
        pump.heard_s, pump.power_kw = time_s, power_kw[row]
        pump.forward_c, pump.tank_c = forward_c[row], tank_c[row]


@inlined
def _follow_room(pump: Pump, gap_s: int, forward_c: float, indoor_c: float) -> None:
    room, minutes = pump.room, gap_s / MINUTE_S
    if gap_s > HOUR_S:
        room[1, :], room[1:, 0] = 0.0, 0.0
        room[0, 0], room[1, 0], pump.lagged_lead_k = indoor_c, 0.01, forward_c - indoor_c
        return
    lead_k = (pump.forward_c + forward_c) / 2 - room[0, 0]
    moved_k = (lead_k - pump.lagged_lead_k) * minutes / (ROOM_LAG_MIN + minutes / 2)
    kalman.advance_first(room, (1.0, minutes * lead_k, minutes * (pump.lagged_lead_k + moved_k / 2), minutes))
    pump.lagged_lead_k += moved_k
    kalman.drift(room, (0.008, 1e-6, 1e-6, 4e-4))
    kalman.correct(room, (1.0, 0.0, 0.0, 0.0), indoor_c, 0.05)


@inlined
def _pick_up(
    pump: Pump, gap_s: int, power_kw: float, forward_c: float, tank_c: float, outdoor_c: float
) -> None:
    """Guess the state after a gap, and learn nothing."""
    minutes = min(gap_s, HOUR_S) / MINUTE_S
    runs = power_kw > 0.5 * kalman.value(pump.power, power_terms(forward_c, outdoor_c))
    if runs and pump.activity == _IDLE:
        pump.since_start_min = 0
    pump.since_start_min += minutes
    pump.since_stop_min = 0 if runs else pump.since_stop_min + minutes
    pump.activity = _IDLE if not runs else _HOT_WATER if tank_c > pump.tank_c + 1 else _HEATING
    pump.tank_calls = pump.activity == _HOT_WATER or tank_c < pump.tank_start_c
    _run_trigger(pump, pump.forward_c if pump.heard_s else forward_c, forward_c, minutes, outdoor_c)
    if pump.activity == _HEATING:
        pump.loop_calls = pump.room_calls = True
    pump.earlier_kw, pump.since_water_min = 0.0, 1.0  # so that the next period is not learned from either


@inlined
def _run_trigger(pump: Pump, from_c: float, to_c: float, minutes: float, outdoor_c: float) -> None:
    on_integral, curve_c, curve_slope, limit = trigger(pump)
    calls, integral = pump.loop_calls, np.float64(pump.integral_k_min)
    for share in (0.25, 0.75):
        error_k = curve_c + curve_slope * outdoor_c - from_c - share * (to_c - from_c)
        calls, integral = step_trigger(on_integral, limit, calls, integral, error_k, minutes / 2)
    pump.loop_calls, pump.integral_k_min = calls, integral


@inlined
def _learn_power(pump: Pump, power_kw: float, forward_c: float, outdoor_c: float) -> None:
    """Learn the running power from the previous period, if the pump also drew power on both sides of it."""
    least_kw = 0.15 * pump.power[0, 0]
    if power_kw < 0.3 * least_kw:
        pump.standby_kw += 0.02 * (power_kw - pump.standby_kw)
    if min(pump.earlier_kw, pump.power_kw, power_kw) > least_kw and pump.since_water_min > 0:
        terms = power_terms(1.5 * pump.forward_c - 0.5 * forward_c, outdoor_c)
        kalman.correct(pump.power, terms, pump.power_kw, 0.02 * pump.power_kw)
        kalman.drift(pump.power, (0.001 * pump.power_kw, 1e-5, 1e-5))
        pump.full_periods += 1


@inlined
def _follow_period(
    pump: Pump, time_s: int, power_kw: float, forward_c: float, tank_c: float, outdoor_c: float, is_free: bool
) -> None:
    minutes, room_c = (time_s - pump.heard_s) / MINUTE_S, np.float64(pump.room[0, 0])
    before_c, was = np.float64(pump.forward_c), pump.activity
    mean_c, slope = (before_c + forward_c) / 2, (forward_c - before_c) / minutes
    _learn_power(pump, power_kw, forward_c, outdoor_c)
    running_kw = max(kalman.value(pump.power, power_terms(mean_c, outdoor_c)), 0.1)
    ran = min(max((power_kw - pump.standby_kw) / running_kw, 0.0), 1.0)

    # Power that warms the tank, or that leaves the loop to cool as if idle, went to hot water.
    idle_slope = slope_k_min(pump, False, mean_c, room_c, outdoor_c)
    gain = slope_k_min(pump, True, mean_c, room_c, outdoor_c) - idle_slope
    misses_loop = ran > 0.5 and slope < 0 and slope - idle_slope < 0.3 * ran * gain
    heats_tank = ran > _PART and (tank_c - pump.tank_c > RISING_K_MIN * minutes or misses_loop)
    learn_tank(pump, time_s, minutes, tank_c, heats_tank, ran, is_free)
    is_clean = not heats_tank and pump.since_water_min >= minutes
    pump.since_water_min = 0 if heats_tank else pump.since_water_min + minutes
    pump.periods += 1

    terms = slope_terms(mean_c, room_c, outdoor_c)
    if ran < _PART / 2:
        kalman.correct(pump.fall, terms, slope, 0.1 / minutes)
        kalman.drift(pump.fall, (0.001, 2e-5, 0.0))
    elif ran > 1 - _PART and was == _HEATING and is_clean:
        kalman.correct(pump.rise, terms, slope, 0.1 / minutes)
        kalman.drift(pump.rise, (0.002, 4e-5, 4e-5))

    starts, stops = was == _IDLE and ran > _PART, was != _IDLE and ran < 1 - _PART
    runs = starts or (was != _IDLE and not stops)
    until_min = minutes * (1 - ran if starts else ran if stops else 1.0)  # the event, or the period's end
    event_c = forward_c
    if starts or stops:
        decay = decay_per_min(pump, stops)
        moved = (1 - math.exp(-decay * until_min)) / decay
        event_c = before_c + moved * slope_k_min(pump, stops, before_c, room_c, outdoor_c)
    _run_trigger(pump, before_c, event_c, until_min, outdoor_c)

    paused_min = pump.since_stop_min
    is_overdue = was == _IDLE and paused_min <= LONGEST_OFF_MIN + 1 < paused_min + minutes
    if is_overdue and is_free and is_clean:
        pump.warms_floor += 0.3 * (starts - pump.warms_floor)
    is_timed = starts and abs(paused_min + until_min - LONGEST_OFF_MIN) < 2
    is_timed |= stops and not pump.room_calls  # the end of such a run
    if (
        (starts or stops)
        and is_free
        and is_clean
        and not is_timed
        and pump.full_periods >= _LEAST_FULL_PERIODS
    ):
        then_c = room_c - (minutes - until_min) * _room_slope_k_min(pump, forward_c)
        if learn_event(pump, stops, event_c, then_c, outdoor_c):
            pump.loop_calls, pump.integral_k_min = starts, trigger(pump)[3] if starts else 0.0
    if starts or stops:
        _run_trigger(pump, event_c, forward_c, minutes - until_min, outdoor_c)

    pump.since_start_min = minutes - until_min if starts else pump.since_start_min + minutes
    pump.since_stop_min = 0 if runs else minutes - until_min if stops else paused_min + minutes
    pump.activity = _IDLE if not runs else _HOT_WATER if heats_tank else _HEATING
    if pump.activity == _HEATING and not is_timed:
        pump.loop_calls = pump.room_calls = True
        if room_c > pump.room_stop_c + 0.1:
            pump.room_stop_c += 0.02
    elif room_c > pump.room_stop_c:
        pump.room_calls = False
    elif not is_free:
        pump.room_calls |= room_c < pump.room_start_c
    elif not runs and not stops and pump.loop_calls and is_clean and paused_min > 15:
        on_integral, curve_c, curve_slope, limit = trigger(pump)
        if on_integral or curve_c + curve_slope * outdoor_c - forward_c > limit + 1.5:
            pump.room_calls = False  # only the room thermostat can keep a cold loop from starting


@inlined
def _room_slope_k_min(pump: Pump, forward_c: float) -> float:
    return kalman.value(pump.room, (0.0, forward_c - pump.room[0, 0], np.float64(pump.lagged_lead_k), 1.0))
