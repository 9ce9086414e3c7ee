"""The closed loop: the fleet lives through the world's weather, with and without the controller."""

import multiprocessing
import os
import signal
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, ProcessPoolExecutor, wait
from dataclasses import replace
from typing import Any

import numpy as np

from app.backtest.driver import MemoryDriver
from app.backtest.forecast import Outlooks
from app.backtest.results import ControlledRun, Runs, Trace, World
from app.backtest.scenario import Scenario
from app.core.arrays import Floats
from app.core.devices import Schedules
from app.core.pool import Pool
from app.core.series import Series, Weather
from app.core.timegrid import DAY_S, QUARTER_S, SLOT_S
from app.fleet.fleet import Fleet
from app.fleet.heat_pump import Totals
from app.learning.pool_history import fill_from_days_before
from app.market import calendar

Progress = Callable[[float], None]

_SLOTS_PER_QUARTER = QUARTER_S // SLOT_S
_RUN_WEIGHTS = (0.45, 0.45, 0.1)  # of the work: controlled, perfect foresight, baseline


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
    return Pool(section.zone, section.kind, fleet.devices, scenario.control, section.max_kw, section.ramp_kw)


def run_baseline(scenario: Scenario, world: World, on_progress: Progress = lambda _: None) -> Trace:
    fleet = new_fleet(scenario, warm_up_start_s(scenario, world), enrolled=False)
    return _live(fleet, with_warm_up_weather(scenario, world), lambda: None, on_progress)


def run_controlled(
    scenario: Scenario,
    world: World,
    on_progress: Progress = lambda _: None,
    *,
    perfect_foresight: bool = False,
) -> ControlledRun:
    first_s, world = warm_up_start_s(scenario, world), with_warm_up_weather(scenario, world)
    fleet = new_fleet(scenario, first_s, enrolled=True)
    outlooks = Outlooks(
        world, scenario.pool.zone, scenario.run.seed, first_s, perfect_foresight=perfect_foresight
    )
    driver = MemoryDriver(new_pool(scenario, fleet), outlooks, first_s, world.end_s)

    def steer() -> Schedules:
        if fleet.now_s == world.start_s:
            driver.alerts.clear()
        return driver.tick(fleet.arrivals(), fleet.now_s)

    return ControlledRun(
        trace=_live(fleet, world, steer, on_progress),
        purchased_kw=driver.purchased_kw.window(world.start_s, world.end_s),
        reference_kw=driver.reference_kw.window(world.start_s, world.end_s),
        alerts=dict(driver.alerts),
    )


def _live(fleet: Fleet, world: World, steer: Callable[[], Schedules | None], on_progress: Progress) -> Trace:
    first_s = fleet.now_s
    outdoor_c = world.weather.temperature_c.window(first_s, world.end_s).tolist()
    solar_w_m2 = fill_from_days_before(world.weather.solar_w_m2.window(first_s, world.end_s), 0.0).tolist()
    totals = np.empty((len(outdoor_c), _SLOTS_PER_QUARTER, len(Totals._fields)))
    for quarter, weather in enumerate(zip(outdoor_c, solar_w_m2, strict=True)):
        for slot in range(_SLOTS_PER_QUARTER):
            totals[quarter, slot] = fleet.step(*weather, steer())
        if quarter % 96 == 0:
            on_progress(quarter / len(outdoor_c))
    on_progress(1.0)
    counted = totals[(world.start_s - first_s) // QUARTER_S :]
    by_name: dict[str, Floats] = dict(zip(Totals._fields, counted.transpose(2, 0, 1), strict=True))
    return Trace(
        power_kw=by_name["power_kw"].mean(axis=1),
        indoor_c=by_name["indoor_c"].mean(axis=1),
        coldest_c=by_name["coldest_c"].min(axis=1),
        warmest_c=by_name["warmest_c"].max(axis=1),
        discomfort_kh=by_name["discomfort_kh"].sum(axis=1),
        starts=by_name["starts"].sum(axis=1),
        hot_water_l=by_name["hot_water_l"].sum(axis=1),
        cold_water_l=by_name["cold_water_l"].sum(axis=1),
    )


_shared: dict[str, Any] = {}  # in a worker: each run's progress, and the parent's word to stop


def _start_worker(shares: Any, stop: Any) -> None:
    _shared.update(shares=shares, stop=stop)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears Ctrl-C, and stops the workers


def _run_one(run: int, scenario: Scenario, world: World) -> Any:
    def on_progress(share: float) -> None:
        _shared["shares"][run] = share
        parent = multiprocessing.parent_process()
        if _shared["stop"].value or (parent is not None and not parent.is_alive()):
            os._exit(1)

    if run == 2:
        return run_baseline(scenario, world, on_progress)
    return run_controlled(scenario, world, on_progress, perfect_foresight=run == 1)


def run_all(scenario: Scenario, world: World, on_progress: Progress) -> Runs:
    """Run the controlled pool, its perfect-foresight bound and the baseline, each in a process of its own."""
    context = multiprocessing.get_context("spawn")
    shares, stop = context.RawArray("d", len(_RUN_WEIGHTS)), context.RawValue("b")
    with ProcessPoolExecutor(len(_RUN_WEIGHTS), context, _start_worker, (shares, stop)) as workers:
        runs = [workers.submit(_run_one, run, scenario, world) for run in range(len(_RUN_WEIGHTS))]
        try:
            while True:
                done, pending = wait(runs, timeout=0.2, return_when=FIRST_EXCEPTION)
                on_progress(float(np.dot(shares[:], _RUN_WEIGHTS)))
                for run in done:
                    run.result()
                if not pending:
                    break
        finally:
            stop.value = True
    controlled, perfect_foresight, baseline = (run.result() for run in runs)
    return Runs(baseline, controlled, perfect_foresight)
