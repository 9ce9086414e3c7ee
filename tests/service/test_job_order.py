"""With many pools, no dispatch waits for another pool's daily job."""

import time
from contextlib import ExitStack, nullcontext

import pytest

from app.control.timetable import Job
from app.service.jobs import runner, scheduler, steps
from app.store import states
from tests.support.markets import DAILY
from tests.support.pools import START_S, add_pool, at

POOLS, TICK_S = ["a", "b", "c"], START_S + 60 * DAILY


@pytest.fixture
def during_daily(monkeypatch):
    """A list of what each daily job in turn does, in place of its work."""
    actions = []
    monkeypatch.setitem(steps._JOBS, Job.HOURLY, lambda _: ())
    monkeypatch.setitem(steps._JOBS, Job.DAILY, lambda _: (actions and actions.pop(0)()) or ())
    return actions


def with_pools(api):
    for pool in POOLS:
        add_pool(api, pool, [f"home of {pool}"], settings={"bids": False})
    return api.service


def ran(service, now_s):
    return [
        f"{run.job} {run.pool_id}" for run in runner.tick(service, now_s) if run.job in ("dispatch", "daily")
    ]


def test_every_dispatch_comes_before_any_daily_job(start_service, during_daily):
    service = with_pools(start_service(start=at(DAILY)))
    assert ran(service, TICK_S) == [f"{job} {pool}" for job in ("dispatch", "daily") for pool in POOLS]


def test_a_pool_that_was_locked_is_dispatched_before_the_next_daily_job(start_service, during_daily):
    service = with_pools(start_service(start=at(DAILY)))
    with ExitStack() as held:
        states.lock(held.enter_context(service.transaction()), "c")
        during_daily.append(held.close)
        order = ran(service, TICK_S)
    assert order == ["dispatch a", "dispatch b", "daily a", "dispatch c", "daily b", "daily c"]


def test_daily_jobs_that_overrun_give_way_to_the_next_tick(start_service, during_daily, monkeypatch):
    monkeypatch.setattr(scheduler, "running", lambda _: nullcontext())
    monkeypatch.setattr(time, "time", lambda: TICK_S)
    service = with_pools(start_service(clock="wall", start=None))
    during_daily.append(lambda: monkeypatch.setattr(time, "time", lambda: TICK_S + 300))
    assert ran(service, TICK_S) == ["dispatch a", "dispatch b", "dispatch c", "daily a"]
    assert ran(service, TICK_S + 300) == ["dispatch a", "dispatch b", "dispatch c", "daily b", "daily c"]
