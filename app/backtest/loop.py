"""The closed loop: the fleet is simulated in the recorded weather, with and without the controller."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from datetime import date

import numpy as np

from app.backtest.driver import MemoryDriver
from app.backtest.forecast import Outlooks
from app.backtest.forecast_contest import ForecastContest
from app.backtest.market import SimulatedMarket
from app.backtest.results import ControlledRun, MemberTrace, Trace, World
from app.backtest.scenario import Scenario
from app.control import controller
from app.core.arrays import Floats
from app.core.devices import Schedules
from app.core.pool import Pool
from app.core.series import Series, Weather
from app.core.timegrid import DAY_S, QUARTER_S, SLOT_S
from app.core.trades import Direction
from app.fleet.fleet import Fleet
from app.fleet.plant import Totals
from app.learning.pool_history import fill_from_days_before
from app.market import calendar

Progress = Callable[[float], None]

_SLOTS_PER_QUARTER = QUARTER_S // SLOT_S


def warm_up_start_s(scenario: Scenario, world: World) -> int:
    """Return when the fleet starts. The days before the run teach the controller, and do not count."""
    return world.start_s - scenario.run.warm_up_days * DAY_S


def with_warm_up_weather(scenario: Scenario, world: World) -> World:
    """Fill what the weather lacks before the run from the days that follow, up to the run's first."""
    first_s, last_s = warm_up_start_s(scenario, world), world.start_s + DAY_S

    def filled(series: Series) -> Series:
        values = fill_from_days_before(series.window(first_s, last_s)[::-1], np.nan)[::-1]
        return Series(first_s, values).between(first_s, world.start_s).merged(series)

    return replace(
        world, weather=Weather(filled(world.weather.temperature_c), filled(world.weather.solar_w_m2))
    )


def new_fleet(scenario: Scenario, start_s: int, *, enrolled: bool) -> Fleet:
    return Fleet(
        scenario.fleet,
        scenario.gateway if enrolled else None,
        count=scenario.pool.devices,
        seed=scenario.run.seed,
        start_s=start_s,
        time_zone=calendar.time_zone(scenario.pool.zone),
    )


def new_pool(scenario: Scenario, fleet: Fleet) -> Pool:
    section = scenario.pool
    limits_kw = section.max_kw, section.ramp_kw, section.bid_step_kw
    return Pool(section.zone, section.kind, fleet.devices, scenario.control, *limits_kw)


def run_baseline(scenario: Scenario, world: World, on_progress: Progress = lambda _: None) -> Trace:
    fleet = new_fleet(scenario, warm_up_start_s(scenario, world), enrolled=False)
    return _live(fleet, with_warm_up_weather(scenario, world), lambda: None, on_progress)


def without_bids(scenario: Scenario) -> Scenario:
    return replace(scenario, control_changes=scenario.control_changes | {"bids": False})


def why_no_bids(scenario: Scenario, world: World) -> str | None:
    prices = vars(world.regulating).values()
    if np.isnan([series.window(world.start_s, world.end_s) for series in prices]).all():
        return "There are no regulating prices to sell at."
    return controller.why_no_bids(new_pool(scenario, new_fleet(scenario, world.start_s, enrolled=False)))


