import copy

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from app.core.commands import setpoint_shift, switch_probability
from app.core.devices import Command
from app.fleet.plant import Commands
from app.fleet.settings import WaterHeaterFleetSettings
from app.fleet.water_heater import sheet as row
from app.fleet.water_heater import threads
from app.fleet.water_heater.plant import WaterHeaterPlant
from validation import tank_oracle as oracle

DAY, WEEK = 288, 7 * 288
J_L_K = 4185.5


def new_plant(count=150, seed=1, **changes):
    return WaterHeaterPlant(WaterHeaterFleetSettings(**changes), count, seed)


def live(plant, periods, code=Command.NONE, first=0):
    commands = Commands.held(np.full(len(plant.devices), code, np.int16))
    return [plant.step(commands, 300 * (first + period)) for period in range(periods)]


def any_commands(rng, count):
    def codes():
        shifts = setpoint_shift(rng.normal(0, 20, count))
        others = rng.integers(-(2**15), 2**15, count, np.int16)
        return np.choose(
            rng.integers(0, 3, count), [shifts, switch_probability(rng.uniform(-1, 1, count)), others]
        )

    return Commands(codes(), codes(), rng.integers(0, 5, count))


def at_rest(water_c, count=2000):
    """Tanks with no draws and no cycle due, whose water is at `water_c(devices)`."""
    plant = new_plant(count, hot_water_scale=0)
    plant.sheet[:10], plant.sheet[row.UNTREATED_STEPS] = water_c(plant.devices), 0
    return plant


def heating_after(plant, code):
    plant.step(Commands.held(np.full(len(plant.devices), code, np.int16)), 0, steps=1)
    return plant.sensors.power_kw > 0


@pytest.mark.parametrize("valve", [False, True])
def test_the_kernel_equals_the_oracle(valve):
    plant, rng = new_plant(mixing_valve=valve, hot_water_scale=3), np.random.default_rng(0)
    plant.sheet[row.UNTREATED_STEPS, ::3] = 60_000
    live(plant, 80, setpoint_shift(-60))
    plant.sheet[:10, ::7] = 38
    differing, cold_l = 0, 0.0
    for local_s in range(80 * 300, 130 * 300, 300):
        commands, sheet, obeyed = any_commands(rng, 150), plant.sheet.astype(float), plant.obeyed.copy()
        draw_l = plant.draws.litres(local_s, 30)
        oracle.step_tanks(sheet, obeyed, plant.tanks.key, commands, draw_l, local_s, valve)
        cold_l += plant.step(commands, local_s).cold_water_l
        differing += (np.abs(plant.sheet - sheet).max(axis=0) > 1e-3).sum()
        assert (obeyed == plant.obeyed).all()
    assert differing <= 3  # of 7,500: rounding can move a switch by a step
    assert cold_l > 0


@settings(max_examples=6, derandomize=True, deadline=None)
@example(0, True, 5, 0)  # the smallest losses, where rounding weighs most
@given(st.integers(0, 2**31), st.booleans(), st.floats(0.5, 5), st.floats(0, 3))
def test_a_weeks_energy_balance_closes_under_any_commands(seed, valve, volume, use):
    plant = new_plant(32, seed, mixing_valve=valve, volume_scale=volume, hot_water_scale=use)
    rng, used_j, left_k, before_k = np.random.default_rng(seed), 0, 0, plant.sheet[:10].sum(0, float)
    for period in range(WEEK):
        if period % 24 == 0:
            commands = any_commands(rng, 32)
        plant.step(commands, 300 * period)
        used_j += plant.sensors.power_kw * 1000 * 300
        left_k += plant.sheet[[row.TAPPED_K, row.LOST_K]].sum(0, float)
    heat_j = (plant.sheet[:10].sum(0, float) - before_k + left_k) * plant.tanks.volume_l / 10 * J_L_K
    assert (np.abs(heat_j - 0.95 * used_j) < 0.001 * left_k * plant.tanks.volume_l / 10 * J_L_K).all()


def test_the_losses_are_those_of_table_2_2():
    tanks = new_plant(1).tanks._replace(volume_l=np.array([190.0]), loss_w_m2_k=np.array([0.3]))
    wall, lid = row.new_sheet(tanks, 0)[[row.WALL_LOSS, row.LID_LOSS], 0] / 10
    assert (wall, wall + lid) == pytest.approx((6.3588e-7, 1.2382e-6), rel=0.002)


def test_a_draw_cools_the_bottom_and_leaves_the_top_hot():
    plant = new_plant()
    live(plant, 9 * 12, setpoint_shift(-60))
    assert np.median(plant.sheet[0]) < 40 < 57 < np.median(plant.sheet[9])


def test_each_household_draws_its_daily_litres_whatever_it_is_sent():
    free, held = new_plant(mixing_valve=False), new_plant(mixing_valve=False)
    litres = [totals.hot_water_l for totals in live(free, DAY)]
    assert litres == [totals.hot_water_l for totals in live(held, DAY, setpoint_shift(-20))]
    assert sum(litres) == pytest.approx(free.tanks.daily_l.sum(), rel=1e-4)
    assert sum(litres[:60]) < 0.03 * sum(litres)
    assert litres != [totals.hot_water_l for totals in live(free, DAY, first=DAY)]


