"""Learns a pump's tank thermostat, heating rate and draw times, which Holm 2015 does not model."""

import numpy as np

from app.core.kernels import inlined
from app.learning.cycles.pumps import DAY_PARTS, Pump, day_part

RISING_K_MIN = 0.08  # more than a sensor's noise
_LARGE_DRAW_K = 1.5  # smaller ones count as a steady loss
# These and the learning rates below were tuned on the simulated fleet.
_PROFILE_DAYS, _PRIOR_DAYS = 40.0, 4.0
_PERIODS_A_DAY = 288


@inlined
def _toward(old: float, new: float, count: int) -> float:
    """Update a running mean that forgets old values and limits the effect of an outlier."""
    return new if np.isnan(old) else old + min(max(new - old, -3.0), 3.0) * max(1 / (count + 1), 0.1)


@inlined
def learn_tank(
    pump: Pump, time_s: int, minutes: float, tank_c: float, heats_tank: bool, ran_share: float, is_free: bool
) -> None:
    """Take in a period that ended at `tank_c`. `is_free` says that no block can have held the pump back."""
    change_k = tank_c - pump.tank_c
    if np.isnan(change_k):
        pump.tank_calls = False
        return
    was_heating = pump.since_water_min == 0
    if heats_tank:
        pump.tank_calls = not tank_c > pump.tank_stop_c - 0.3 and (
            ran_share > 0.9 or not was_heating or not is_free
        )
        if was_heating and ran_share > 0.9 and tank_c < pump.tank_stop_c - 1 and change_k > 0:
            pump.tank_rise_k_min = _toward(pump.tank_rise_k_min, change_k / minutes, pump.tank_runs)
    else:
        if is_free and was_heating:
            pump.tank_stop_c = _toward(pump.tank_stop_c, pump.tank_c, pump.tank_runs)
            pump.tank_runs += 1
            pump.tank_start_c += 0.05  # drift upwards, or a raised thermostat would never be noticed
        # The thermostat's start lies just below the coldest tank at which a released pump did not start.
        if is_free and not tank_c >= pump.tank_start_c:
            step_k = 10.0 if pump.tank_runs < 4 else 0.2
            pump.tank_start_c = max(tank_c, pump.tank_start_c - step_k) if pump.tank_start_c > 0 else tank_c
        pump.tank_calls = not is_free and (pump.tank_calls or tank_c < pump.tank_start_c)
        if -change_k < _LARGE_DRAW_K:
            pump.tank_fall_k_min += 0.003 * (-change_k / minutes - pump.tank_fall_k_min)

    # A draw that starts the pump is partly hidden by the heat that follows it.
    drawn_k = heats_tank * ran_share * minutes * pump.tank_rise_k_min - change_k
    is_draw = drawn_k > _LARGE_DRAW_K and not (heats_tank and (was_heating or not pump.tank_calls))
    if is_draw:
        pump.draw_k += 0.05 * (drawn_k - pump.draw_k)
    days = min(_PRIOR_DAYS + pump.periods / _PERIODS_A_DAY, _PROFILE_DAYS)
    part = day_part(time_s - 1)
    pump.draws_per_h[part] += (is_draw - pump.draws_per_h[part] * minutes / 60) * DAY_PARTS / (24 * days)
