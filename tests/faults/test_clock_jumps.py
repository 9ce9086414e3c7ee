"""The wall clock jumps and is set right. Only this process's view of it is changed."""

import time
from contextlib import nullcontext
from types import SimpleNamespace

import pytest
from sqlalchemy import text

from app.core.rollup import Channel
from app.core.timegrid import QUARTER_S, SLOT_S, floor_s
from app.service.jobs import retention, runner, scheduler
from app.service.monitoring import watch
from app.service.runtime import clock_guard
from app.service.runtime.clock_guard import ClockGuard
from app.store import process_clocks, rollups, states
from tests.support.console import Visitor
from tests.support.markets import DAILY, GATE, TOMORROW, activation, purchased_kw
from tests.support.pools import DAY, HOUR, START_S, add_pool, add_prices_and_weather, at, problem, reading
from tests.support.service import is_ready, wait_until

HOMES = ["a", "b", "c", "d"]
POOL = "/v1/pools/north"
YEAR = 365 * DAY


@pytest.fixture
def clock(monkeypatch):
    """`minute` is the true time, and the wall clock is `ahead` of it by some minutes."""
    own = SimpleNamespace(minute=0, ahead=0, monotonic=lambda: 60.0 * own.minute)
    own.time = lambda: START_S + 60.0 * (own.minute + own.ahead) + 1
    monkeypatch.setattr(time, "time", own.time)
    monkeypatch.setattr(clock_guard, "time", own)
    return own


class Site:
    """A service on that clock, whose scheduler's part the test plays. Its gateways know the true time."""

    def __init__(self, start_service, clock, minute=0, **settings):
        self.start_service, self.clock, self.settings, clock.minute = start_service, clock, settings, minute
        self.start()
        add_pool(self.api, devices=HOMES, settings={"bids": False, "group_size": 1})
        add_prices_and_weather(self.api)

    def restart(self):
        self.guard.leave()
        self.start()

    def start(self):
        with pytest.MonkeyPatch.context() as by_hand:
            by_hand.setattr(scheduler, "running", lambda _: nullcontext())
            self.api = self.start_service(clock="wall", start=None, **self.settings)
        self.guard = ClockGuard(self.api.service)
        self.guard.check()

    def tick(self):
        self.guard.check()
        now_s = int(time.time())
        done = runner.tick(self.api.service, floor_s(now_s, SLOT_S))
        assert [run.error for run in done if run.error] == []
        watch.look(self.api.service, now_s)
        return [run.job for run in done]

    def live(self, periods, *, gateways_ahead=0):
        for _ in range(periods):
            self.clock.minute += 5
            minute = self.clock.minute + gateways_ahead
            rows = [reading(home, minute, indoor_c=21.5 + minute % 15 / 100) for home in HOMES]
            self.api.ok("POST", "/v1/measurements", rows)
            assert "dispatch" in self.tick()

    def jump(self, ahead):
        self.clock.ahead = ahead
        return self.tick()

    def open_kinds(self):
        return [each["kind"] for each in self.api.ok("GET", "/v1/alerts")["items"]]

    def scalar(self, query):
        with self.api.service.transaction() as db:
            return db.scalar(text(query))


@pytest.mark.parametrize(
    ("ahead", "restarts"), [(10, False), (6 * HOUR, False), (6 * HOUR, True), (3 * DAY, True), (YEAR, False)]
)
def test_a_clock_that_jumps_ahead_and_is_set_right(start_service, clock, ahead, restarts):
    site = Site(start_service, clock)
    site.live(4)
    site.jump(ahead)
    site.live(1)
    clock.ahead = 0
    if restarts:
        site.restart()
    assert {"hourly", "dispatch"} <= set(site.tick())
    api, now = site.api, clock.minute
    assert is_ready(api)
    for schedule in api.ok("GET", "/v1/schedules", pool="north")["items"]:
        assert at(now) < schedule["valid_until"] <= at(now + 3 * HOUR)
        assert all(
            each["start"] <= at(now + 5) for each in schedule["commands"] if each["command"] == "block"
        )
    site.live(1)
    (alert,) = api.ok("GET", "/v1/alerts")["items"]
    assert (
        alert["kind"] == "clock-jumped" and alert["start"] <= at(now + 1) and "taken back" in alert["message"]
    )
    api.ok("POST", "/v1/activations", activation(now + 5, now + 20, power_kw=1.0))
    assert site.scalar(f"SELECT count(*) FROM ledger WHERE start_s > {START_S + 60 * now}") == 0
    site.live(12)
    assert site.open_kinds() == []
    with api.service.transaction() as db:
        sums = rollups.read(db, "north", START_S + QUARTER_S * 2, START_S + 5 * QUARTER_S).sums
    assert sums[:, Channel.EXPECTED_KWH] == pytest.approx(4.0)
    # 8 kW in every quarter-hour, also in those that were lived twice.
    settled = "SELECT array_agg(energy_mwh * 4000 ORDER BY start_s) FROM ledger"
    assert site.scalar(settled)[1:] == pytest.approx([8.0] * 5)


def test_gateways_that_shared_the_false_clock_are_heard_again(start_service, clock):
    site = Site(start_service, clock)
    site.live(2)
    site.jump(6 * HOUR)
    site.live(2, gateways_ahead=6 * HOUR)
    site.jump(0)
    site.live(8)
    assert site.open_kinds() == ["clock-jumped"]
    assert site.scalar("SELECT max(time_s) FROM latest_readings") == START_S + 60 * clock.minute
    assert site.scalar("SELECT count(*) FROM measurements") == 12 * len(HOMES)


