"""Five minutes of every house and its on/off heat pump, in one-minute steps (Holm 2015, chapter 2)."""

from typing import NamedTuple

import numpy as np

from app.core.arrays import Bools, Floats, Ints
from app.core.kernels import inlined, kernel
from app.fleet.chance import uniform
from app.fleet.houses import LEGIONELLA_PERIOD_DAYS, WATER_KWH_L_K, Houses, HouseState

STEP_H = 1 / 60
STANDBY_KW = 0.012  # Holm, appendix B.2.1
START_TO_START_MIN, LONGEST_OFF_MIN = 15, 180  # section 2.2.1
MIN_RUN_MIN, MIN_PAUSE_MIN = 5, 3
INTEGRAL_START_K_MIN = 60.0  # section 2.6.4
FORWARD_MIN_C, FORWARD_MAX_C = 25.0, 55.0
THERMOSTAT_WINDOW_K = 0.3
ANTICIPATION = 0.008  # the thermostat allows for the heat still in the loop
PROTECTION_K = 0.5  # this far under its comfort floor, a house overrides the relay

MAINS_C, TAP_C, TOO_COLD_C = 10.0, 40.0, 36.0  # the last is the mean of a stratified tank that has run out
TANK_WINDOW_K, TANK_PROTECTION_C, TANK_LOSS_KW_K = 6.5, 39.0, 0.002
DRAWN_TRIGGER_L = 90.0  # section 2.2.2
SHOWER_L, TAP_L, SHOWER_SHARE = 40.0, 4.0, 0.7
LEGIONELLA_C, LEGIONELLA_HOLD_MIN, IMMERSION_KW = 65.0, 30, 3.0

# By local hour, each with a mean of 1.
_DRAWS = np.array([2, 1, 1, 1, 2, 8, 24, 30, 20, 12, 9, 8, 9, 8, 7, 8, 11, 16, 20, 20, 17, 14, 9, 4.0])
_GAINS = np.array([7, 7, 7, 7, 7, 8, 11, 12, 10, 8, 8, 8, 9, 8, 8, 9, 12, 15, 16, 15, 14, 13, 11, 8.0])
DRAW_PROFILE, GAINS_PROFILE = _DRAWS / _DRAWS.mean(), _GAINS / _GAINS.mean()


class Relays(NamedTuple):
    """Each relay is `blocked_first` until `switch_min` minutes into the period, then `blocked_then`."""

    blocked_first: Bools
    blocked_then: Bools
    switch_min: Ints


@inlined
def cop(carnot_share: float, sink_c: float, source_c: float) -> float:
    """A share of Carnot's limit, with 5 K lost in each heat exchanger."""
    return carnot_share * (sink_c + 278.15) / max(sink_c - source_c + 10.0, 25.0)


@inlined
def tapped_l(key: int, slot: int, hour: int, daily_l: float) -> float:
    """Return the litres at `TAP_C` that a household draws in one five-minute period."""
    expected_l = daily_l / 288 * DRAW_PROFILE[hour]
    chance = uniform(key, slot, 0)
    if chance < expected_l * SHOWER_SHARE / SHOWER_L:
        return SHOWER_L * (0.5 + uniform(key, slot, 1))
    return TAP_L if 1 - chance < expected_l * (1 - SHOWER_SHARE) / TAP_L else 0.0


@inlined
def latch(state: bool, turn_on: bool, turn_off: bool) -> bool:
    return (state | turn_on) & (not turn_off)


