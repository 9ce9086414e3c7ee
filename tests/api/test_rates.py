"""What the rate limits allow, and that their memory is bounded. `test_limits.py` has them refuse."""

import socket

import httpx
import pytest

from app.api.rates import WINDOW_S, Windows
from app.backtest.scenario import load_scenario
from app.core.errors import UnavailableError
from app.demo.link import ServiceLink
from app.service.runtime.config import load_config
from app.store import pools
from examples import gateway
from tests.support.pools import problem
from tests.support.service import OPERATOR_KEY, bearer


def test_a_count_starts_again_after_its_minute_and_old_ones_are_forgotten():
    windows = Windows(capacity=100)
    assert [windows.add("a", time_s).count for time_s in (0, 1, WINDOW_S - 1, WINDOW_S)] == [1, 2, 3, 1]
    assert windows.open("a", 100.5).refusal("", 100.5).retry_after_s == 20
    for name in range(10_000):
        windows.add(name, 100)
    assert len(windows) == 100 and 9_999 in windows
    windows.add("b", 100 + 3600)
    assert len(windows) == 1


def test_the_default_lies_well_above_what_the_example_gateway_sends():
    sent_per_minute = 60 / gateway.POLL_S + 60 / gateway.PERIOD_S
    assert load_config().home_requests_per_minute >= 5 * sent_per_minute


def test_a_key_s_rate_grows_with_the_homes_that_it_reaches(start_service):
    api = start_service(clock="wall", start=None, key_requests_per_minute=8, home_requests_per_minute=2)
    with api.service.transaction() as db:
        for pool_id, homes in (("north", 3), ("south", 100_000)):
            pools.add(db, pools.PoolSpec(id=pool_id, zone="DK1", kind="relay"), 0)
            db.execute(pools.pools.update().where(pools.pools.c.id == pool_id), {"device_count": homes})
    for role, pool_id, allowed in (("gateway", "north", 14), ("gateway", "south", 20), ("brp", "south", 8)):
        headers = bearer(api.new_key(role, pools=[pool_id]))
        assert sum(api.get("/v1/clock", headers=headers).is_success for _ in range(20)) == allowed


def test_a_simulator_has_no_rate_and_a_stalled_body_has_an_end(start_service):
    api = start_service(key_requests_per_minute=1, body_timeout_s=0.05)
    assert all(api.get("/v1/clock").is_success for _ in range(5))
    lines = "POST /v1/pools HTTP/1.1", f"Authorization: Bearer {OPERATOR_KEY}", "Content-Length: 9", "", "{"
    with socket.create_connection((api.base_url.host, api.base_url.port), timeout=60) as connection:
        connection.sendall("\r\n".join(lines).encode())
        assert connection.makefile("rb").read().startswith(b"HTTP/1.1 408")
    problem(api.get("/v1/pools/north"), 404)


@pytest.mark.parametrize(
    ("refusals", "waits_s"), [(["7", "soon", "99999"], [7, 1, 300]), (["2"] * 9, [2] * 4)]
)
def test_the_demo_s_link_waits_as_a_429_says(monkeypatch, refusals, waits_s):
    replies = [httpx.Response(429, headers={"Retry-After": after}) for after in refusals]
    replies.append(httpx.Response(200, json={"jobs_failed": 0}))
    monkeypatch.setattr("app.demo.link.time.sleep", (waited_s := []).append)
    with httpx.Client(
        base_url="http://127.0.0.1", transport=httpx.MockTransport(lambda _: replies.pop(0))
    ) as client:
        try:
            ServiceLink(client, OPERATOR_KEY, load_scenario("heat-pumps", devices=1)).move_clock(0)
        except UnavailableError as error:
            assert "429" in str(error) and len(refusals) == 9
    assert waited_s == waits_s
