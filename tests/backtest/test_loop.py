from dataclasses import asdict, replace
from datetime import date

import numpy as np
import pytest
from numpy.testing import assert_equal

from app.backtest import loop
from app.backtest.driver import MemoryDriver
from app.backtest.forecast import Outlooks
from app.backtest.inputs import load_world
from app.backtest.scenario import load_scenario
from app.core.series import RegulatingPrices, Series, Weather
from app.core.timegrid import DAY_S, HOUR_S, QUARTER_S, SLOT_S
from app.market.regulating import delivered_kw
from app.market.settlement import settle


def make_scenario(devices, days, warm_up_days, seed=1):
    scenario = load_scenario("heat-pumps", devices=devices, seed=seed)
    return replace(scenario, run=scenario.run.model_copy(update={"days": days, "warm_up_days": warm_up_days}))


SMALL = make_scenario(devices=20, days=4, warm_up_days=1)


@pytest.fixture(scope="module")
def world():
    return load_world(SMALL).world


def decisions(world):
    """Yield each tick with the commands sent and all that is planned and learned by then."""
    fleet = loop.new_fleet(SMALL, world.start_s, enrolled=True)
    outlooks = Outlooks(world, "DK1", 1, world.start_s, perfect_foresight=False)
    driver = MemoryDriver(loop.new_pool(SMALL, fleet), outlooks, world.start_s, world.end_s)
    for now_s in range(world.start_s, world.start_s + 3 * DAY_S, SLOT_S):
        sent = driver.tick(fleet.arrivals(), now_s)
        arrays = (sent.start_s, sent.command, driver.purchased_kw.values, driver.reference_kw.values)
        yield now_s, ([array.tobytes() for array in arrays], driver.model)
        fleet.step(world.weather.temperature_c.at(now_s), world.weather.solar_w_m2.at(now_s), sent)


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
    assert published_s <= first_difference_s(prices_eur_mwh=prices) < published_s + HOUR_S


@pytest.mark.parametrize(("name", "rise"), [("temperature_c", -15.0), ("solar_w_m2", 600.0)])
def test_future_weather_changes_nothing_until_it_enters_the_forecast(world, first_difference_s, name, rise):
    from_s = world.start_s + 4 * DAY_S + 6 * HOUR_S
    series = changed_from(getattr(world.weather, name), from_s, lambda values: values + rise)
    weather = replace(world.weather, **{name: series})
    assert from_s - 3 * DAY_S < first_difference_s(weather=weather) < from_s - 1.5 * DAY_S


@pytest.fixture(scope="module")
def run(world):
    return loop.run_controlled(SMALL, world)


def test_imbalance_prices_change_no_decision(world, run):
    wild = Series(world.start_s - DAY_S, np.random.default_rng(1).normal(100, 500, 6 * 96))
    tempted = loop.run_controlled(SMALL, replace(world, regulating=RegulatingPrices(wild, wild, wild)))
    assert "too small" in tempted.no_bids_reason
    assert_equal(asdict(replace(tempted, no_bids_reason=run.no_bids_reason)), asdict(run))


def test_the_seed_decides_the_result(world, run):
    other = loop.run_controlled(make_scenario(20, 4, 1, seed=2), world)
    assert not np.array_equal(other.trace.power_kw, run.trace.power_kw)
    assert_equal(asdict(loop.run_controlled(SMALL, world)), asdict(run))


def test_every_quarter_hour_is_bought_planned_and_lived(run):
    for values in (run.purchased_kw, run.reference_kw, run.trace.power_kw):
        assert np.isfinite(values).sum() == len(values) == 4 * 96
    assert run.alerts == {}


def test_a_warm_up_without_weather_borrows_the_first_days(world):
    outdoor = world.weather.temperature_c.between(world.start_s, world.end_s)
    filled = loop.with_warm_up_weather(SMALL, replace(world, weather=Weather(outdoor))).weather.temperature_c
    assert_equal(filled.window(world.start_s - DAY_S, world.end_s), [*outdoor.values[:96], *outdoor.values])