@kernel
def step_houses(
    houses: Houses,
    state: HouseState,
    relays: Relays,
    set_point_c: Floats,
    local_s: int,
    outdoor_c: float,
    solar_w_m2: float,
) -> tuple[float, ...]:
    """Advance `state` by five minutes from the local time `local_s`, and return the fields of `Totals`."""
    slot, hour = local_s // 300, local_s // 3600 % 24
    total_kw = indoor_sum_c = discomfort_kh = starts = hot_water_l = cold_water_l = 0.0
    for i in range(len(set_point_c)):
        room_c, mass_c, loop_c, tank_c = state.room_c[i], state.mass_c[i], state.loop_c[i], state.tank_c[i]
        room_calls, loop_calls, tank_calls = state.room_calls[i], state.loop_calls[i], state.tank_calls[i]
        since_start_min, since_stop_min = state.since_start_min[i], state.since_stop_min[i]
        running, integral, legionella_min = state.running[i], state.integral_k_min[i], state.legionella_min[i]

        air_c = outdoor_c + houses.outdoor_offset_k[i]
        source_c = air_c if houses.air_source[i] else 1.0 + 0.35 * air_c
        forward_set_c = houses.curve_slope[i] * air_c + houses.curve_c[i]  # eq. 2.1
        forward_set_c = min(max(forward_set_c, FORWARD_MIN_C), FORWARD_MAX_C)
        busyness = 0.3 + 1.4 * uniform(houses.key[i], slot // 24, 2)  # changes every two hours
        gains_kw = houses.gains_kw[i] * GAINS_PROFILE[hour] * busyness
        sun_kw = houses.aperture_m2[i] * solar_w_m2 / 1000
        windows_open = min(max(room_c - houses.airing_c[i], 0.0), 2.0) if air_c < room_c else 0.0
        room_loss_kw_k = houses.room_loss_kw_k[i] * (1 + 2 * windows_open)
        to_mass = 0.85 if houses.floor_heating[i] else 0.3  # of what the emitters give off
        room_k_kw, mass_k_kw = STEP_H / houses.room_kwh_k[i], STEP_H / houses.mass_kwh_k[i]
        loop_k_kw, tank_k_kw = STEP_H / houses.loop_kwh_k[i], STEP_H / houses.tank_kwh_k[i]

        draw_l = tapped_l(houses.key[i], slot, hour, houses.hot_water_l_day[i])
        hot_water_l += draw_l
        cold_water_l += draw_l if tank_c < TOO_COLD_C else 0.0
        tank_c -= draw_l * WATER_KWH_L_K * (min(tank_c, TAP_C) - MAINS_C) / houses.tank_kwh_k[i]
        drawn_l = state.drawn_l[i] + draw_l
        if slot % (LEGIONELLA_PERIOD_DAYS * 288) == houses.legionella_slot[i]:
            legionella_min, tank_calls = LEGIONELLA_HOLD_MIN, True

        energy_kw_min = 0.0
        for minute in range(5):
            sensed_c = room_c + ANTICIPATION * (loop_c - room_c) - set_point_c[i]
            room_calls = latch(room_calls, sensed_c < -THERMOSTAT_WINDOW_K, sensed_c > THERMOSTAT_WINDOW_K)
            error_k = forward_set_c - loop_c
            if houses.integral_trigger[i]:  # eq. 2.2
                integral = min(max(integral + error_k, 0.0), INTEGRAL_START_K_MIN)
                loop_calls = latch(loop_calls, integral >= INTEGRAL_START_K_MIN, integral <= 0.0)
            else:
                window_k = houses.trigger_window_k[i]
                loop_calls = latch(loop_calls, error_k > window_k, error_k < -window_k)
            tank_low = tank_c < houses.tank_start_c[i] or drawn_l > DRAWN_TRIGGER_L
            tank_calls = latch(tank_calls, tank_low, tank_c > houses.tank_start_c[i] + TANK_WINDOW_K)

            floor_cools = houses.floor_heating[i] and since_stop_min >= LONGEST_OFF_MIN and sensed_c < 0.5
            heats_house = (room_calls and loop_calls) or (floor_cools and error_k > 0 and not running)
            heats_house = heats_house and (running or since_start_min >= START_TO_START_MIN)
            blocked = relays.blocked_first[i] if minute < relays.switch_min[i] else relays.blocked_then[i]
            protected = room_c < houses.min_c[i] - PROTECTION_K or legionella_min > 0
            protected = (protected or tank_c < TANK_PROTECTION_C) and houses.protects[i]
            wanted = (heats_house or tank_calls) and (protected or not blocked)
            if wanted and not running and since_stop_min >= MIN_PAUSE_MIN:
                running, since_start_min = True, 0
                starts += 1
            elif running and not wanted and since_start_min >= MIN_RUN_MIN:
                running, since_stop_min = False, 0

            power_kw, loop_kw, tank_kw = STANDBY_KW, 0.0, 0.0
            if running:
                sink_c = tank_c + 3.0 if tank_calls else loop_c
                power_kw = houses.rated_kw[i] * (1 + 0.006 * (sink_c - source_c - 35.0))
                heat_kw = power_kw * cop(houses.carnot_share[i], sink_c, source_c)
                heat_kw *= 0.5 if since_start_min == 0 else 1.0  # the cycle takes time to build up
                if tank_calls:
                    tank_kw, drawn_l = heat_kw, 0.0
                else:
                    loop_kw = heat_kw
            if legionella_min > 0 and not tank_calls:
                if tank_c < LEGIONELLA_C:
                    power_kw, tank_kw = power_kw + IMMERSION_KW, IMMERSION_KW
                legionella_min -= 1 if tank_c > LEGIONELLA_C - 1 else 0

            emitted_kw = houses.emitter_kw_k[i] * (loop_c - to_mass * mass_c - (1 - to_mass) * room_c)
            coupled_kw = houses.coupling_kw_k[i] * (mass_c - room_c)
            tank_loss_kw = TANK_LOSS_KW_K * (tank_c - room_c)
            room_kw = (1 - to_mass) * emitted_kw + coupled_kw + gains_kw + 0.4 * sun_kw + tank_loss_kw
            mass_kw = to_mass * emitted_kw - coupled_kw + 0.6 * sun_kw
            room_c += room_k_kw * (room_kw - room_loss_kw_k * (room_c - air_c))
            mass_c += mass_k_kw * (mass_kw - houses.mass_loss_kw_k[i] * (mass_c - air_c))
            loop_c += loop_k_kw * (loop_kw - emitted_kw)
            tank_c += tank_k_kw * (tank_kw - tank_loss_kw)
            since_start_min += 1
            since_stop_min = 0 if running else since_stop_min + 1
            energy_kw_min += power_kw

        state.room_c[i], state.mass_c[i], state.loop_c[i], state.tank_c[i] = room_c, mass_c, loop_c, tank_c
        state.room_calls[i], state.loop_calls[i], state.tank_calls[i] = room_calls, loop_calls, tank_calls
        state.since_start_min[i], state.since_stop_min[i] = since_start_min, since_stop_min
        state.running[i], state.integral_k_min[i], state.legionella_min[i] = running, integral, legionella_min
        state.drawn_l[i], state.power_kw[i] = drawn_l, energy_kw_min / 5
        total_kw += energy_kw_min / 5
        indoor_sum_c += room_c
        discomfort_kh += 5 * STEP_H * max(houses.min_c[i] - room_c, room_c - houses.max_c[i], 0.0)
    rooms_c = indoor_sum_c / len(set_point_c), min(state.room_c), max(state.room_c)
    return total_kw, *rooms_c, discomfort_kh, starts, hot_water_l, cold_water_l
