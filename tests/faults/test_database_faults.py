"""A database that is frozen, full or read-only: what callers and the operator learn, and that it all ends."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy import text

from app.service.monitoring import database_alert
from app.store import database_health
from app.store.embedded import embedded_postgres
from tests.support.brp import receiving
from tests.support.console import Visitor
from tests.support.database_faults import frozen, read_only, without_new_files, without_room_for
from tests.support.markets import activation
from tests.support.pools import add_pool, add_prices_and_weather, at, problem, reading, report
from tests.support.postgres import new_database, scratch_folder
from tests.support.service import is_ready, running_service, wait_until

POLL, RELEASE = "/v1/schedules?device=a", "/v1/pools/north/release"


@pytest.fixture(scope="module")
def own_server():
    with scratch_folder() as folder, embedded_postgres(folder) as url:
        yield folder, url


@pytest.fixture
def api(own_server, monkeypatch):
    monkeypatch.setattr(database_alert, "LEAST_S", 0.0)
    with new_database(own_server[1]) as url, receiving() as hook:
        settings = {"alert_url": hook.url, "alert_secret": "a secret of the hook", "alert_retry_s": 0.05}
        with running_service(url, **settings) as api:
            api.folder, api.database_url, api.hook = own_server[0], url, hook
            add_pool(api)
            add_prices_and_weather(api)
            report(api, "ab", [5])
            api.move_clock(at(5))
            assert api.get(POLL).is_success and is_ready(api)
            yield api


def told(api):
    about_it = [each for each in api.hook.messages() if each["data"]["source"] == "database"]
    return [(each["type"], each["data"]["kind"]) for each in about_it]


def assert_recovers(api, kind, cause):
    wait_until(lambda: is_ready(api))
    assert report(api, "a", [6])["accepted"] == 1
    assert api.get(POLL).is_success and api.put(RELEASE).is_success
    wait_until(lambda: len(told(api)) > 1)
    assert told(api) == [("alert", kind), ("alert.closed", kind)]
    stored = api.ok("GET", "/v1/alerts", state="all")["items"]
    (alert,) = [each for each in stored if each["kind"].startswith("database")]
    assert alert["kind"] == kind and cause in alert["message"] and alert["end"]


def test_a_frozen_database_gets_every_caller_503_and_one_alert(api):
    with Visitor(api) as visitor, ThreadPoolExecutor(50) as threads, frozen(api.folder):
        ready = threads.submit(api.get, "/readyz")
        page = threads.submit(visitor.get, "/console/")
        others = [threads.submit(api.get, path) for path in [POLL, "/v1/pools", "/metrics"] * 15]
        others += [threads.submit(api.post, "/v1/activations", json=activation(5, 30, power_kw=1))]
        others += [threads.submit(api.put, RELEASE)]
        assert "does not answer" in problem(ready.result(), 503)
        assert page.result().status_code == 503
        for reply in [each.result() for each in others] + [api.post("/v1/measurements", json=[reading()])]:
            assert "database" in problem(reply, 503) and "retry-after" in reply.headers
        assert api.get("/healthz").is_success
        assert wait_until(lambda: told(api)) == [("alert", "database-away")]
    assert_recovers(api, "database-away", "does not answer")


def test_connections_that_went_dead_are_replaced_and_a_long_query_is_left_alone(api):
    with frozen(api.folder, takes_connections=True):
        with api.service.transaction() as db:  # its first try hangs, on a frozen connection
            db.execute(text(f"SELECT pg_sleep({database_health.ANSWER_S + database_health.EVERY_S})"))
        assert api.get(POLL).is_success and is_ready(api)
    assert told(api) == []


def test_a_read_only_database_is_named_everywhere_while_reads_go_on(api):
    last_expiry = max(each["valid_until"] for each in api.ok("GET", "/v1/schedules", pool="north")["items"])
    with Visitor(api) as visitor, read_only(api.database_url):
        assert "read-only" in problem(api.get("/readyz"), 503)
        for _ in range(2):  # the second has a read-only connection of the fast path
            assert "read-only" in problem(api.post("/v1/measurements", json=[reading(minutes=6)]), 503)
        refusal = problem(api.put(RELEASE), 503)
        assert "read-only" in refusal and f"the last at {last_expiry}" in refusal
        page = visitor.act("release", pool="north")
        assert page.status_code == 503 and "could not be stored" in page.text
        assert api.get(POLL).is_success
        assert "heatpool_database_writable 0.0" in api.get("/metrics").text
        assert wait_until(lambda: told(api)) == [("alert", "database-full")]
    assert_recovers(api, "database-full", "read-only")
    assert "heatpool_database_writable 1.0" in api.get("/metrics").text


def test_a_write_that_finds_the_disk_full_makes_the_service_unready(api, monkeypatch):
    monkeypatch.setattr(database_health, "FAILED_WRITE_COUNTS_S", 600)
    with without_room_for(api.database_url, "inbox"):
        assert "disk is full" in problem(api.post("/v1/measurements", json=[reading(minutes=6)]), 503)
        assert "disk is full" in problem(api.get("/readyz"), 503)
        assert wait_until(lambda: api.ok("GET", "/v1/alerts", kind="database-full")["items"])
    monkeypatch.setattr(database_health, "FAILED_WRITE_COUNTS_S", 0)
    assert_recovers(api, "database-full", "disk is full")


def test_readiness_tries_the_disk_before_any_write_has_failed(api):
    with without_new_files(api.folder):
        assert "cannot write to its disk" in problem(api.get("/readyz"), 503)
    assert is_ready(api)