def test_a_gate_that_was_passed_too_early_is_met(start_service, clock):
    site = Site(start_service, clock, DAILY - 10)
    site.live(1)
    site.jump(2 * HOUR)
    assert "gate-missed" in site.open_kinds()
    site.api.ok("POST", f"{POOL}/test-activations", {"power_kw": 1, "direction": "down"})
    site.jump(0)
    assert set(purchased_kw(site.api)) == {None}
    (test,) = site.api.ok("GET", f"{POOL}/activations")["items"]
    assert test["end"] == test["start"]
    site.live(1)
    assert site.api.ok("GET", f"{POOL}/orders", day=TOMORROW)["state"] == "open"
    site.jump(GATE - DAILY + 10)
    assert site.api.ok("GET", f"{POOL}/orders", day=TOMORROW)["state"] == "cleared"
    site.jump(0)
    assert site.api.ok("GET", f"{POOL}/orders", day=TOMORROW)["state"] == "open"
    assert site.open_kinds() == ["clock-jumped"]


@pytest.mark.parametrize(("behind", "restarts"), [(15, False), (6 * HOUR, True), (20 * YEAR, False)])
def test_a_clock_that_falls_behind_the_readings_undoes_nothing(start_service, clock, behind, restarts):
    site = Site(start_service, clock)
    site.live(7)
    stored = (
        "SELECT (SELECT count(*) FROM ledger) + (SELECT sum(slot_s) FROM job_runs) + count(*) FROM rollups"
    )
    before, clock.ahead = site.scalar(stored), -behind
    site.restart() if restarts else site.guard.check()
    assert "clock is behind" in problem(site.api.get("/readyz"), 503)
    # A gateway keeps a reading that got 503, but not one that was rejected for its time.
    problem(site.api.post("/v1/measurements", json=[reading("a", 36)]), 503)
    problem(site.api.get("/v1/schedules?device=a"), 503)
    assert site.open_kinds() == ["clock-distrusted"] and site.scalar(stored) == before
    clock.ahead = 0
    assert site.guard.check() and is_ready(site.api)
    site.live(1)
    assert site.open_kinds() == ["clock-jumped"]


@pytest.mark.parametrize("in_console", [False, True])
def test_a_pool_can_be_released_while_the_clock_is_distrusted(start_service, clock, in_console):
    site = Site(start_service, clock)
    site.live(7)
    api, clock.ahead = site.api, -6 * HOUR
    site.guard.check()
    problem(api.get("/v1/schedules?pool=north"), 503)
    if in_console:
        with Visitor(api) as visitor:
            assert "clock is behind" in visitor.after(visitor.act("release", pool="north"))
    else:
        assert api.ok("PUT", f"{POOL}/release")["released_at"] == at(35)
    polled = api.ok("GET", "/v1/schedules", pool="north")["items"]
    assert len(polled) == 4 and api.ok("GET", "/v1/schedules", device="a")["items"] == polled[:1]
    last = [schedule["commands"][-1] for schedule in polled]
    assert {each["command"] for each in last} == {"release"} and max(each["start"] for each in last) == at(35)
    entry = api.ok("GET", "/v1/audit")["items"][0]
    assert (entry["action"], entry["time"]) == ("release pool", at(35))
    assert "clock is behind" in problem(api.delete(f"{POOL}/release"), 503)


def test_of_two_processes_the_one_that_is_further_from_the_database_stands_back(start_service, clock):
    site = Site(start_service, clock)

    def other_process(minutes_later):
        with site.api.service.transaction() as db:
            now_s = int(time.time()) + 60 * minutes_later
            process_clocks.note(db, "other", now_s=now_s, counted_s=0, alive_s=30)
        clock.minute += 1
        site.guard.check()

    other_process(-6 * HOUR)  # the database's clock is the real one, which is years later
    (alert,) = site.api.ok("GET", "/v1/alerts")["items"]
    assert alert["kind"] == "clock-distrusted" and "other is about 361 minutes behind" in alert["message"]
    assert is_ready(site.api)
    other_process(6 * HOUR)
    assert "differs from the other processes" in problem(site.api.get("/readyz"), 503)
    other_process(0)
    assert is_ready(site.api) and site.open_kinds() == []


def test_a_pool_that_is_locked_is_taken_back_once_it_is_free(start_service, clock):
    site = Site(start_service, clock)
    site.live(1)
    site.jump(6 * HOUR)
    clock.ahead = 0
    with site.api.service.transaction() as db:
        states.lock(db, "north")
        site.guard.check()
    assert "dispatch" in site.tick()


def test_a_false_future_deletes_nothing(start_service, clock):
    site = Site(start_service, clock, keep_measurements_days=60, keep_logs_days=30)
    site.live(1)
    kept = "SELECT least(count(*), (SELECT count(*) FROM job_runs)) FROM measurements"
    clock.ahead = YEAR
    for start in (site.guard.check, site.restart):
        start()
        retention.tick(site.api.service, int(time.time()))
        assert site.scalar(kept) > 0
    clock.ahead, clock.minute = 0, 70 * DAY
    site.guard.check()
    retention.tick(site.api.service, int(time.time()))
    assert site.scalar("SELECT count(*) FROM measurements") == 0


def test_the_scheduler_follows_a_jump_at_once(start_service, clock, monkeypatch):
    def valid_until():
        return api.ok("GET", "/v1/schedules", device="a")["items"][0]["valid_until"]

    monkeypatch.setattr(scheduler, "LOOK_EVERY_S", 0.02)
    api = start_service(clock="wall", start=None)
    add_pool(api)
    clock.ahead = 6 * HOUR
    wait_until(lambda: valid_until() > at(6 * HOUR + 1))
    clock.ahead = 0
    wait_until(lambda: at(1) < valid_until() < at(4 * HOUR))
    wait_until(
        lambda: at(0) in [run["slot"] for run in api.ok("GET", f"{POOL}/jobs", job="dispatch")["items"]]
    )
