"""The homes of Triebel 2017, chapters 2 and 3."""

import numpy as np
import pytest

from app.core.devices import Command
from app.fleet.heat_pump import STANDBY_KW
from app.fleet.houses import WATER_KWH_L_K
from app.fleet.plant import Commands
from app.fleet.settings import SgReadyFleetSettings
from app.fleet.sg_ready.curves import capacity_share, cop, ground_c
from app.fleet.sg_ready.plant import SgReadyPlant
from app.fleet.sg_ready.population import draw_homes
from tests.fleet.cases import START_S


def make_plant(count=40, **changes):
    return SgReadyPlant(SgReadyFleetSettings(**changes), count, seed=1)


def record(plant, minutes, outdoor_c, *commands):
    """Return the state after each minute, a row a minute. The commands take turns."""
    rows = []
    for minute in range(minutes):
        held = np.full(len(plant.devices), commands[minute % len(commands)], np.int16)
        plant.step(Commands.held(held), START_S + 60 * minute, outdoor_c, 0.0, minutes=1)
        rows.append([values.copy() for values in plant.state])
    return plant.state._make(map(np.array, zip(*rows, strict=True)))


def curve_c(homes, outdoor_c):
    air_c = outdoor_c + homes.outdoor_offset_k
    return homes.curve_c + homes.curve_slope * air_c + homes.curve_bend * air_c**2


def test_the_heat_made_is_delivered_stored_or_lost_to_the_cellar():
    plant = make_plant(air_source_share=0.0)  # so that there is no backup heater
    homes, seen = plant.homes, record(plant, 600, 5.0, Command.NORMAL)
    heat_kw = homes.capacity_kw * capacity_share(ground_c(5.0 + homes.outdoor_offset_k))
    stored_kwh = seen.buffer_c * homes.buffer_kwh_k + seen.tank_c * homes.tank_kwh_k
    lost_kwh = (stored_kwh[1:] - 18 * (homes.buffer_kwh_k + homes.tank_kwh_k)).sum(axis=0) / 220 / 60
    gone_kwh = seen.delivered_kwh[-1] - seen.delivered_kwh[0] + stored_kwh[-1] - stored_kwh[0] + lost_kwh
    assert gone_kwh == pytest.approx(heat_kw * (seen.running_h[-1] - seen.running_h[0]), rel=1e-3)
    assert seen.used_kwh[-1] == pytest.approx(seen.power_kw.sum(axis=0) / 60)


def test_the_cop_falls_with_the_lift_and_ground_beats_air():
    assert cop(True, 37.5) == pytest.approx(6.81 - 0.121 * 40 + 0.00063 * 1600)
    assert cop(False, 30.0) > cop(True, 30.0) > cop(True, 50.0) > cop(True, 90.0) > 1


def test_a_run_lasts_six_minutes_and_a_pause_three_however_the_signal_flaps():
    runs_min, pauses_min = [], []
    for running in record(make_plant(signal_hold_minutes=0), 240, 5.0, Command.ON, Command.OFF).running.T:
        switches = np.flatnonzero(np.diff(running)) + 1
        runs_min.extend(np.diff(switches)[running[switches[:-1]]])
        pauses_min.extend(np.diff(switches)[~running[switches[:-1]]])
    assert (min(runs_min), min(pauses_min)) == (6, 3)


@pytest.mark.parametrize("hold_min", [10, 15])
def test_a_pump_keeps_a_signal_for_its_hold_and_then_pauses_as_long(hold_min):
    plant = make_plant(1, signal_hold_minutes=hold_min)
    seen = record(plant, 3 * hold_min, 5.0, Command.ON, *[Command.OFF] * 99).signal[:, 0]
    assert seen.tolist() == np.repeat([Command.ON, Command.NORMAL, Command.OFF], hold_min).tolist()


def test_a_signal_that_falls_within_the_pause_is_lost():
    commands = np.repeat([Command.ON, Command.NORMAL, Command.OFF, Command.NORMAL], [10, 5, 5, 10])
    assert Command.OFF not in record(make_plant(), 30, 5.0, *commands).signal
    assert Command.OFF in record(make_plant(signal_hold_minutes=5), 30, 5.0, *commands).signal


def test_hot_water_comes_before_the_buffer():
    plant = make_plant(hot_water_scale=0.0)
    plant.state.tank_c[:], plant.state.buffer_c[:] = 40.0, 25.0
    seen = record(plant, 90, 5.0, Command.NORMAL)
    buffer_rises = np.diff(seen.buffer_c, axis=0) > 0
    assert buffer_rises.any(axis=0).all()
    assert (buffer_rises.argmax(axis=0) == (seen.tank_c >= 52.5).argmax(axis=0)).all()


