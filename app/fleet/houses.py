"""The simulated population: each house's fixed properties and its changing state, one array each."""

from typing import NamedTuple

import numpy as np

from app.core.arrays import Bools, Floats, Ints
from app.fleet.chance import places
from app.fleet.settings import FleetSettings

WATER_KWH_L_K = 4.186 / 3600
DESIGN_ROOM_C, DESIGN_OUTDOOR_C = 21.5, -12.0  # what the emitters are sized for
LEGIONELLA_PERIOD_DAYS = 14  # Holm 2015, section 2.4


class Houses(NamedTuple):
    key: Ints  # seeds the occupants
    # The building: a light room and a heavy structure, both losing heat.
    room_kwh_k: Floats
    mass_kwh_k: Floats
    room_loss_kw_k: Floats
    mass_loss_kw_k: Floats
    coupling_kw_k: Floats
    aperture_m2: Floats
    outdoor_offset_k: Floats
    gains_kw: Floats
    airing_c: Floats  # windows open above this
    # The heating loop, whose temperature is Holm's forward temperature.
    loop_kwh_k: Floats
    emitter_kw_k: Floats
    floor_heating: Bools
    curve_slope: Floats  # a and b of Holm's eq. 2.1
    curve_c: Floats
    integral_trigger: Bools
    trigger_window_k: Floats
    # The heat pump and its tank.
    rated_kw: Floats
    carnot_share: Floats
    air_source: Bools
    tank_kwh_k: Floats
    tank_start_c: Floats
    hot_water_l_day: Floats
    legionella_slot: Ints  # within its period
    protects: Bools  # it overrides its relay for a cold room, an empty tank or legionella
    # What the people asked for.
    min_c: Floats
    target_c: Floats
    max_c: Floats
    thermostat_c: Floats  # once enrolled; NaN if it is raised to the top of the band


class HouseState(NamedTuple):
    room_c: Floats
    mass_c: Floats
    loop_c: Floats
    tank_c: Floats
    integral_k_min: Floats
    drawn_l: Floats  # since the tank was last heated
    room_calls: Bools
    loop_calls: Bools
    tank_calls: Bools
    running: Bools
    since_start_min: Ints
    since_stop_min: Ints
    legionella_min: Ints  # still to be spent hot; 0 outside a cycle
    power_kw: Floats  # the mean of the last five minutes


def draw_houses(settings: FleetSettings, count: int, seed: int) -> Houses:
    rng = np.random.default_rng([seed, 0])

    def around(mean: float, spread: float) -> Floats:
        return mean * rng.uniform(1 - spread, 1 + spread, count)

    size = around(1.0, 0.35)
    loss_kw_k = settings.heat_loss_kw_k * size
    floor_heating = rng.random(count) < settings.floor_heating_share
    loop_kwh_k = loss_kw_k * np.where(floor_heating, around(2.2, 0.25), around(1.0, 0.25))
    building_kwh_k = loss_kw_k * around(settings.time_constant_h, 0.35) - loop_kwh_k
    room_share = around(0.25, 0.3)
    # Radiators follow the curve of Holm's figure 2.7; floors run cooler.
    curve_slope = np.where(floor_heating, -0.45, -0.7) * around(1.0, 0.1)
    curve_c = np.where(floor_heating, 33.0, 43.0) + rng.uniform(-1.5, 1.5, count)
    design_forward_k = curve_c + curve_slope * DESIGN_OUTDOOR_C - DESIGN_ROOM_C
    design_loss_kw = loss_kw_k * (DESIGN_ROOM_C - DESIGN_OUTDOOR_C)
    people = around(1.0, 0.5)
    return Houses(
        key=rng.integers(0, 2**62, count),
        room_kwh_k=building_kwh_k * room_share,
        mass_kwh_k=building_kwh_k * (1 - room_share),
        room_loss_kw_k=0.6 * loss_kw_k,
        mass_loss_kw_k=0.4 * loss_kw_k,
        coupling_kw_k=loss_kw_k * around(9.0, 0.3),
        aperture_m2=size * around(4.0, 0.5),
        outdoor_offset_k=rng.normal(0.0, 0.6, count),
        gains_kw=0.25 + 0.3 * people,
        airing_c=rng.uniform(23.5, 24.5, count) + max(settings.max_c - 23.5, 0.0),
        loop_kwh_k=loop_kwh_k,
        # Installers set the curve high, and leave the rest to the room thermostat.
        emitter_kw_k=around(1.5, 0.15) * design_loss_kw / design_forward_k,
        floor_heating=floor_heating,
        curve_slope=curve_slope,
        curve_c=curve_c,
        integral_trigger=rng.random(count) < 0.5,
        trigger_window_k=rng.uniform(2.0, 3.5, count),
        rated_kw=np.round(settings.rated_kw * (0.3 + 0.7 * size) * around(1.0, 0.1), 1),
        carnot_share=around(0.48, 0.1),
        air_source=rng.random(count) < settings.air_source_share,
        tank_kwh_k=WATER_KWH_L_K * (130 + 100 * people),
        tank_start_c=rng.uniform(47.0, 49.0, count),
        hot_water_l_day=settings.hot_water_l_day * people,
        legionella_slot=rng.integers(0, LEGIONELLA_PERIOD_DAYS, count) * 288 + rng.integers(0, 60, count),
        min_c=np.full(count, settings.min_c),
        target_c=np.full(count, settings.target_c),
        max_c=np.full(count, settings.max_c),
        protects=places(count, rng) >= settings.unprotected_share,
        thermostat_c=np.where(
            places(count, rng) < settings.thermostat_at_target_share, settings.target_c, np.nan
        ),
    )


def draw_state(houses: Houses, start_c: float | None, seed: int) -> HouseState:
    """Return houses that are out of step with each other, as real ones are."""
    rng = np.random.default_rng([seed, 1])
    count = len(houses.key)
    room_c = (houses.target_c if start_c is None else start_c) + rng.uniform(-0.3, 0.3, count)
    return HouseState(
        room_c=room_c,
        mass_c=room_c.copy(),
        loop_c=room_c + rng.uniform(0.0, 10.0, count),
        tank_c=houses.tank_start_c + rng.uniform(0.0, 6.0, count),
        integral_k_min=rng.uniform(0.0, 60.0, count),
        drawn_l=np.zeros(count),
        room_calls=rng.random(count) < 0.4,
        loop_calls=np.zeros(count, np.bool_),
        tank_calls=np.zeros(count, np.bool_),
        running=np.zeros(count, np.bool_),
        since_start_min=np.full(count, 60),
        since_stop_min=rng.integers(10, 60, count),
        legionella_min=np.zeros(count, np.int64),
        power_kw=np.zeros(count),
    )
