from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from app.control import controller
from app.control.timetable import Job, due_slot_s
from app.core.alerts import AlertKind, Condition
from app.core.devices import Command, Devices, Readings
from app.core.pool import Pool
from app.core.records import Fit, Plan, Situation
from app.core.rollup import Rollup
from app.core.series import Series, Weather
from app.core.settings import control_settings
from app.core.timegrid import format_time
from app.service.jobs import runner, steps
from tests.support.pools import (
    DAY,
    HOUR,
    START_S,
    add_pool,
    add_prices_and_weather,
    at,
    hourly,
    problem,
    report,
)

DAILY = 10 * HOUR + 30  # half an hour before the gate, which is 11:00 UTC in winter
TOMORROW_S = START_S + 23 * 3600


def runs(api, pool="north", **query):
    return api.ok("GET", f"/v1/pools/{pool}/jobs", **query)["items"][::-1]


def purchased_kw(api):
    return {row["purchased_kw"] for row in api.ok("GET", "/v1/pools/north/plan", day="2024-01-16")["items"]}


def spy(monkeypatch, name, before):
    """Call `before` with the arguments of each call of one of the controller's steps."""
    step = getattr(controller, name)
    monkeypatch.setattr(controller, name, lambda *arguments: (before(*arguments), step(*arguments))[1])


@pytest.fixture
def morning(start_service):
    """A pool ten minutes before its daily job."""
    api = start_service(start=at(DAILY - 10))
    add_pool(api)
    add_prices_and_weather(api)
    return api


def test_jobs_run_in_order_once_for_each_slot(morning):
    add_pool(morning, "empty", devices=[])
    morning.move_clock(at(DAILY + 32))
    done = [(run["job"], run["time"]) for run in runs(morning)]
    assert done[:4] == [(job, at(DAILY - 5)) for job in ("hourly", "bids", "dispatch", "settle")]
    assert done[4:7] == [(job, at(DAILY)) for job in ("dispatch", "settle", "daily")]
    assert [time for job, time in done if job == "dispatch"] == [at(DAILY + m) for m in range(-5, 35, 5)]
    assert [time for job, time in done if job == "hourly"] == [at(DAILY - 5), at(DAILY + 25)]
    assert [job for job, _ in done].count("daily") == 1
    assert runs(morning, "empty") == []
    assert morning.move_clock(at(DAILY + 32))["jobs_run"] == 0
    assert min(purchased_kw(morning)) >= 0


def test_gateways_get_the_commands_of_the_controller_called_directly(start_service):
    api, count, random = start_service(start=at(DAILY - 10)), 30, np.random.default_rng(0)
    ids = [f"house {number}" for number in random.permutation(count)]
    add_pool(api, devices=ids)
    add_prices_and_weather(api)
    pool = Pool("DK1", "relay", Devices(*np.outer([4, 19.5, 21.5, 23.5], np.ones(count))), control_settings())
    prices = Series(START_S - 48 * 3600, np.full(96 * 4, 100.0))
    weather = Weather(Series(START_S - 48 * 3600, np.full(168 * 4, 2.0)))
    memory, history, purchased, reference = controller.new_memory(pool), Rollup(), Series(), Series()
    done, seen = set(), set()
    for minute in range(DAILY - 5, DAILY + 90, 5):
        now_s = START_S + minute * 60
        power_kw, indoor_c = 4.0 * (random.random(count) < 0.7), random.normal(22, 0.7, count)
        rows = zip(ids, power_kw, indoor_c, strict=True)
        sent = [{"device": i, "time": at(minute), "power_kw": p, "indoor_c": t} for i, p, t in rows]
        api.ok("POST", "/v1/measurements", sent)
        api.move_clock(at(minute))

        readings = Readings(
            np.arange(count), np.full(count, now_s), power_kw, indoor_c, np.full(count, np.nan)
        )
        history = history.plus(controller.observe(pool, memory, readings))
        for job, step in (
            (Job.HOURLY, controller.replan),
            (Job.DISPATCH, None),
            (Job.DAILY, controller.order),
        ):
            if job is Job.DISPATCH:
                dispatch = controller.dispatch(pool, memory, reference, now_s)
                history, issued = history.plus(dispatch.history), dispatch.schedules
            elif (slot_s := due_slot_s(job, "DK1", now_s)) and (job, slot_s) not in done:
                done.add((job, slot_s))
                plan = step(
                    pool, memory, Situation(None, history, prices, weather, purchased, reference), now_s
                )
                purchased, reference = (
                    purchased.merged(plan.purchased_kw),
                    reference.merged(plan.reference_kw),
                )

        for row, item in enumerate(api.ok("GET", "/v1/schedules", pool="north")["items"]):
            commands = [
                {"start": format_time(start_s), "command": Command(code).name.lower()}
                for start_s, code in zip(issued.start_s[row], issued.command[row], strict=True)
                if code != Command.NONE
            ]
            valid_until = format_time(issued.issued_s + issued.valid_for_s[row])
            assert item == {"device": ids[row], "valid_until": valid_until, "commands": commands}
            seen |= {command["command"] for command in commands}
    assert seen == {"block", "release"}


