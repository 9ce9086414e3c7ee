"""Every home's heat pump, tanks and rooms, in one-minute steps (sections 2.6 to 2.9)."""

import numpy as np

from app.core.devices import SG_READY_LIMIT_KW, Command
from app.core.kernels import kernel
from app.fleet.chance import uniform
from app.fleet.heat_pump import GAINS_PROFILE, MAINS_C, STANDBY_KW, TAP_C, TOO_COLD_C, latch, tapped_l
from app.fleet.houses import WATER_KWH_L_K
from app.fleet.plant import Commands
from app.fleet.sg_ready.curves import (
    BUFFER_BAND_K,
    HOT_WATER_C,
    HOTTEST_C,
    ON_LIFT_K,
    capacity_share,
    cop,
    ground_c,
)
from app.fleet.sg_ready.population import Homes, HomeState

STEP_H = 1 / 60
MIN_RUN_MIN, MIN_PAUSE_MIN = 6, 3  # section 2.8
LONGEST_BLOCK_MIN = 120  # section 2.9
HEATER_EFFICIENCY = 0.99
COMFORT_BAND_K = 2.0  # under the room's set point
_OFF, _NORMAL, _ON = Command.OFF.value, Command.NORMAL.value, Command.ON.value
_SUPERHEAT, _WITH_HEATER = Command.SUPERHEAT.value, Command.SUPERHEAT_WITH_HEATER.value
# the backup heater starts if the buffer lags this far, this long
_HEATER_UNDER_K, _HEATER_AFTER_MIN = 3.0, 20
_SPARE_K = 3.0  # emitters still give their full heat this far under the heating curve
_RECOVERY_H = 4.0  # in which the thermostat makes up a room's shortfall
_CELLAR_C, _TANK_LOSS_H = 18.0, 220.0  # the tanks' surroundings and time constant


