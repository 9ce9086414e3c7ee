"""The buildings of table 3.1, and their heat pumps and tanks, sized by eqs. 2.4 to 2.9."""

from typing import NamedTuple

import numpy as np

from app.core.arrays import Bools, Floats, Ints
from app.core.devices import Command
from app.fleet.heat_pump import MAINS_C, TAP_C
from app.fleet.houses import WATER_KWH_L_K
from app.fleet.settings import SgReadyFleetSettings
from app.fleet.sg_ready.curves import (
    HOT_WATER_C,
    capacity_share,
    cop,
    ground_c,
)

# Table 3.1: houses, yearly space heating in kWh/m², and its least and most in kWh.
_BUILDINGS = np.array(
    [
        (25, 233, 27_835, 39_954),
        (25, 144, 17_770, 26_339),
        (100, 81, 10_791, 17_968),
        (100, 55, 7_347, 12_530),
        (5, 166, 21_545, 23_332),
        (5, 108, 12_833, 17_914),
        (12, 74, 8_650, 11_759),
        (12, 51, 6_052, 9_345),
    ]
)
_HOT_WATER_KWH = (2_500.0, 4_170.0)
_ROOM_C, _NOMINAL_C, _BIVALENCE_C = 20.5, -10.0, -2.0
# A house loses this much per kW/K in the German year 2015, and its gains cover this many hours of their mean.
_DEGREE_HOURS_KH, _USEFUL_GAINS_H, _USEFUL_SUN_KWH_M2 = 66_000.0, 4_300.0, 230.0
_HOT_WATER_KW_A_PERSON = 0.2  # section 2.5


class Homes(NamedTuple):
    key: Ints  # seeds the occupants
    # The building: one thermal mass, and a thermostat that draws what it needs from the buffer.
    loss_kw_k: Floats
    mass_kwh_k: Floats
    gains_kw: Floats
    aperture_m2: Floats
    outdoor_offset_k: Floats
    room_set_c: Floats
    setback_k: Floats
    wakes_h: Floats
    season_c: Floats  # rooms are heated while the three-day mean outdoors is under this
    hot_water_l_day: Floats
    # The heating system.
    curve_c: Floats  # a0, a1 and a2 of eq. 2.1
    curve_slope: Floats
    curve_bend: Floats
    air_source: Bools
    capacity_kw: Floats  # of heat, from a source at 0 °C
    cop_share: Floats
    heater_kw: Floats
    buffer_kwh_k: Floats
    tank_kwh_k: Floats
    rated_kw: Floats  # the most that the compressor and the heater draw together
    speaks_1_1: Bools
    hold_min: Ints  # the least time for which it keeps a signal, and the pause after one


class HomeState(NamedTuple):
    room_c: Floats
    buffer_c: Floats  # NaN until the first weather has set the heating curve
    tank_c: Floats
    mean_outdoor_c: Floats
    buffer_calls: Bools
    tank_calls: Bools
    running: Bools
    taken: Ints  # the command that it has taken from its contacts
    taken_min: Ints  # for how long
    signal: Ints  # what it makes of that command
    since_switch_min: Ints
    blocked_min: Ints
    power_kw: Floats  # the mean of the last step
    # Meters, from the start.
    used_kwh: Floats
    delivered_kwh: Floats  # to rooms and taps
    running_h: Floats
    starts: Floats