@pytest.mark.parametrize("shift_k", [-60, 0, 60])
def test_behind_a_valve_a_cooler_tank_delivers_the_same_heat(shift_k):
    plant, tapped_k = new_plant(), 0
    for period in range(DAY):
        live(plant, 1, setpoint_shift(shift_k), period)
        tapped_k += plant.sheet[row.TAPPED_K]
    assert tapped_k * plant.tanks.volume_l / 10 == pytest.approx(50 * plant.tanks.daily_l, rel=1e-3)


def test_a_shift_moves_both_ends_of_the_band_and_does_not_add_up():
    plant = at_rest(lambda devices: devices.min_c + 3)
    assert not heating_after(plant, setpoint_shift(2)).any()
    assert not heating_after(plant, setpoint_shift(2.01)).any()
    assert heating_after(plant, setpoint_shift(4))[plant.devices.max_c < 68].all()
    plant = at_rest(lambda devices: devices.max_c - 2)
    plant.sheet[row.HEATING] = 1
    assert heating_after(plant, Command.NORMAL).all()
    assert not heating_after(plant, setpoint_shift(-3)).any()


def test_a_tank_draws_once_for_a_switching_command():
    plant = at_rest(lambda devices: devices.target_c)
    on = heating_after(plant, switch_probability(0.3))
    assert on.mean() == pytest.approx(0.3, abs=0.03)
    plant.step(Commands.held(plant.obeyed.copy()), 10, steps=1)
    assert ((plant.sensors.power_kw > 0) == on).all()
    plant.step(Commands.held(switch_probability(np.full(2000, -0.5))), 20, steps=1)
    assert (plant.sensors.power_kw > 0).mean() == pytest.approx(0.15, abs=0.03)


def test_switching_works_only_within_the_band():
    assert not heating_after(at_rest(lambda devices: devices.max_c + 0.2), switch_probability(1)).any()
    assert heating_after(at_rest(lambda devices: devices.min_c - 0.2), switch_probability(-1)).all()


def test_a_command_starts_at_the_gateways_minute():
    plant = at_rest(lambda devices: devices.min_c + 3, 5)
    plant.sheet[row.ELEMENT_K] = 0.01
    plant.step(Commands(Commands.none(5).first, switch_probability(np.ones(5)), np.arange(5)), 0)
    assert plant.sensors.power_kw / plant.devices.rated_kw == pytest.approx([1, 0.8, 0.6, 0.4, 0.2])


def test_no_command_scalds():
    plant, hottest_c = new_plant(volume_scale=0.5), 0
    for step in range(3000):
        code = setpoint_shift(60) if step % 40 else switch_probability(1)
        plant.step(Commands.held(np.full(150, code)), 5 * 3600 + 10 * step, steps=1)
        hottest_c = max(hottest_c, plant.sheet[:10].max())
    assert 72 < hottest_c <= 75


@pytest.mark.parametrize("codes", [setpoint_shift([-60, -60]), switch_probability([-1, -0.999])])
def test_holding_a_tank_off_leaves_no_draw_cold_and_skips_no_cycle(codes):
    plant, cold_l = new_plant(), 0
    hot_periods, last_cycle, longest = np.zeros((3, 150))
    commands = Commands(np.full(150, codes[0]), np.full(150, codes[1]), np.full(150, 2))
    for period in range(2 * WEEK):
        cold_l += plant.step(commands, 300 * period).cold_water_l
        hot_periods = (hot_periods + 1) * (plant.sensors.tank_c >= 60)
        last_cycle[hot_periods >= 6] = period
        longest = np.maximum(longest, period - last_cycle)
    assert cold_l == 0
    assert longest.max() <= WEEK


def test_heat_under_a_raised_set_point_counts_as_the_cycle():
    def reaches_60_c(first_shift_k):
        plant = at_rest(lambda _: 55, 20)
        plant.sheet[row.UNTREATED_STEPS] = 6 * 8640
        live(plant, 48, setpoint_shift(first_shift_k))
        plant.sheet[:10] = 55
        reached = np.zeros(20, bool)
        for _ in range(DAY):
            live(plant, 1, setpoint_shift(-60))
            reached |= plant.sensors.tank_c >= 60
        return reached

    assert reaches_60_c(-60).all()
    assert not reaches_60_c(60).any()


def test_threads_change_nothing():
    alone = new_plant(2500)
    helped = copy.deepcopy(alone)
    alone.helpers, helped.helpers = 0, 3
    for plant in (alone, helped):
        live(plant, 12, switch_probability(0.5), first=90)
    assert (alone.sheet == helped.sheet).all()


def test_a_small_pool_or_a_busy_machine_gets_no_threads(monkeypatch):
    monkeypatch.setattr(threads, "_idle_cores", lambda: 7)
    assert (threads.helper_count(2000 * 30), threads.helper_count(10_000 * 30)) == (0, 2)
    monkeypatch.setattr(threads, "_idle_cores", lambda: -1)
    assert threads.helper_count(10_000 * 30) == 0
