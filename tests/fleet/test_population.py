"""The bundled scenario is the pool of Biegel et al. 2013."""

from datetime import date

import numpy as np
import pytest

from app.backtest.inputs import load_world
from app.backtest.loop import run_baseline
from app.backtest.scenario import load_scenario
from app.core.devices import Command
from tests.fleet.cases import SLOTS_PER_HOUR, live, make_fleet

SCENARIO = load_scenario("heat-pumps", devices=100)


def test_pumps_are_about_4_kw_and_differ():
    fleet = make_fleet(300, settings=SCENARIO.fleet)
    running_kw = np.max([fleet.plant.state.power_kw.copy() for _ in live(fleet, 3, 0.0)], axis=0)
    assert fleet.devices.rated_kw.mean() == pytest.approx(4.0, abs=0.15)
    assert fleet.devices.rated_kw.std() > 0.3
    assert np.median(running_kw / fleet.devices.rated_kw) == pytest.approx(1.0, abs=0.15)


def test_the_comfort_band_is_two_kelvin_around_21_5():
    devices = make_fleet(settings=SCENARIO.fleet).devices
    assert (set(devices.min_c), set(devices.target_c), set(devices.max_c)) == ({19.5}, {21.5}, {23.5})


def test_the_pool_cools_with_a_time_constant_near_33_hours():
    def cooling_c(start_c):
        fleet = make_fleet(100, settings=SCENARIO.fleet, min_c=5.0, start_c=start_c)
        return np.array([totals.indoor_c for totals in live(fleet, 48, 5.0, Command.BLOCK)])

    # The difference between two starts is free of what the occupants add.
    left = (cooling_c(21.5) - cooling_c(16.5)) / 5
    assert np.argmax(left < 1 / np.e) / SLOTS_PER_HOUR == pytest.approx(33, abs=3)


def test_a_danish_year_takes_biegels_power_and_keeps_the_band(public_data):
    files = {
        kind: [public_data / "market" / f"dk1-{year}-{kind}.csv" for year in (2023, 2024)]
        for kind in ("prices", "weather")
    }
    world, _ = load_world(SCENARIO, **files, first_day=date(2023, 10, 1), end_day=date(2024, 10, 1))
    trace = run_baseline(SCENARIO, world)
    winter = slice(31 * 96, 152 * 96)
    assert 0.65 <= trace.power_kw.mean() / 100 <= 0.85
    assert trace.indoor_c[winter].mean() == pytest.approx(21.5, abs=0.25)
    assert trace.coldest_c.min() >= 19.5
    assert trace.warmest_c[winter].max() <= 23.5
    assert trace.cold_water_l.sum() < 0.01 * trace.hot_water_l.sum()


def test_enrolled_houses_have_the_baselines_occupants():
    def drawn_l(fleet, command=None):
        return [totals.hot_water_l for totals in live(fleet, 24, 0.0, command)]

    baseline_l = drawn_l(make_fleet(gateway=None))
    assert drawn_l(make_fleet(), Command.BLOCK) == baseline_l
    assert drawn_l(make_fleet(seed=2)) != baseline_l
    assert sum(baseline_l) / 50 == pytest.approx(160, rel=0.2)