@pytest.mark.parametrize(
    ("command", "buffer_lift_k", "tank_top_c"),
    [(Command.NORMAL, 0, 52.5), (Command.ON, 5, 57.5), (Command.SUPERHEAT, 99, 60.0)],
)
def test_each_signal_keeps_the_tanks_in_its_bands_of_table_2_1(command, buffer_lift_k, tank_top_c):
    plant = make_plant()
    seen, later = record(plant, 1440, 5.0, command), slice(360, None)
    above_k = seen.buffer_c[later] - np.minimum(curve_c(plant.homes, 5.0) + buffer_lift_k, 55.0)
    assert np.percentile(above_k, [10, 90]) == pytest.approx([0.5, 4.5], abs=0.6)
    assert np.median(seen.tank_c[later].max(axis=0)) == pytest.approx(tank_top_c, abs=0.7)
    assert np.median(seen.tank_c[later]) == pytest.approx(tank_top_c - 3, abs=1.5)


def test_on_starts_every_pump_at_once_and_only_the_last_signal_adds_the_heater():
    plants = {command: make_plant() for command in Command if command >= Command.NORMAL}
    first_kw = {command: record(plant, 1, 5.0, command).power_kw[0] for command, plant in plants.items()}
    assert (first_kw[Command.NORMAL] == STANDBY_KW).all()
    assert plants[Command.ON].state.running.all()
    heater_kw = plants[Command.SUPERHEAT].homes.heater_kw
    assert first_kw[Command.SUPERHEAT_WITH_HEATER] - first_kw[Command.SUPERHEAT] == pytest.approx(heater_kw)
    assert heater_kw.max() > 1


def test_off_stops_a_pump_until_a_tank_has_run_down():
    plant = make_plant(signal_hold_minutes=0)
    record(plant, 30, 5.0, Command.ON)
    seen = record(plant, 120, 5.0, Command.OFF)
    run_down = (seen.buffer_c < curve_c(plant.homes, 5.0)) | (seen.tank_c < 45.0)
    starts = np.diff(seen.starts, axis=0) > 0
    assert seen.running[6].mean() < 0.15
    assert starts.sum() > 20
    assert run_down[:-1][starts].all()


def test_off_counts_for_two_hours_and_then_again_only_after_a_break():
    plant = make_plant()
    signal = record(plant, 150, 5.0, Command.OFF).signal
    assert (signal[:120] == Command.OFF).all()
    assert (signal[120:] == Command.NORMAL).all()
    assert (record(plant, 11, 5.0, *[Command.NORMAL] * 10, Command.OFF).signal[-1] == Command.OFF).all()


@pytest.mark.parametrize("command", [Command.OFF, Command.SUPERHEAT, Command.SUPERHEAT_WITH_HEATER])
def test_version_1_1_takes_the_first_and_fourth_state_as_a_power_limit(command):
    def seen(command, scale):
        return record(make_plant(version_1_1_share=1.0, heat_demand_scale=scale), 120, 5.0, command)

    assert np.array_equal(seen(command, 0.2).power_kw, seen(Command.NORMAL, 0.2).power_kw)
    assert np.mean(seen(command, 5.0).signal == Command.OFF) > 0.8


def test_version_1_1_still_takes_on_and_is_registered():
    old, new = make_plant(), make_plant(version_1_1_share=1.0)
    assert np.array_equal(*(record(plant, 60, 5.0, Command.ON).power_kw for plant in (old, new)))
    assert sorted(make_plant(4, version_1_1_share=0.25).devices.sg_ready_version) == [1.0, 1.0, 1.0, 1.1]


def test_284_homes_have_the_mix_of_table_3_1():
    homes = draw_homes(SgReadyFleetSettings(), 284, seed=1)
    heating_kwh = 66_000 * homes.loss_kw_k - 4_300 * homes.gains_kw - 230 * homes.aperture_m2
    assert homes.air_source.sum() == 213
    assert np.sum(heating_kwh > 27_000) == 25  # the oldest single-family houses
    assert 6_052 <= heating_kwh.min() < heating_kwh.max() <= 39_954
    assert heating_kwh.mean() == pytest.approx(14_900, rel=0.03)
    radiators = homes.curve_c > 37
    assert radiators[heating_kwh > 27_000].all()
    assert radiators[heating_kwh < 10_000].mean() < 0.25


def test_pumps_heaters_and_tanks_are_sized_for_their_homes():
    homes = draw_homes(SgReadyFleetSettings(), 284, seed=1)
    air, frost_kw = homes.air_source, homes.loss_kw_k * 30.5 - homes.gains_kw
    air_kw = (homes.capacity_kw * capacity_share(-10.0))[air]
    assert (air_kw + homes.heater_kw[air] > frost_kw[air]).all()
    assert np.mean(air_kw < frost_kw[air]) > 0.9  # the heater makes up the coldest days
    assert not homes.heater_kw[~air].any()
    assert np.mean(homes.capacity_kw[~air] > frost_kw[~air]) > 0.9
    assert np.corrcoef(homes.buffer_kwh_k, homes.capacity_kw)[0, 1] > 0.8
    assert 140 < homes.tank_kwh_k.min() / WATER_KWH_L_K < homes.tank_kwh_k.max() / WATER_KWH_L_K < 260