def outcome(scenario, world):
    """Return the saving and the hourly tracking error in percent, and the change indoors in K."""
    baseline, run = loop.run_baseline(scenario, world), loop.run_controlled(scenario, world)
    spot, imbalance = (
        series.window(world.start_s, world.end_s)
        for series in (world.prices_eur_mwh, world.regulating.imbalance_eur_mwh)
    )
    baseline_eur, controlled_eur = (
        settle(
            purchased_kw=bought_kw, measured_kw=used_kw, spot_eur_mwh=spot, imbalance_eur_mwh=imbalance
        ).cost_eur.sum()
        for bought_kw, used_kw in ((baseline.power_kw,) * 2, (run.purchased_kw, run.trace.power_kw))
    )
    hourly_error_kw = (run.trace.power_kw - run.reference_kw).reshape(-1, 4).sum(axis=1)
    return (
        100 * (1 - controlled_eur / baseline_eur),
        100 * np.abs(hourly_error_kw).sum() / run.reference_kw.sum(),
        (run.trace.indoor_c - baseline.indoor_c).mean(),
    )


def test_one_constant_price_saves_nothing():
    scenario = make_scenario(devices=100, days=14, warm_up_days=5)
    world = load_world(scenario).world
    level = changed_from(world.prices_eur_mwh, 0, lambda _: 100.0)
    saving_percent, _, indoor_change_k = outcome(scenario, replace(world, prices_eur_mwh=level))
    assert -6 < saving_percent < 1
    assert indoor_change_k > -0.3  # the limit for one month


def test_three_real_weeks_save_and_track(public_data):
    scenario = make_scenario(devices=200, days=21, warm_up_days=7)
    files = {
        kind: [public_data / "market" / f"dk1-2023-{kind}.csv"]
        for kind in ("prices", "weather", "regulating")
    }
    world, _ = load_world(scenario, **files, first_day=date(2023, 10, 20), end_day=date(2023, 11, 10))
    saving_percent, tracking_error_percent, indoor_change_k = outcome(scenario, world)
    assert saving_percent > 10
    assert tracking_error_percent < 5
    assert indoor_change_k > -0.3


def test_days_that_clear_nothing_are_counted_and_still_heated(world, run):
    refused = loop.run_controlled(
        replace(SMALL, run=SMALL.run.model_copy(update={"rejection_share": 1.0})), world
    )
    assert (run.uncleared_orders, refused.uncleared_orders) == (0, 4)
    assert ["cleared nothing" in alert for alert in refused.alerts] == [True]
    assert refused.trace.indoor_c.mean() == pytest.approx(run.trace.indoor_c.mean(), abs=0.3)


CAP_KW = 1400.0
BIDDING = replace(
    make_scenario(devices=500, days=3, warm_up_days=5),
    pool=SMALL.pool.model_copy(update={"devices": 500, "max_kw": CAP_KW, "bid_step_kw": 50.0}),
    control_changes={"group_size": 1},
)


@pytest.fixture(scope="module")
def regulated():
    """A world that regulates for an hour in every four, two times up and then once down."""
    world = load_world(BIDDING).world
    spot = world.prices_eur_mwh.between(world.start_s, world.end_s)
    hour = np.arange(len(spot.values)) // 4
    price = Series(spot.start_s, spot.values + (hour % 4 == 2) * np.where(hour // 4 % 3 == 2, -400, 400))
    world = replace(world, regulating=RegulatingPrices(imbalance_eur_mwh=price))
    return world, loop.run_controlled(BIDDING, world)


def test_activations_are_delivered_through_slow_gateways(regulated):
    _, run = regulated
    assert min(np.count_nonzero(run.up_kw), np.count_nonzero(run.down_kw)) >= 12
    assert (run.up_kw <= run.offered_up_kw).all() and (run.down_kw <= run.offered_down_kw).all()
    asked_kw = run.down_kw - run.up_kw
    given_kw = delivered_kw(
        activated_kw=asked_kw, scheduled_kw=run.reference_kw, measured_kw=run.trace.power_kw
    )
    assert given_kw.sum() > 0.9 * np.abs(asked_kw).sum()


def test_the_rebound_stays_under_the_cap(regulated):
    _, run = regulated
    assert 0.85 * CAP_KW < run.trace.power_kw.max() <= CAP_KW


def test_future_regulating_prices_change_nothing_until_their_activation(regulated):
    world, run = regulated
    first = 96 + int(np.flatnonzero(run.up_kw[96:])[0])
    from_s = world.start_s + first * QUARTER_S
    price = changed_from(world.regulating.imbalance_eur_mwh, from_s, lambda price: price - 800)
    changed = loop.run_controlled(
        BIDDING, replace(world, regulating=RegulatingPrices(imbalance_eur_mwh=price))
    )
    assert np.flatnonzero(changed.trace.power_kw != run.trace.power_kw)[0] == first
    for name in ("reference_kw", "purchased_kw", "offered_up_kw", "offered_down_kw"):
        assert_equal(getattr(changed, name)[: first + 4], getattr(run, name)[: first + 4])
