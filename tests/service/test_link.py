import base64
import hashlib
import hmac
import logging

import pytest

from app.core.errors import InvalidInputError
from app.service.jobs import runner
from app.service.runtime.config import load_config
from tests.support.brp import receiving
from tests.support.markets import (
    DAILY,
    GATE,
    TOMORROW,
    add_bidding_pool,
    alerts,
    order,
    report_houses,
    skip_to,
)
from tests.support.pools import START_S, add_pool, add_prices_and_weather, at, hourly
from tests.support.service import wait_until

KEY = b"a key that only the two of us know"
SECRET = f"whsec_{base64.b64encode(KEY).decode()}"


@pytest.fixture
def brp():
    with receiving() as receiver:
        yield receiver


@pytest.fixture
def start_linked(start_service, brp):
    link = {"brp_url": brp.url, "brp_secret": SECRET, "brp_retry_s": 0.01}
    return lambda **settings: start_service(start=at(DAILY - 5), **link | settings)


def outbox(api, **query):
    return api.ok("GET", "/v1/pools/north/outbox", **query)["items"][::-1]


def add_ordering_pool(api):
    add_pool(api)
    add_prices_and_weather(api)


def test_two_services_push_each_message_signed_in_order_and_as_it_is_polled(start_linked, brp, caplog):
    caplog.set_level(logging.DEBUG)
    brp.statuses = [503, 307]
    api, _ = start_linked(), start_linked()
    add_bidding_pool(api)
    report_houses(api, [DAILY - 5, DAILY])
    api.move_clock(at(DAILY))
    wait_until(lambda: not outbox(api, state="pending"))

    sent = outbox(api)
    assert [(each["type"], each["state"], each["attempts"]) for each in sent] == [
        ("bids", "delivered", 3),
        *[("bids", "delivered", 1)] * 3,
        ("order", "delivered", 1),
    ]
    ids = [each["id"] for each in sent]
    assert [headers["webhook-id"] for _, headers, _ in brp.requests] == ids[:1] * 2 + ids
    for path, headers, body in brp.requests:
        signed = f"{headers['webhook-id']}.{headers['webhook-timestamp']}.".encode() + body
        digest = base64.b64encode(hmac.new(KEY, signed, hashlib.sha256).digest()).decode()
        assert (path, headers["webhook-signature"]) == ("/hook", f"v1,{digest}")
    *offered, ordered = (message["data"] for message in brp.messages()[2:])
    assert ordered.items() <= order(api).items() and ordered["blocks"]
    assert [bid for data in offered for bid in data["items"]] == api.ok("GET", "/v1/pools/north/bids")[
        "items"
    ]
    assert [data["gate"] for data in offered] == [at(GATE + minute) for minute in (15, 30, 45, 60)]
    assert "replied 503" in caplog.text
    assert SECRET[6:] not in caplog.text + str(sent) + repr(api.service.config)


def test_a_jump_of_the_clock_lets_the_order_out_and_it_waits_for_the_brp(start_linked, brp):
    api = start_linked()
    add_ordering_pool(api)
    api.move_clock(at(GATE))
    wait_until(lambda: outbox(api, state="delivered"))
    api.ok("PUT", "/v1/zones/DK1/prices", hourly(23, 47, price_eur_mwh=50.0))
    assert order(api)["state"] == "open"
    assert api.ok("PUT", f"/v1/pools/north/orders/{TOMORROW}/result", {"block": 0})["state"] == "cleared"


def test_a_silent_brp_holds_up_no_job_and_a_message_past_its_gate_is_dropped(start_linked, brp):
    brp.may_reply.clear()
    brp.status = 500
    api = start_linked(brp_timeout_s=60)
    add_ordering_pool(api)
    runner.tick(api.service, START_S + DAILY * 60)
    wait_until(lambda: brp.requests)
    assert api.move_clock(at(GATE - 5))["jobs_run"] >= 5
    assert [(each["state"], each["error"]) for each in outbox(api)] == [("pending", None)]

    skip_to(api, GATE)
    brp.may_reply.set()
    (dropped,) = wait_until(lambda: outbox(api, state="dropped"))
    assert (dropped["attempts"], len(brp.requests)) == (1, 1)
    assert alerts(api, "link") == [
        f"the order message missed its gate at {at(GATE)}, and is dropped (the BRP replied 500)"
    ]


def test_a_push_that_times_out_is_tried_again(start_linked, brp):
    brp.may_reply.clear()
    api = start_linked(brp_timeout_s=0.2)
    add_ordering_pool(api)
    api.move_clock(at(DAILY))
    assert "Timeout" in wait_until(lambda: outbox(api)[0]["error"])
    brp.may_reply.set()
    assert wait_until(lambda: outbox(api, state="delivered"))[0]["attempts"] > 1


@pytest.mark.parametrize(
    ("url", "secret", "named"),
    [
        ("https://brp.example/hook", "", "HEATPOOL_BRP_SECRET"),
        ("https://brp.example/hook", "whsec_hunter2!", "HEATPOOL_BRP_SECRET"),
        ("brp.example/hunter2", "hunter2", "HEATPOOL_BRP_URL"),
        ("https://me:hunter2@brp.example", "hunter2", "HEATPOOL_BRP_URL"),
    ],
)
def test_a_bad_link_is_named_without_its_secrets(monkeypatch, url, secret, named):
    monkeypatch.setenv("HEATPOOL_BRP_URL", url)
    monkeypatch.setenv("HEATPOOL_BRP_SECRET", secret)
    with pytest.raises(InvalidInputError, match=named) as refusal:
        load_config()
    assert "hunter2" not in str(refusal.value)
