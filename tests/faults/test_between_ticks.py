"""Faults that meet a request between two ticks."""

from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest
from sqlalchemy import text

from app.service.gateways import schedules
from app.service.runtime import pool_lock
from tests.support.markets import GATE, activation, skip_to
from tests.support.pools import DAY, START_S, add_pool, add_prices_and_weather, at, problem, reading, report
from tests.support.service import running_service, wait_until

BLOCKED_BY = "SELECT pid FROM pg_stat_activity WHERE %s = ANY(pg_blocking_pids(pid))"
LOSE_CONNECTION = "SELECT pg_terminate_backend(pg_backend_pid())"


@pytest.fixture
def running(api):
    add_pool(api)
    add_prices_and_weather(api)
    report(api, "ab", [5])
    api.move_clock(at(5))
    return api


def test_a_pool_that_a_hung_process_holds_keeps_no_other_pool_waiting(running, database_url, monkeypatch):
    api, ordered = running, activation(5, 30, power_kw=1)
    add_pool(api, "south", "cd")
    with ThreadPoolExecutor() as threads, psycopg.connect(database_url) as hung:
        hung.execute("SELECT FROM pool_states WHERE pool_id = 'north' FOR UPDATE")
        with monkeypatch.context() as patch:
            patch.setattr(pool_lock, "LONGEST_WAIT_S", 0.0)
            for path, body in (("/v1/activations", ordered), ("/v1/pools/north/jobs/dispatch", None)):
                refusal = api.post(path, json=body)
                assert "holds the pool" in problem(refusal, 503) and "retry-after" in refusal.headers
        waiting = threads.submit(api.post, "/v1/activations", json=ordered)
        with psycopg.connect(database_url, autocommit=True) as db:
            wait_until(lambda: db.execute(BLOCKED_BY, [hung.info.backend_pid]).fetchone())
        api.ok("PUT", "/v1/pools/south/release")
        assert api.ok("POST", "/v1/pools/south/jobs/dispatch")["outcome"] == "succeeded"
        assert not waiting.done()
        hung.rollback()
        assert waiting.result().status_code == 201


def test_a_change_that_was_rolled_back_does_not_stand_in_for_the_next(running, monkeypatch):
    api = running
    with monkeypatch.context() as patch:
        patch.setattr(
            "app.service.jobs.snapshot.store", lambda db, *_, **__: db.execute(text(LOSE_CONNECTION))
        )
        problem(api.put("/v1/opt-outs/a", json={"until": at(600)}), 503)
    api.ok("POST", "/v1/pools/north/devices", [{"id": "c", "rated_kw": 4.0}])
    report(api, "abc", [10])
    api.move_clock(at(10))
    assert api.ok("GET", "/v1/schedules", device="c")["items"][0]["commands"]


def test_an_activation_that_comes_first_after_an_outage_does_not_hide_it(running):
    skip_to(running, 365)
    running.ok("POST", "/v1/activations", activation(365, 395, power_kw=1))
    running.move_clock(at(375))
    alerts = running.ok("GET", "/v1/pools/north/status")["alerts"]
    assert sum("no job ran from" in each["message"] for each in alerts) == 1


def test_a_missed_gate_does_not_hide_that_the_next_order_is_late(running):
    skip_to(running, GATE + DAY - 15)
    assert 'heatpool_job_lateness_seconds{pool="north",task="daily"} 900.0' in running.get("/metrics").text


def test_a_reading_from_a_clock_that_is_years_behind_settles_only_its_own_quarter_hour(running):
    running.ok("POST", "/v1/measurements", [reading("a", 5 - 1800 * DAY)])
    running.move_clock(at(30))
    with running.service.transaction() as db:
        settled = db.execute(
            text("SELECT start_s, energy_mwh FROM ledger WHERE start_s < :s"), {"s": START_S}
        )
        ((start_s, energy_mwh),) = settled
    assert start_s == START_S - 1800 * DAY * 60 and energy_mwh > 0


def test_one_gateway_s_connections_take_the_address_s_options_and_notice_a_lost_server(
    database_url, monkeypatch
):
    with running_service(f"{database_url}&options=-c%20statement_timeout%3D60000") as api:
        add_pool(api)
        monkeypatch.delattr(schedules, "read")  # the ordinary way
        api.ok("GET", "/v1/schedules", device="a")
        (cursor,) = api.service.fast_path._idle
        assert cursor.connection.info.get_parameters()["tcp_user_timeout"] == "60000"