def test_a_failed_job_rolls_back_stops_no_other_and_is_tried_again(morning, monkeypatch):
    add_pool(morning, "south", devices=["s"])
    morning.move_clock(at(DAILY - 5))
    observed = []
    spy(monkeypatch, "observe", lambda pool, memory, readings: observed.extend(readings.time_s))
    monkeypatch.setattr(controller, "fit", lambda *_: None)
    with monkeypatch.context() as broken:
        # A reading arrives just before the daily job, which is the tick's last.
        broken.setitem(steps._JOBS, Job.SETTLE, lambda _: report(morning, ["a"], [DAILY]) and ())
        spy(broken, "order", lambda pool, *_: 1 / (len(pool.devices) - 2))
        assert morning.ok("POST", "/v1/clock", {"time": at(DAILY)})["jobs_failed"] == 1
    assert observed == [START_S + DAILY * 60]
    assert purchased_kw(morning) == {None}
    assert [run["outcome"] for run in runs(morning, "south", job="daily")] == ["succeeded"]
    assert "ZeroDivisionError" in morning.ok("GET", "/v1/pools/north/status")["alerts"][0]["message"]

    morning.move_clock(at(DAILY + 10))
    assert observed == [START_S + DAILY * 60] * 2  # the next job found the reading in the inbox again
    daily = [(run["outcome"], run["slot"], run["time"]) for run in runs(morning, job="daily")]
    assert daily == [("failed", at(DAILY), at(DAILY)), ("succeeded", at(DAILY), at(DAILY + 5))]
    assert len(runs(morning, outcome="failed")) == 1
    assert None not in purchased_kw(morning)


def test_two_services_share_the_jobs_and_run_none_twice(morning, start_service):
    services = [morning.service, start_service().service]
    with ThreadPoolExecutor(2) as threads:
        done = [
            run.job for each in threads.map(runner.tick, services, [START_S + DAILY * 60] * 2) for run in each
        ]
    assert sorted(done) == sorted(Job)
    assert runner.tick(morning.service, START_S + (DAILY - 5) * 60) == []  # an older tick is never replayed


def test_a_tick_that_is_long_overdue_on_the_wall_clock_runs_nothing(morning):
    on_the_wall = replace(morning.service, config=morning.service.config.model_copy(update={"clock": "wall"}))
    assert runner.tick(on_the_wall, START_S + DAILY * 60) == []
    assert len(runner.tick(morning.service, START_S + DAILY * 60)) == len(Job)


def test_the_daily_job_by_hand_orders_only_before_the_gate(morning, monkeypatch):
    amounts_kw = iter([1.0, 2.0, 3.0])

    def order(*_):
        day_kw = Series(TOMORROW_S, np.full(96, next(amounts_kw)))
        return Plan(day_kw, day_kw, (Condition(AlertKind.PLAN_FAILED, "a note"),))

    monkeypatch.setattr(controller, "order", order)
    run = morning.ok("POST", "/v1/pools/north/jobs/daily")
    assert (run["slot"], run["alerts"], purchased_kw(morning)) == (None, ["a note"], {1.0})
    morning.move_clock(at(DAILY + 30))
    assert purchased_kw(morning) == {2.0}  # the timetable's run still followed
    run = morning.ok("POST", "/v1/pools/north/jobs/daily")
    assert "fit only" in run["alerts"][0]
    assert purchased_kw(morning) == {2.0}


def test_every_fit_is_kept_and_the_accepted_one_is_in_use(morning, monkeypatch):
    prior = morning.ok("GET", "/v1/pools/north/model")
    assert prior["in_use"] is None and prior["parameters"]
    good, bad = {"z": 0.1 + 0.2, "a": [1e22]} | prior["parameters"], {"z": 2.0}
    fits, given = iter([Fit(good, 0.1, np.inf, 72, True), Fit(bad, 0.3, 0.1, 96, False)]), []
    monkeypatch.setattr(controller, "fit", lambda *_: next(fits))
    monkeypatch.setattr(controller, "order", lambda *call: given.append(call[2].model) or Plan(Series()))
    for _ in range(2):
        morning.ok("POST", "/v1/pools/north/jobs/daily")
    model = morning.ok("GET", "/v1/pools/north/model")
    assert repr(given) == repr([good, good])
    assert (model["parameters"], model["in_use"]["in_use_rmse_k"]) == (good, None)
    assert [fit["accepted"] for fit in model["fits"]] == [False, True]


