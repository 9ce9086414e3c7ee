from dataclasses import replace

import numpy as np
import pytest

from app.backtest import loop
from app.backtest.driver import MemoryDriver
from app.backtest.forecast import Outlooks
from app.backtest.inputs import load_world
from app.backtest.scenario import load_scenario
from app.control import controller
from app.control.stored_state import memory_bytes, restore_memory
from app.core.devices import Command, Devices
from app.core.series import Series
from app.core.timegrid import DAY_S, HOUR_S, SLOT_S
from tests.control.cases import cheap_nights, local_hour


def make_scenario(devices, days, warm_up_days):
    scenario = loop.without_bids(load_scenario("sg-ready", devices=devices))
    return replace(scenario, run=scenario.run.model_copy(update={"days": days, "warm_up_days": warm_up_days}))


SMALL = make_scenario(devices=20, days=4, warm_up_days=1)


@pytest.fixture(scope="module")
def world():
    return load_world(SMALL).world


def start(world, scenario=SMALL):
    fleet = loop.new_fleet(scenario, world.start_s, enrolled=True)
    outlooks = Outlooks(world, "DE-LU", 1, world.start_s, perfect_foresight=False)
    return fleet, MemoryDriver(loop.new_pool(scenario, fleet), outlooks, world.start_s, world.end_s)


def step(fleet, world, sent):
    weather, now_s = world.weather, fleet.now_s
    return fleet.step(weather.temperature_c.at(now_s), weather.solar_w_m2.at(now_s), sent)


def decisions(world):
    """Yield each tick with the commands sent and all that is planned and learned by then."""
    fleet, driver = start(world)
    for now_s in range(world.start_s, world.start_s + 3 * DAY_S, SLOT_S):
        sent = driver.tick(fleet.arrivals(), now_s)
        arrays = (sent.start_s, sent.command, driver.purchased_kw.values, driver.reference_kw.values)
        yield now_s, ([array.tobytes() for array in arrays], driver.model)
        step(fleet, world, sent)


@pytest.fixture(scope="module")
def first_difference_s(world):
    unchanged = dict(decisions(world))

    def find(**changes):
        changed = decisions(replace(world, **changes))
        return next((now_s for now_s, made in changed if made != unchanged[now_s]), None)

    return find


def changed_from(series, from_s, change):
    return Series(series.start_s, np.where(series.starts_s >= from_s, change(series.values), series.values))


def test_future_prices_change_nothing_until_they_are_published(world, first_difference_s):
    prices = changed_from(world.prices_eur_mwh, world.start_s + 2 * DAY_S, lambda price: 300 - price)
    published_s = world.start_s + DAY_S + 13 * HOUR_S
    assert published_s <= first_difference_s(prices_eur_mwh=prices) < world.start_s + 2 * DAY_S


def test_future_weather_changes_nothing_until_it_enters_the_forecast(world, first_difference_s):
    from_s = world.start_s + 3 * DAY_S + 18 * HOUR_S
    outdoor = changed_from(world.weather.temperature_c, from_s, lambda values: values - 15)
    changed_s = first_difference_s(weather=replace(world.weather, temperature_c=outdoor))
    assert from_s - 3 * DAY_S < changed_s < from_s - 1.25 * DAY_S


def test_the_closed_loop_saves_tracks_and_delivers_the_heat():
    scenario = make_scenario(devices=284, days=4, warm_up_days=4)
    world = load_world(scenario).world
    starts_s = world.prices_eur_mwh.starts_s
    world = replace(world, prices_eur_mwh=Series(starts_s[0], cheap_nights(local_hour("DE-LU", starts_s))))
    baseline, run = loop.run_baseline(scenario, world), loop.run_controlled(scenario, world)
    spot, trace = world.prices_eur_mwh.window(world.start_s, world.end_s), run.trace
    hourly_error_kw = (trace.power_kw - run.reference_kw).reshape(-1, 4).sum(axis=1)
    assert spot @ trace.power_kw < 0.97 * spot @ baseline.power_kw
    assert np.abs(hourly_error_kw).sum() < 0.07 * run.reference_kw.sum()
    assert trace.unmet_heat_kwh.sum() <= baseline.unmet_heat_kwh.sum() + 0.001 * trace.heat_kwh.sum()
    assert trace.cold_water_l.sum() <= baseline.cold_water_l.sum() + 0.001 * trace.hot_water_l.sum()
    assert run.alerts == {}


@pytest.mark.parametrize("devices", [1, 2])
def test_the_smallest_pools_are_bought_planned_and_heated(world, devices):
    scenario, world = make_scenario(devices, 2, 1), replace(world, end_s=world.start_s + 2 * DAY_S)
    baseline, run = loop.run_baseline(scenario, world), loop.run_controlled(scenario, world)
    assert np.isfinite([run.purchased_kw, run.reference_kw]).all()
    assert run.alerts == {}
    assert run.trace.power_kw.sum() == pytest.approx(baseline.power_kw.sum(), rel=0.25)
    assert run.trace.indoor_c.mean() == pytest.approx(baseline.indoor_c.mean(), abs=0.1)


@pytest.mark.parametrize(("before", "after"), [(50, 100), (100, 50)])
def test_the_plan_follows_a_pool_that_doubles_or_halves(world, before, after):
    fleet, driver = start(world, make_scenario(100, 4, 1))
    whole, change_s, used_kw, sent = driver.pool, world.start_s + 2 * DAY_S, [], None
    for now_s in range(world.start_s, world.end_s, SLOT_S):
        count = before if now_s < change_s else after
        if count != len(driver.pool.devices):
            stored, known = memory_bytes(driver.pool, driver.memory), len(driver.pool.devices)
            columns = (getattr(whole.devices, name)[:count] for name in Devices.__dataclass_fields__)
            driver.pool = replace(whole, devices=Devices(*columns))
            driver.memory = controller.new_memory(driver.pool)
            restore_memory(
                driver.pool, driver.memory, stored, np.where(np.arange(count) < known, np.arange(count), -1)
            )
        readings = fleet.arrivals()
        sent, others = driver.tick(readings.take(readings.device < count), now_s), (0, 100 - count)
        step(
            fleet,
            world,
            replace(
                sent,
                valid_for_s=np.pad(sent.valid_for_s, others),
                start_s=np.pad(sent.start_s, (others, (0, 0))),
                command=np.pad(sent.command, (others, (0, 0)), constant_values=Command.NONE),
            ),
        )
        used_kw.append(fleet.plant.state.power_kw[:count].sum())
    last_day = world.end_s - DAY_S, world.end_s
    for planned_kw in (driver.purchased_kw, driver.reference_kw):
        assert planned_kw.window(*last_day).mean() == pytest.approx(np.mean(used_kw[-288:]), rel=0.2)
