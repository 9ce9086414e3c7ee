"""Receivers that reply a byte at a time, each soon enough to renew a timeout on reading."""

import asyncio
import threading

import pytest

from app.core.deadline import run_within
from tests.support.brp import receiving
from tests.support.markets import DAILY, GATE, open_alerts, skip_to
from tests.support.pools import add_pool, add_prices_and_weather, at
from tests.support.service import wait_until

SECRET = "a secret of the receiver"


@pytest.fixture
def receiver():
    with receiving() as receiver:
        yield receiver


def outbox(api, pool, **query):
    return api.ok("GET", f"/v1/pools/{pool}/outbox", **query)["items"]


def test_a_push_has_one_deadline_and_its_alerts_open(start_service, receiver):
    receiver.trickles_for = b'"order"'
    api = start_service(start=at(DAILY - 5), brp_url=receiver.url, brp_secret=SECRET, brp_timeout_s=0.2)
    add_pool(api)
    add_prices_and_weather(api)
    api.move_clock(at(DAILY))
    assert "Timeout after 0.2 s" in wait_until(lambda: outbox(api, "north")[0]["error"], 20)
    api.move_clock(at(DAILY + 5))
    assert "Timeout" in open_alerts(api, "link-stuck")[0]["message"]
    skip_to(api, GATE)
    assert "order message missed" in wait_until(lambda: open_alerts(api, "message-dropped"))[0]["message"]


def test_a_slow_push_holds_up_no_other_pool(start_service, receiver):
    receiver.trickles_for = b'"north"'
    api = start_service(start=at(DAILY - 5), brp_url=receiver.url, brp_secret=SECRET, brp_timeout_s=60)
    for pool in ("north", "south"):
        add_pool(api, pool, devices=[pool])
        add_prices_and_weather(api, pool)
    api.move_clock(at(DAILY))
    wait_until(lambda: outbox(api, "south", state="delivered"), 20)
    assert [(each["state"], each["attempts"]) for each in outbox(api, "north")] == [("pending", 1)]


def test_the_alert_webhook_gives_up_a_slow_reply_and_tries_again(start_service, receiver):
    receiver.trickles_for = b'"released"'
    api = start_service(alert_url=receiver.url, alert_secret=SECRET, alert_timeout_s=0.2, alert_retry_s=0.02)
    add_pool(api)
    api.ok("PUT", "/v1/pools/north/release")
    wait_until(lambda: [each["data"]["kind"] for each in receiver.messages()].count("released") > 1, 20)


def test_a_name_lookup_that_hangs_does_not_outlast_the_deadline():
    may_end, has_ended = threading.Event(), threading.Event()

    def look_up():
        may_end.wait(20)
        has_ended.set()

    with pytest.raises(TimeoutError):
        run_within(0.05, asyncio.to_thread(look_up))  # as the event loop runs getaddrinfo
    assert not has_ended.is_set()
    may_end.set()