@kernel
def step_homes(
    homes: Homes,
    state: HomeState,
    commands: Commands,
    local_s: int,
    minutes: int,
    outdoor_c: float,
    solar_w_m2: float,
) -> tuple[float, ...]:
    """Advance `state` by up to five minutes within one period, and return the fields of `Totals`."""
    slot, hour, span_h = local_s // 300, local_s // 3600 % 24, minutes * STEP_H
    day_h = slot % 288 / 12
    total_kw = discomfort_kh = starts = hot_water_l = cold_water_l = asked_kwh = unmet_kwh = 0.0
    for i in range(len(homes.key)):
        air_c = outdoor_c + homes.outdoor_offset_k[i]
        curve_at_c = min(air_c, 15.0)
        curve_c = homes.curve_c[i] + curve_at_c * (homes.curve_slope[i] + homes.curve_bend[i] * curve_at_c)
        curve_c = min(curve_c, HOTTEST_C - BUFFER_BAND_K)  # eq. 2.1
        if np.isnan(state.buffer_c[i]):
            state.buffer_c[i] = curve_c + BUFFER_BAND_K * uniform(homes.key[i], 0, 3)
            state.mean_outdoor_c[i] = air_c
        state.mean_outdoor_c[i] += (air_c - state.mean_outdoor_c[i]) * span_h / 36  # as a three-day mean
        in_season = state.mean_outdoor_c[i] < homes.season_c[i]
        source_c = air_c if homes.air_source[i] else ground_c(state.mean_outdoor_c[i])
        capacity_kw = homes.capacity_kw[i] * capacity_share(source_c)

        room_c, buffer_c, tank_c = state.room_c[i], state.buffer_c[i], state.tank_c[i]
        asleep = (day_h - homes.wakes_h[i]) % 24 > 16
        set_c = homes.room_set_c[i] - asleep * homes.setback_k[i]
        busyness = 0.3 + 1.4 * uniform(homes.key[i], slot // 24, 2)
        gains_kw = (
            homes.gains_kw[i] * GAINS_PROFILE[hour] * busyness + homes.aperture_m2[i] * solar_w_m2 / 1000
        )
        airing = 1 + 2 * min(max(room_c - set_c - 2.5, 0.0), 2.0) * (air_c < room_c)
        lost_kw = airing * homes.loss_kw_k[i] * (room_c - air_c) - gains_kw
        asked_kw = in_season * max(lost_kw + homes.mass_kwh_k[i] * (set_c - room_c) / _RECOVERY_H, 0.0)
        asked_kw = min(asked_kw, max(1.3 * homes.loss_kw_k[i] * (set_c - air_c), 0.0))  # the emitters' limit
        draw_l = tapped_l(homes.key[i], slot, hour, homes.hot_water_l_day[i]) / 5

        buffer_calls, tank_calls, running = state.buffer_calls[i], state.tank_calls[i], state.running[i]
        signal, since_min, blocked_min = state.signal[i], state.since_switch_min[i], state.blocked_min[i]
        taken, taken_min = state.taken[i], state.taken_min[i]
        buffer_k_kw, tank_k_kw = STEP_H / homes.buffer_kwh_k[i], STEP_H / homes.tank_kwh_k[i]
        used_kw_min = given_kw_min = tapped_kw_min = running_min = 0.0
        for minute in range(minutes):
            sent = commands.first[i] if minute < commands.switch_min[i] else commands.then[i]
            sent = sent if _OFF <= sent <= _WITH_HEATER else _NORMAL
            # It ignores its contacts during a hold, and goes from one signal to the next through a pause.
            if sent != taken and taken_min >= homes.hold_min[i]:
                taken, taken_min = sent if taken == _NORMAL or homes.hold_min[i] == 0 else _NORMAL, 0
            sent, taken_min = taken, taken_min + 1
            limited = homes.speaks_1_1[i] and (sent == _OFF or sent >= _SUPERHEAT)
            if limited:
                hardest_kw = capacity_kw / (homes.cop_share[i] * cop(homes.air_source[i], tank_c - source_c))
                sent = _OFF if hardest_kw > SG_READY_LIMIT_KW else _NORMAL
            blocked_min = blocked_min + 1 if sent == _OFF else 0
            sent = _NORMAL if blocked_min > LONGEST_BLOCK_MIN else sent
            told_to_start, signal = sent >= _ON and sent > signal, sent

            buffer_low_c, tank_low_c = curve_c, HOT_WATER_C[0]
            if signal == _ON:
                buffer_low_c = min(curve_c + ON_LIFT_K, HOTTEST_C - BUFFER_BAND_K)
                tank_low_c += ON_LIFT_K
            elif signal >= _SUPERHEAT:
                buffer_low_c, tank_low_c = HOTTEST_C - BUFFER_BAND_K, HOT_WATER_C[1]
            buffer_full = buffer_c >= buffer_low_c + BUFFER_BAND_K or not in_season
            tank_full = tank_c >= tank_low_c + HOT_WATER_C[1] - HOT_WATER_C[0]
            if signal == _OFF:  # a tank that has run down overrides it
                buffer_calls, tank_calls = in_season and buffer_c < buffer_low_c, tank_c < tank_low_c
            else:
                buffer_calls = latch(buffer_calls, buffer_c < buffer_low_c or told_to_start, buffer_full)
                tank_calls = latch(tank_calls, tank_c < tank_low_c or told_to_start, tank_full)
            wanted = buffer_calls or tank_calls
            if wanted != running and since_min >= (MIN_RUN_MIN if running else MIN_PAUSE_MIN):
                running, since_min = wanted, 0
                starts += wanted
                state.starts[i] += wanted
            since_min += 1

            power_kw, heat_kw = STANDBY_KW, 0.0
            to_tank = tank_calls or not in_season or (not buffer_calls and tank_c < HOT_WATER_C[1])
            if running:
                sink_c = tank_c if to_tank else buffer_c
                heat_kw, running_min = capacity_kw, running_min + 1
                power_kw = heat_kw / (homes.cop_share[i] * cop(homes.air_source[i], sink_c - source_c))
                lags = in_season and buffer_c < curve_c - _HEATER_UNDER_K and since_min > _HEATER_AFTER_MIN
                if wanted and not limited and (signal == _WITH_HEATER or (lags and not to_tank)):
                    power_kw += homes.heater_kw[i]
                    heat_kw += HEATER_EFFICIENCY * homes.heater_kw[i]

            warmth = (buffer_c - room_c) / max(curve_c - _SPARE_K - room_c, 1.0)
            given_kw = asked_kw * min(max(warmth, 0.0), 1.0)
            tapped_kw = draw_l * WATER_KWH_L_K * (min(tank_c, TAP_C) - MAINS_C) / STEP_H
            cold_water_l += draw_l if tank_c < TOO_COLD_C else 0.0
            # Eq. 2.7.
            buffer_c += buffer_k_kw * ((not to_tank) * heat_kw - given_kw)
            buffer_c -= (buffer_c - _CELLAR_C) * STEP_H / _TANK_LOSS_H
            tank_c += (
                tank_k_kw * (to_tank * heat_kw - tapped_kw) - (tank_c - _CELLAR_C) * STEP_H / _TANK_LOSS_H
            )
            used_kw_min += power_kw
            given_kw_min += given_kw
            tapped_kw_min += tapped_kw

        room_c += (given_kw_min * STEP_H - lost_kw * span_h) / homes.mass_kwh_k[i]
        state.room_c[i], state.buffer_c[i], state.tank_c[i] = room_c, buffer_c, tank_c
        state.buffer_calls[i], state.tank_calls[i], state.running[i] = buffer_calls, tank_calls, running
        state.signal[i], state.since_switch_min[i], state.blocked_min[i] = signal, since_min, blocked_min
        state.taken[i], state.taken_min[i] = taken, taken_min
        state.power_kw[i] = used_kw_min / minutes
        state.used_kwh[i] += used_kw_min * STEP_H
        state.delivered_kwh[i] += (given_kw_min + tapped_kw_min) * STEP_H
        state.running_h[i] += running_min * STEP_H
        total_kw += used_kw_min / minutes
        discomfort_kh += span_h * max(homes.room_set_c[i] - COMFORT_BAND_K - room_c, 0.0)
        hot_water_l += draw_l * minutes
        asked_kwh += asked_kw * span_h
        unmet_kwh += max(asked_kw * span_h - given_kw_min * STEP_H, 0.0)
    rooms_c = sum(state.room_c) / len(homes.key), min(state.room_c), max(state.room_c)
    return (total_kw, *rooms_c, discomfort_kh, starts, hot_water_l, cold_water_l, asked_kwh, unmet_kwh)