def draw_homes(settings: SgReadyFleetSettings, count: int, seed: int) -> Homes:
    rng = np.random.default_rng([seed, 20])

    def around(mean: Floats | float, spread: float) -> Floats:
        return mean * rng.uniform(1 - spread, 1 + spread, count)

    def share_of_all(share: float) -> Bools:
        return rng.permutation(count) < round(share * count)

    # Evenly spaced, so that 284 homes are the table's very mix.
    place = (rng.permutation(count) + 0.5) / count * _BUILDINGS[:, 0].sum()
    _, kwh_m2, least_kwh, most_kwh = _BUILDINGS[np.searchsorted(np.cumsum(_BUILDINGS[:, 0]), place)].T
    heating_kwh = settings.heat_demand_scale * rng.uniform(least_kwh, most_kwh)
    hot_water_kwh = settings.hot_water_scale * rng.uniform(*_HOT_WATER_KWH, count)
    people = np.clip(np.rint(hot_water_kwh / 950), 1, None)
    gains_kw, aperture_m2 = around(0.45, 0.3), around(5.0, 0.5)
    useful_kwh = gains_kw * _USEFUL_GAINS_H + aperture_m2 * _USEFUL_SUN_KWH_M2
    loss_kw_k = (heating_kwh + useful_kwh) / _DEGREE_HOURS_KH

    # Section 2.3: the more heat a square metre needs, the likelier are radiators.
    radiators = rng.random(count) < np.clip((kwh_m2 - 45) / 130, 0.0, 1.0)
    curve_c = np.where(radiators, 43.0, 31.0) + rng.uniform(-3, 3, count)
    curve_slope, curve_bend = np.where(radiators, -0.95, -0.45), np.where(radiators, -0.012, -0.005)

    air_source = share_of_all(settings.air_source_share)
    blocking = 24 / (24 - rng.integers(0, 7, count))  # eq. 2.5

    def load_kw(outdoor_c: Floats | float) -> Floats:
        """Eq. 2.4."""
        return blocking * (loss_kw_k * (_ROOM_C - outdoor_c) - gains_kw + _HOT_WATER_KW_A_PERSON * people)

    sized_at_c = np.where(air_source, _BIVALENCE_C, _NOMINAL_C)
    nominal_kw = around(load_kw(sized_at_c), 0.15)
    capacity_kw = nominal_kw / capacity_share(np.where(air_source, sized_at_c, ground_c(sized_at_c)))
    lacking_kw = load_kw(_NOMINAL_C) - capacity_kw * capacity_share(_NOMINAL_C)  # eq. 2.6
    heater_kw = np.where(air_source, np.maximum(lacking_kw, 0.0), 0.0)
    tank_l = around(1.25 * 65.0 * people**0.72, 0.15)  # eq. 2.8
    buffer_l = settings.buffer_scale * around(50.0 + 48.0 * nominal_kw, 0.3)  # eq. 2.9
    cop_share, warmest_source_c = around(1.0, 0.1), np.where(air_source, 20.0, ground_c(20.0))
    hardest_cop = cop_share * cop(air_source, 60.0 - warmest_source_c)
    return Homes(
        key=rng.integers(0, 2**62, count),
        loss_kw_k=loss_kw_k,
        mass_kwh_k=around(12.0, 0.3),
        gains_kw=gains_kw,
        aperture_m2=aperture_m2,
        outdoor_offset_k=rng.uniform(-1, 1, count),
        room_set_c=_ROOM_C + rng.uniform(-1, 1, count),
        setback_k=np.where(rng.random(count) < 0.5, rng.uniform(0.3, 1.0, count), 0.0),
        wakes_h=rng.uniform(5.0, 8.0, count),
        season_c=np.interp(kwh_m2, (50, 150), (12.0, 15.0)) + rng.uniform(-1, 1, count),
        hot_water_l_day=hot_water_kwh / 365 / (WATER_KWH_L_K * (TAP_C - MAINS_C)),
        curve_c=curve_c,
        curve_slope=curve_slope,
        curve_bend=curve_bend,
        air_source=air_source,
        capacity_kw=capacity_kw,
        cop_share=cop_share,
        heater_kw=heater_kw,
        buffer_kwh_k=buffer_l * WATER_KWH_L_K,
        tank_kwh_k=tank_l * WATER_KWH_L_K,
        rated_kw=(capacity_kw * capacity_share(warmest_source_c) / hardest_cop + heater_kw).round(2),
        speaks_1_1=share_of_all(settings.version_1_1_share),
        hold_min=np.full(count, settings.signal_hold_minutes),
    )


def draw_state(homes: Homes, seed: int) -> HomeState:
    count, rng = len(homes.key), np.random.default_rng([seed, 21])
    return HomeState(
        room_c=homes.room_set_c.copy(),
        buffer_c=np.full(count, np.nan),
        tank_c=rng.uniform(*HOT_WATER_C, count),
        mean_outdoor_c=np.zeros(count),
        buffer_calls=np.zeros(count, np.bool_),
        tank_calls=np.zeros(count, np.bool_),
        running=np.zeros(count, np.bool_),
        taken=np.full(count, Command.NORMAL.value),
        taken_min=homes.hold_min.copy(),
        signal=np.zeros(count, np.int64),
        since_switch_min=np.full(count, 60),
        blocked_min=np.zeros(count, np.int64),
        power_kw=np.zeros(count),
        used_kwh=np.zeros(count),
        delivered_kwh=np.zeros(count),
        running_h=np.zeros(count),
        starts=np.zeros(count),
    )
