"""One controller, two drivers: the service and the back-test decide the very same."""

from dataclasses import replace
from datetime import timedelta

from numpy.testing import assert_array_equal

from app.backtest.driver import MemoryDriver
from app.backtest.forecast import Outlooks
from app.backtest.inputs import load_world
from app.backtest.loop import new_fleet, new_pool
from app.backtest.scenario import load_scenario
from app.control import controller
from app.core.commands import wire_fields
from app.core.devices import Command
from app.core.series import Weather
from app.core.timegrid import DAY_S, HOUR_S, QUARTER_S, SLOT_S, format_time
from app.core.trades import Activation, Direction, activated_kw
from app.demo.link import ServiceLink
from app.kinds.sg_ready.channels import SgReadyChannel
from app.kinds.water_heater.channels import HeaterChannel
from app.market import calendar
from app.store import rollups
from tests.support.models import accept_prior
from tests.support.service import OPERATOR_KEY

RELAYS = replace(load_scenario("heat-pumps", devices=12), control_changes={"group_size": 6})
SG_READY = load_scenario("sg-ready", devices=100)  # the bids of fewer would drown in their scatter
SG_READY = replace(
    SG_READY,
    fleet=SG_READY.fleet.model_copy(update={"version_1_1_share": 0.3}),
    control_changes={"group_size": 2},
)
BIDDING_HOURS = 3  # at the end, in steps small enough for these pools


def as_rows(schedules):
    """Return each device's time of expiry, and its commands with their starts."""
    columns = (schedules.valid_for_s.tolist(), schedules.start_s.tolist(), schedules.command.tolist())
    return [
        (
            schedules.issued_s + valid_for_s,
            [pair for pair in zip(starts_s, commands, strict=True) if pair[1] != Command.NONE],
        )
        for valid_for_s, starts_s, commands in zip(*columns, strict=True)
    ]


def activate_both(api, link, driver, pool_id, now_s):
    """Activate a standing bid between two ticks, on into the next quarter-hour as a direct activation."""
    standing = [(bid_id, bid) for bid_id, bid in link.bids().items() if bid.start_s <= now_s < bid.end_s]
    bid_id, bid = min(standing, key=lambda pair: pair[1].direction is not Direction.UP)
    activation = Activation(bid.direction, bid.power_kw, now_s, bid.end_s + QUARTER_S)
    sent = {
        "id": "direct",
        "pool": pool_id,
        "direction": bid.direction.value,
        "power_kw": bid.power_kw,
        "bid": bid_id,
    }
    link.move_clock(now_s)
    times = {"start": format_time(now_s), "end": format_time(activation.end_s)}
    expected_kw = api.ok("POST", "/v1/activations", sent | times)["expected_kw"]
    assert expected_kw == controller.assess(
        driver.pool, driver.memory, driver.situation(now_s), activation, now_s
    )
    assert expected_kw > 0
    driver.activations.append(activation)
    assert as_rows(link.poll(now_s)) == as_rows(driver.dispatch(now_s))


def run_both(start_service, scenario, hours, *, learned=False):
    """Compare every command, plan and bid. Return the service, the driver, and each start and command."""
    pool_path = f"/v1/pools/{scenario.pool.id}"
    world, zone = load_world(scenario).world, scenario.pool.zone
    start_s = world.start_s + 11 * HOUR_S
    end_s = start_s + hours * HOUR_S
    fleet = new_fleet(scenario, start_s, enrolled=True)
    outlooks = Outlooks(world, zone, scenario.run.seed, start_s, perfect_foresight=False)
    driver = MemoryDriver(new_pool(scenario, fleet), outlooks, start_s, end_s)
    api = start_service(start=format_time(start_s - SLOT_S))
    link = ServiceLink(api, OPERATOR_KEY, scenario)
    link.enrol(fleet.devices)
    if learned:
        driver.model = accept_prior(api, scenario.pool.id, driver.pool, start_s - SLOT_S)

    sent = set()
    for now_s in range(start_s, end_s, SLOT_S):
        if now_s % HOUR_S == 0:
            prices, weather = outlooks.prices_eur_mwh(now_s), outlooks.weather(now_s)
            news_s = prices.start_s if now_s == start_s else now_s - HOUR_S
            link.put_prices(prices.between(news_s, prices.end_s))
            outdoor = weather.temperature_c.between(news_s, weather.temperature_c.end_s)
            link.put_weather(Weather(outdoor, weather.solar_w_m2))
        if now_s == end_s - BIDDING_HOURS * HOUR_S:
            api.ok("PATCH", pool_path, {"bid_step_kw": 1})
            driver.pool = replace(driver.pool, bid_step_kw=1.0)
        readings = fleet.arrivals()
        assert link.report(readings) == []
        assert link.move_clock(now_s) == 0
        served = link.poll(now_s)
        rows = as_rows(served)
        assert rows == as_rows(driver.tick(readings, now_s)), format_time(now_s)
        sent.update(pair for _, commands in rows for pair in commands)
        if now_s == end_s - 2 * HOUR_S + 2 * QUARTER_S:
            activate_both(api, link, driver, scenario.pool.id, now_s + 100)
        fleet.step(world.weather.temperature_c.at(now_s), world.weather.solar_w_m2.at(now_s), served)

    for days in range(3):
        day = calendar.day_of(zone, start_s) + timedelta(days=days)
        bounds_s = calendar.day_bounds_s(zone, day)
        purchased_kw, reference_kw = (served.window(*bounds_s) for served in link.plan(day))
        assert_array_equal(purchased_kw, driver.purchased_kw.window(*bounds_s))
        scheduled_kw = driver.reference_kw.window(*bounds_s)
        assert_array_equal(reference_kw, scheduled_kw + activated_kw(driver.activations, *bounds_s))
    served_bids = [
        (bid.start_s, bid.direction, bid.power_kw, bid.price_eur_mwh) for bid in link.bids().values()
    ]
    kept_bids = [(bid.start_s, bid.direction, bid.power_kw, bid.price_eur_mwh) for bid in driver.bids]
    assert served_bids and sorted(served_bids) == sorted(kept_bids)
    assert driver.purchased_kw.window(world.start_s + DAY_S, world.start_s + 2 * DAY_S).sum() > 0
    return api, driver, sent