def run_controlled(
    scenario: Scenario,
    world: World,
    on_progress: Progress = lambda _: None,
    *,
    perfect_foresight: bool = False,
    compare_forecasts: bool = False,
) -> ControlledRun:
    first_s, world = warm_up_start_s(scenario, world), with_warm_up_weather(scenario, world)
    fleet, seed = new_fleet(scenario, first_s, enrolled=True), scenario.run.seed
    if no_bids_reason := why_no_bids(scenario, world):
        scenario = without_bids(scenario)
    outlooks = Outlooks(world, scenario.pool.zone, seed, first_s, perfect_foresight=perfect_foresight)
    driver = MemoryDriver(new_pool(scenario, fleet), outlooks, first_s, world.end_s)
    market, contest = SimulatedMarket(world, seed, scenario.run.rejection_share), ForecastContest(world)
    driver.rejects = market.rejects

    def steer() -> Schedules:
        now_s, earlier_order = fleet.now_s, driver.open_order
        if now_s == world.start_s:
            driver.alerts.clear()
            controller.drop_comfort_credit(driver.pool, driver.memory)  # credit from the warm-up is not spent
        schedules = driver.tick(fleet.arrivals(), now_s)
        if compare_forecasts and driver.open_order is not None and driver.open_order is not earlier_order:
            contest.hold(driver.pool, driver.memory, driver.situation(now_s), driver.open_order, now_s)
        if activations := market.activate(driver.bids, now_s):
            driver.activations += activations
            schedules = driver.dispatch(now_s)
        return schedules

    trace, run_s = _live(fleet, world, steer, on_progress), (world.start_s, world.end_s)
    return ControlledRun(
        trace=trace,
        metered_kw=driver.history.measured_kw(*run_s),
        purchased_kw=driver.purchased_kw.window(*run_s),
        reference_kw=driver.reference_kw.window(*run_s),
        alerts=dict(driver.alerts),
        up_kw=market.activated_kw[Direction.UP],
        down_kw=market.activated_kw[Direction.DOWN],
        activations=market.activations,
        offered_up_kw=market.offered_kw[Direction.UP],
        offered_down_kw=market.offered_kw[Direction.DOWN],
        no_bids_reason=no_bids_reason,
        uncleared_orders=_uncleared_orders(driver.purchased_kw, scenario.pool.zone, *run_s),
        forecasts=contest.scores(),
    )


def _uncleared_orders(purchased_kw: Series, zone: str, start_s: int, end_s: int) -> int:
    """Count the run's dates whose auction gave nothing."""
    days = range(calendar.day_of(zone, start_s).toordinal(), calendar.day_of(zone, end_s).toordinal())
    spans_s = (calendar.auction_bounds_s(date.fromordinal(day)) for day in days)
    return sum(not np.nansum(purchased_kw.window(*span_s)) for span_s in spans_s)


def _live(fleet: Fleet, world: World, steer: Callable[[], Schedules | None], on_progress: Progress) -> Trace:
    first_s = fleet.now_s
    outdoor_c = world.weather.temperature_c.window(first_s, world.end_s).tolist()
    solar_w_m2 = fill_from_days_before(world.weather.solar_w_m2.window(first_s, world.end_s), 0.0).tolist()
    totals = np.empty((len(outdoor_c), _SLOTS_PER_QUARTER, len(Totals._fields)))
    members: dict[str, Floats] = defaultdict(lambda: np.empty_like(totals))
    for quarter, weather in enumerate(zip(outdoor_c, solar_w_m2, strict=True)):
        for slot in range(_SLOTS_PER_QUARTER):
            totals[quarter, slot] = fleet.step(*weather, steer())
            for kind, own in fleet.member_totals.items():
                members[kind][quarter, slot] = own
        if quarter % 96 == 0:
            on_progress(quarter / len(outdoor_c))
    on_progress(1.0)
    counted = slice((world.start_s - first_s) // QUARTER_S, None)
    kinds = fleet.devices.kind.tolist()
    traces = {kind: MemberTrace(kinds.count(kind), _trace(own[counted])) for kind, own in members.items()}
    return replace(_trace(totals[counted]), members=traces)


def _trace(totals: Floats) -> Trace:
    by_name: dict[str, Floats] = dict(zip(Totals._fields, totals.transpose(2, 0, 1), strict=True))
    return Trace(
        power_kw=by_name["power_kw"].mean(axis=1),
        indoor_c=by_name["indoor_c"].mean(axis=1),
        coldest_c=by_name["coldest_c"].min(axis=1),
        warmest_c=by_name["warmest_c"].max(axis=1),
        discomfort_kh=by_name["discomfort_kh"].sum(axis=1),
        starts=by_name["starts"].sum(axis=1),
        hot_water_l=by_name["hot_water_l"].sum(axis=1),
        cold_water_l=by_name["cold_water_l"].sum(axis=1),
        heat_kwh=by_name["heat_kwh"].sum(axis=1),
        unmet_heat_kwh=by_name["unmet_heat_kwh"].sum(axis=1),
    )
