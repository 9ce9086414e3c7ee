"""Faults for each kind of pool, on the back-test's driver, which decides as the service does."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest

from app.backtest.driver import MemoryDriver
from app.backtest.loop import new_pool
from app.control import controller
from app.control.survey import survey
from app.core.commands import is_blocking
from app.core.devices import Readings
from app.core.series import Series, Weather
from app.core.timegrid import DAY_S, HOUR_S, MINUTE_S, SLOT_S
from app.core.trades import Activation, Direction
from app.dispatch.signals import Signals
from tests.support.faults import Homes

COUNT = 150


class Pilot(Homes):
    """A pool that has fitted its model, at a time when it holds most of its devices back."""

    def __init__(self, name):
        super().__init__(name, COUNT, hour=0)
        pool = new_pool(self.scenario, self.fleet)
        self.driver = MemoryDriver(pool, self.outlooks, self.start_s, self.start_s + 4 * DAY_S)
        self.live(42, self.driver.tick)

    def tracking_error(self, lived, hours):
        """Return the mean error of the last hours' energy, as a share of the rated power."""
        reference_kw = self.driver.reference_kw.window(self.fleet.now_s - hours * HOUR_S, self.fleet.now_s)
        error_kw = lived.power_kw[-12 * hours :].reshape(-1, 12).mean(1) - reference_kw.reshape(-1, 4).mean(1)
        return np.abs(error_kw).mean() / self.rated_kw


@pytest.fixture(scope="module", params=["heat-pumps", "sg-ready", "water-heaters"])
def settled(request):
    return Pilot(request.param)


@pytest.fixture
def pilot(settled):
    return deepcopy(settled)


def assert_comfortable(pilot, lived):
    assert not (lived.coldest_c < pilot.fleet.devices.min_c.min() - 0.5).any()
    assert lived.cold_water_l.sum() <= 0.01 * lived.hot_water_l.sum()


def test_neither_expiry_nor_return_starts_the_pool_at_once(pilot):
    for lived in (pilot.live(6, lambda *_: None), pilot.live(2, pilot.driver.tick)):
        assert_comfortable(pilot, lived)
        assert lived.starts.max() < 0.3 * COUNT


def test_when_all_telemetry_is_lost_the_held_devices_are_let_go_one_by_one(pilot):
    driver, now_s, held = pilot.driver, pilot.fleet.now_s, []

    def steer(_, now_s):
        schedules = driver.tick(Readings.empty(), now_s)
        held.append(is_blocking(schedules.in_force(now_s + SLOT_S)).sum())
        return schedules

    if driver.pool.kind == "sg-ready":  # it blocks only a few at a time by itself
        sent = driver.memory.view(Signals)
        sent.level[::2], sent.switch_s[::2], sent.blocks_s[::2, 0] = 0, now_s, now_s
        driver.memory.devices["meter_s"][:] = now_s - driver.pool.settings.stale_minutes * MINUTE_S - 1
    driver.activations.append(Activation(Direction.UP, pilot.rated_kw, now_s, now_s + HOUR_S))
    lived = pilot.live(5, steer)
    assert_comfortable(pilot, lived)
    assert max(held) > 0.2 * COUNT and held[-1] == 0
    assert -np.diff(held).min() < 0.35 * max(held)
    assert survey(driver.pool, driver.memory, pilot.fleet.now_s).silent.all()


@pytest.mark.parametrize("fault", ["silent", "hot", "wild"])
def test_a_third_that_is_silent_or_absurd_stays_warm_and_the_pool_tracks(pilot, fault):
    random = np.random.default_rng(0)

    def steer(readings, now_s):
        is_faulty = readings.device % 3 == 0
        if fault == "silent":
            return pilot.driver.tick(readings.take(~is_faulty), now_s)
        false_c = random.uniform(45 if fault == "hot" else -10, 50, len(readings))
        indoor_c = np.where(is_faulty, false_c, readings.indoor_c)
        return pilot.driver.tick(replace(readings, indoor_c=indoor_c), now_s)

    lived = pilot.live(8, steer)
    assert_comfortable(pilot, lived)
    assert not lived.indoor_c[-1] < pilot.fleet.devices.target_c.mean() - 1.5
    assert pilot.tracking_error(lived, hours=5) < 0.05


def test_with_no_solver_and_no_prices_the_pool_follows_a_safe_plan(pilot):
    driver, informed = pilot.driver, pilot.driver.situation
    driver.pool = replace(
        driver.pool, settings=driver.pool.settings.model_copy(update={"solve_limit_s": 1e-9})
    )
    driver.situation = lambda now_s: replace(informed(now_s), prices_eur_mwh=Series())
    driver.reference_kw.values[:] = np.nan  # so that no last plan helps
    lived = pilot.live(19, driver.tick)  # past the next gate
    assert_comfortable(pilot, lived)
    assert driver.open_order.start_s > pilot.fleet.now_s and driver.open_order.blocks[0].power_kw.any()
    assert all(
        any(cause in alert for alert in driver.alerts) for cause in ("time limit", "prices are missing")
    )


@pytest.mark.parametrize("error_k", [-10, 0, 10])
def test_a_wrong_forecast_keeps_the_houses_warm_and_they_show_it_without_outdoor_sensors(pilot, error_k):
    driver, informed, from_s = pilot.driver, pilot.driver.situation, pilot.fleet.now_s

    def misinformed(now_s):
        situation = informed(now_s)
        outdoor = situation.weather.temperature_c
        outdoor = Series(outdoor.start_s, outdoor.values + error_k * (outdoor.starts_s >= from_s))
        return replace(situation, weather=Weather(outdoor, situation.weather.solar_w_m2))

    driver.situation = misinformed
    assert_comfortable(pilot, pilot.live(7, driver.tick))
    shown_k = controller.weather_error_k(driver.pool, misinformed(pilot.fleet.now_s), pilot.fleet.now_s)
    if controller.KINDS[driver.pool.kind].heats_rooms:
        assert shown_k == pytest.approx(error_k, abs=4.5)
    else:
        assert np.isnan(shown_k)