def test_the_service_and_the_back_test_issue_the_same_commands_and_trades(start_service):
    # Two daily jobs, the second with a fit, and re-plans on that model before and after prices come.
    api, driver, sent = run_both(start_service, RELAYS, hours=27)
    assert sum(command == Command.BLOCK for _, command in sent) > 30
    days = (RELAYS.run.start + timedelta(days=ahead) for ahead in (1, 2))
    cleared_blocks = [
        api.ok("GET", "/v1/pools/heat-pumps/orders", day=day.isoformat())["cleared_block"] for day in days
    ]
    assert None not in cleared_blocks and max(cleared_blocks) > 0
    model = api.ok("GET", "/v1/pools/heat-pumps/model")
    assert [fit["accepted"] for fit in model["fits"]] == [True]
    assert driver.model is not None
    assert model["parameters"] == driver.model


def test_they_do_so_for_sg_ready_heat_pumps_of_both_versions(start_service):
    api, driver, sent = run_both(start_service, SG_READY, hours=4, learned=True)
    assert {command for _, command in sent} >= {Command.OFF, Command.NORMAL, Command.ON}
    assert set(driver.pool.devices.sg_ready_version) == {1.0, 1.1}
    with api.service.transaction() as db:
        stored = rollups.read(db, "sg-ready", driver.history.start_s, driver.history.end_s)
    assert_array_equal(stored.sums, driver.history.sums)
    assert stored.sums[:, SgReadyChannel.RUNNING_KWH].any()


def test_they_do_so_for_water_heaters(start_service):
    scenario = load_scenario("water-heaters", devices=100)
    scenario = replace(scenario, control_changes=scenario.control_changes | {"group_size": 2})
    api, driver, sent = run_both(start_service, scenario, hours=4, learned=True)
    shifts_k = [wire_fields(command).get("shift_k", 0) for _, command in sent]
    assert min(shifts_k) < 0 < max(shifts_k)
    with api.service.transaction() as db:
        stored = rollups.read(db, "water-heaters", driver.history.start_s, driver.history.end_s)
    assert_array_equal(stored.sums, driver.history.sums)
    assert stored.sums[:, HeaterChannel.STORED_KWH_H].any()


def test_they_do_so_for_a_mixed_portfolio(start_service):
    scenario = load_scenario("mixed", devices=100)
    scenario = replace(scenario, control_changes=scenario.control_changes | {"group_size": 2})
    api, driver, sent = run_both(start_service, scenario, hours=4, learned=True)
    commands = {wire_fields(command)["command"] for _, command in sent}
    assert commands >= {"block", "release", "normal", "setpoint_shift"}
    with api.service.transaction() as db:
        stored = rollups.read(db, "mixed", driver.history.start_s, driver.history.end_s)
    assert_array_equal(stored.sums, driver.history.sums)


def test_they_do_so_with_counters_quarter_hour_means_and_negative_standby(start_service):
    scenario = load_scenario("mixed", devices=100)
    habits = dict.fromkeys(("counter_share", "quarter_hour_share", "negative_standby_share"), 1 / 3)
    gateway = scenario.gateway.model_copy(update=habits | {"counter_resets_per_year": 1000})
    scenario = replace(
        scenario, gateway=gateway, control_changes=scenario.control_changes | {"group_size": 2}
    )
    api, driver, _ = run_both(start_service, scenario, hours=4, learned=True)
    with api.service.transaction() as db:
        stored = rollups.read(db, "mixed", driver.history.start_s, driver.history.end_s)
    assert_array_equal(stored.sums, driver.history.sums)
    assert driver.memory.pool["relay.counter.used"]
