"""A pump's coming power, by running its learned control minute by minute (Holm 2015, section 2.5).

Holm simulates one run. The mean of several, each with its own errors and hot-water draws, is more accurate.
"""

import math
from typing import NamedTuple

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.kernels import inlined, kernel
from app.core.timegrid import HOUR_S, MINUTE_S, QUARTER_S, SLOT_S
from app.learning.cycles import kalman
from app.learning.cycles.pumps import (
    LONGEST_OFF_MIN,
    ROOM_LAG_MIN,
    SHORTEST_RUN_MIN,
    START_TO_START_MIN,
    Activity,
    Blocks,
    Outdoors,
    Pump,
    Pumps,
    day_part,
    decay_per_min,
    is_learned,
    outdoor_at,
    power_terms,
    slope_k_min,
    step_trigger,
    trigger,
)

HORIZON_PERIODS = 18  # 90 minutes
RUNS = 48
OLDEST_STATE_S = 30 * MINUTE_S

# Each run's normal errors: the curve (in units of `miss_k`), the loop's rise (a share), the room (K) and its
# drift (K/min). Then four uniform values: the first large draw's time, its size, the rate of small draws, and
# the tank thermostat's distance below its estimate. The spreads were tuned on the simulated fleet.
_CURVE, _RISE, _ROOM, _ROOM_DRIFT, _DRAW_TIME, _DRAW_SIZE, _TAPS, _TANK = range(8)
_NORMAL_ERRORS = np.random.default_rng(0).standard_normal((RUNS // 2, 4)) * (0.5, 0.02, 0.03, 0.0009)
_UNIFORM = (np.arange(RUNS)[:, None] + 0.5) * (1 / RUNS, 0.618034, 0.414214, 0.732051) % 1
_SPREAD = np.column_stack([np.vstack([_NORMAL_ERRORS, -_NORMAL_ERRORS]), _UNIFORM])
_NO_SPREAD = np.array([[0, 0, 0, 0, 0, 0.5, 0.5, 0]])
_UNSEEN_TANK_K = 0.4
_IDLE = Activity.IDLE.value


class Prediction(NamedTuple):
    """A row per pump and a column per five-minute period. NaN for a pump that is not learned, or stale."""

    power_kw: Floats
    hot_water_kw: Floats  # the part of it that heats the tank


def predict(
    pumps: Pumps,
    blocks: Blocks,
    outdoors: Outdoors,
    start_s: Ints | int,
    *,
    blocked: bool = False,
    periods: int = HORIZON_PERIODS,
    single_run: bool = False,
) -> Prediction:
    """Predict from each pump's `start_s`, if it is released or `blocked` from then. Before, `blocks` hold."""
    spread = _NO_SPREAD if single_run else _SPREAD
    starts_s = np.full(len(pumps), start_s, np.int64)
    sums_kw = np.zeros((2, len(pumps), periods))
    _predict(pumps, blocks, outdoors, starts_s, blocked, spread, *sums_kw)
    return Prediction(*(sums_kw * (MINUTE_S / SLOT_S / len(spread))))


@kernel
def _predict(
    pumps: Pumps,
    blocks: Blocks,
    outdoors: Outdoors,
    start_s: Ints,
    blocked: bool,
    spread: Floats,
    power_kw: Floats,
    water_kw: Floats,
) -> None:
    for i in range(len(pumps)):
        pump = pumps[i]
        if not is_learned(pump) or start_s[i] - pump.heard_s > OLDEST_STATE_S:
            power_kw[i, :] = water_kw[i, :] = np.nan
            continue
        relay = (blocks.blocked[i], blocks.switch_s[i], blocked)
        for run in range(len(spread)):
            _run(pump, relay, outdoors, start_s[i], spread, run, power_kw, water_kw, i)


@inlined
def _run(
    pump: Pump,
    relay: tuple[bool, int, bool],
    outdoors: Outdoors,
    start_s: int,
    spread: Floats,
    run: int,
    power_kw: Floats,
    water_kw: Floats,
    i: int,
) -> None:
    """Add each minute's power of one run to row `i`."""
    integral: float
    run_min: float
    paused_min: float
    on_integral, curve_c, curve_slope, limit = trigger(pump)
    curve_c += spread[run, _CURVE] * pump.miss_k
    forward_c, tank_c = np.float64(pump.forward_c), np.float64(pump.tank_c)
    room_c = pump.room[0, 0] + spread[run, _ROOM]
    lagged_k, integral = np.float64(pump.lagged_lead_k), np.float64(pump.integral_k_min)
    loop_calls, room_calls, tank_calls = pump.loop_calls, pump.room_calls, pump.tank_calls
    running, run_min = pump.activity != _IDLE, np.float64(pump.since_start_min)
    paused_min = np.float64(pump.since_stop_min)
    has_tank = not np.isnan(tank_c + pump.tank_start_c + pump.tank_stop_c)
    no_draw_probability, draws = 1.0, has_tank and spread[run, _DRAW_TIME] > 0
    tank_start_c, taps = pump.tank_start_c - _UNSEEN_TANK_K * spread[run, _TANK], 2 * spread[run, _TAPS]
    if draws:  # small draws are assumed to follow the same daily profile as large ones
        taps *= pump.draws_per_h[day_part(start_s + HOUR_S // 2)] / max(pump.draws_per_h.mean(), 1e-6)
    outdoor_c = outdoor_at(outdoors, pump.heard_s)
    first_min = -((start_s - pump.heard_s + MINUTE_S // 2) // MINUTE_S)
    for minute in range(first_min, power_kw.shape[1] * SLOT_S // MINUTE_S):
        time_s = start_s + minute * MINUTE_S
        if time_s % QUARTER_S < MINUTE_S:
            outdoor_c = outdoor_at(outdoors, time_s)
        if draws:
            no_draw_probability *= math.exp(-pump.draws_per_h[day_part(time_s)] / 60)
            if no_draw_probability < spread[run, _DRAW_TIME]:
                tank_c, draws = tank_c - pump.draw_k * (0.5 + spread[run, _DRAW_SIZE]), False
        error_k = curve_c + curve_slope * outdoor_c - forward_c
        loop_calls, integral = step_trigger(on_integral, limit, loop_calls, integral, error_k, 1.0)
        room_calls = (room_calls or room_c < pump.room_start_c) and room_c <= pump.room_stop_c
        tank_calls = has_tank and (tank_calls or tank_c < tank_start_c) and tank_c < pump.tank_stop_c - 0.3

        wanted = loop_calls and room_calls and (running or run_min >= START_TO_START_MIN - 0.5)
        wanted |= pump.warms_floor > 0.5 and abs(paused_min - LONGEST_OFF_MIN) <= 0.5 and error_k > 0
        is_blocked = relay[2] if minute >= 0 else relay[0] == (time_s >= relay[1])
        wanted = (wanted or tank_calls) and not is_blocked
        if wanted and not running:
            running, run_min = True, 0.0
        elif not wanted and run_min >= SHORTEST_RUN_MIN - 0.5:
            running = False

        heats_loop, heats_tank = running and not tank_calls, running and tank_calls
        if minute >= 0:
            drawn_kw: float = np.float64(pump.standby_kw)
            if running:
                terms = power_terms(tank_c if heats_tank else forward_c, outdoor_c)
                drawn_kw = min(max(kalman.value(pump.power, terms), 0.0), 2 * abs(pump.power[0, 0]))
            power_kw[i, minute * MINUTE_S // SLOT_S] += drawn_kw
            water_kw[i, minute * MINUTE_S // SLOT_S] += drawn_kw * heats_tank
        slope = slope_k_min(pump, heats_loop, forward_c, room_c, outdoor_c)
        slope *= 1 - decay_per_min(pump, heats_loop) / 2 + heats_loop * spread[run, _RISE]
        lead_k = forward_c + slope / 2 - room_c
        room_c += kalman.value(pump.room, (0.0, lead_k, lagged_k, 1.0)) + spread[run, _ROOM_DRIFT]
        lagged_k += (lead_k - lagged_k) * (1 / ROOM_LAG_MIN)
        forward_c += slope
        tank_c += pump.tank_rise_k_min if heats_tank else -pump.tank_fall_k_min * taps
        run_min, paused_min = run_min + 1, 0.0 if running else paused_min + 1