def test_uploaded_history_is_learned_from(morning):
    report(morning, ["a", "b"], range(-6 * DAY, -5 * DAY, 5), power_kw=3.0)  # constant power is not fitted
    report(morning, ["a", "b"], range(-14 * DAY, DAILY - 10, 5))
    report(morning, ["a"], [-365 * DAY])
    weather = [{"start": at(hour * HOUR), "temperature_c": 2.0} for hour in range(-14 * 24, 0, 6)]
    morning.ok("PUT", "/v1/pools/north/weather", weather)
    morning.move_clock(at(DAILY))
    assert morning.ok("GET", "/v1/pools/north/model")["fits"][0]["hours"] > 13 * 24
    plan = morning.ok("GET", "/v1/pools/north/plan", day="2024-01-05")["items"]
    assert [row["measured_kw"] for row in plan] == pytest.approx([4.0] * 96)


def test_memory_follows_its_devices_through_retirement_and_enrolment(api, monkeypatch):
    new_memory, seen = controller.new_memory, []

    def with_a_tag(pool):
        memory = new_memory(pool)
        memory.devices["tag"] = np.zeros(len(pool.devices))
        return memory

    def tag(pool, memory, *_):
        seen.append((pool.devices.rated_kw.tolist(), memory.devices["tag"].tolist(), pool.max_kw))
        memory.devices["tag"][:] = pool.devices.rated_kw

    monkeypatch.setattr(controller, "new_memory", with_a_tag)
    spy(monkeypatch, "dispatch", tag)
    add_pool(api, devices=[])
    api.ok(
        "POST",
        "/v1/pools/north/devices",
        [{"id": i, "rated_kw": kw} for i, kw in zip("cba", [3, 2, 1], strict=True)],
    )
    api.move_clock(at(5))
    api.ok("DELETE", "/v1/devices/b")
    api.ok("POST", "/v1/pools/north/devices", [{"id": "0", "rated_kw": 9}])
    api.ok("PATCH", "/v1/pools/north", {"max_kw": 10})
    api.move_clock(at(10))
    assert seen == [([3, 2, 1], [0, 0, 0], None), ([3, 1, 9], [3, 1, 0], 10)]


def test_a_pool_with_no_devices_cannot_be_run_by_hand(api):
    add_pool(api, devices=[])
    assert "no devices" in problem(api.post("/v1/pools/north/jobs/dispatch"), 409)
    assert "job" in problem(api.post("/v1/pools/north/jobs/weekly"), 422)


@pytest.mark.parametrize("job", list(Job))
def test_repeating_a_run_by_hand_changes_nothing_more(morning, job):
    def everything():
        paths = ("jobs", "model", "plan", "plan?day=2024-01-16")
        return [morning.ok("GET", f"/v1/pools/north/{path}") for path in paths]

    report(morning, ["a"], range(-6 * DAY, -5 * DAY, 15), power_kw=3.0)
    for device, indoor_c in (("a", 20.5), ("b", 22.0)):
        report(morning, [device], range(-9 * DAY, DAILY - 10, 15), indoor_c=indoor_c)
    morning.ok("PUT", "/v1/pools/north/weather", hourly(-9 * 24, 0, temperature_c=2.0))
    first, after_first = morning.ok("POST", f"/v1/pools/north/jobs/{job}"), everything()
    assert len(after_first[1]["fits"]) == (job is Job.DAILY)
    assert morning.ok("POST", f"/v1/pools/north/jobs/{job}") == first
    assert everything() == after_first
    report(morning, ["a"], [-10 * DAY])
    assert morning.ok("POST", f"/v1/pools/north/jobs/{job}")["id"] > first["id"]


def test_a_repeated_failure_is_recorded_once_and_can_be_mended(morning, monkeypatch):
    with monkeypatch.context() as broken:
        broken.setattr(controller, "replan", lambda *_: 1 / 0)
        first, second = (morning.ok("POST", "/v1/pools/north/jobs/hourly") for _ in range(2))
    assert (first["outcome"], second) == ("failed", first)
    assert morning.ok("POST", "/v1/pools/north/jobs/hourly")["outcome"] == "succeeded"
