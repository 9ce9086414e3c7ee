"""No work waits behind a slower kind, and no key takes the others' room. Nothing here is timed."""

import asyncio
import gzip
import json
import select
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import pytest
from sqlalchemy import text

from app.api import body_budget, turns
from app.api.lanes import BACKLOG_BYTES
from app.api.turns import Lane, RightOfWay
from app.console.guard import OVERRIDES
from app.console.pages.actions import ACTIONS
from app.service.gateways import telemetry
from app.service.inputs import imports
from app.service.jobs import steps
from tests.support.console import Visitor
from tests.support.markets import activation
from tests.support.pools import add_pool, add_prices_and_weather, at, problem, reading, report
from tests.support.service import bearer, wait_until

MIB = 2**20
MEASUREMENTS, RELEASE = "/v1/measurements", "/v1/pools/north/release"
CSV = f"device,time,power_kw\na,{at(1)},2\n".encode()


def padded(size_bytes, device="a"):
    return json.dumps([reading(device)]).encode().ljust(size_bytes)


def home_key(api, device="a"):
    return api.new_key("gateway", devices=[device])


def upload(api, key, content):
    return api.post(MEASUREMENTS, content=content, headers=bearer(key))


@contextmanager
def stuck(api, monkeypatch, uploads):
    """Send each key's body. Its work takes a connection and hangs. Give the keys whose work has begun."""
    begun, may_end = [], threading.Event()
    key_ids = {each["id"] for each in api.ok("GET", "/v1/keys")["items"] if each["name"] == "stuck"}

    def hanging(work):
        def hang(service, caller, *given, **named):
            if caller.key_id in key_ids:
                with service.transaction():
                    begun.append(caller.key_id)
                    may_end.wait()
            return work(service, caller, *given, **named)

        return hang

    monkeypatch.setattr(telemetry, "accept", hanging(telemetry.accept))
    monkeypatch.setattr(imports, "import_readings", hanging(imports.import_readings))
    with ThreadPoolExecutor(len(uploads)) as threads:
        try:
            replies = [threads.submit(upload, api, *each) for each in uploads]
            yield begun
        finally:
            may_end.set()
    assert {each.result().status_code for each in replies} == {200}


@contextmanager
def stalled(api, keys, sent_bytes, announced_bytes):
    """Give a connection for each key, on which a body has stopped arriving."""
    with ExitStack() as stack:
        connections = []
        for key in keys:
            connection = socket.create_connection((api.base_url.host, api.base_url.port), timeout=60)
            connections.append(stack.enter_context(connection))
            head = f"POST {MEASUREMENTS} HTTP/1.1\r\nAuthorization: Bearer {key}\r\n"
            connection.sendall(
                f"{head}Content-Length: {announced_bytes}\r\n\r\n".encode() + b" " * sent_bytes
            )
        yield connections


@pytest.fixture
def north(api):
    add_pool(api)
    add_prices_and_weather(api)
    report(api, "ab", [5])
    api.move_clock(at(5))
    return api


def test_urgent_requests_pass_when_every_other_turn_and_connection_is_taken(north, monkeypatch):
    api, brp = north, bearer(north.new_key("brp"))
    keys = [api.new_key("gateway", name="stuck") for _ in range(3)]
    sizes = [100] * 14 + [100_000] * 14 + [BACKLOG_BYTES + 1]
    with Visitor(api) as visitor:
        form = {"form_token": visitor.token(), "pool": "north"}
        # With a space too many, a small report is not for the fast path.
        uploads = [(key, padded(size, "a ")) for key in keys for size in sizes]
        with stuck(api, monkeypatch, uploads) as begun:
            wait_until(lambda: len(begun) == 12)  # all the unreserved connections
            assert api.get("/readyz").is_success
            assert api.post("/v1/activations", json=activation(5, 30, power_kw=1), headers=brp).is_success
            assert (
                "Activation_MarketDocument" in api.post("/v1/activations", content="<a/>", headers=brp).text
            )
            api.ok("DELETE", "/v1/activations/one")
            api.ok("POST", "/v1/pools/north/test-activations", {"power_kw": 1})
            api.ok("PUT", "/v1/opt-outs/a", {"until": at(600)})
            api.ok("PUT", RELEASE)
            assert visitor.get("/console/actions/resume").is_success
            assert visitor.post("/console/actions/resume", data=form).status_code == 303
            assert len(begun) == 12
    actions = [each["action"] for each in api.ok("GET", "/v1/audit")["items"]]
    assert actions[:3] == ["resume pool", "release pool", "opt out device"]
    assert ACTIONS.keys() >= OVERRIDES


def test_urgent_requests_leave_backlogs_to_the_next_tick(north, monkeypatch):
    def reports_waiting():
        with north.service.transaction() as db:
            return db.scalar(text("SELECT count(*) FROM inbox"))

    monkeypatch.setattr(steps, "_URGENT_READINGS", 20)
    for hour in range(-6, 0):
        report(north, "a", range(hour * 60, hour * 60 + 60, 5))
    north.ok("POST", "/v1/activations", activation(5, 30, power_kw=1))
    waiting = reports_waiting()
    north.ok("PUT", RELEASE)
    assert reports_waiting() == waiting - 1 > 0
    north.move_clock(at(10))
    assert reports_waiting() == 0


def test_polls_small_reports_and_pages_pass_while_bulk_work_is_stuck(north, monkeypatch):
    keys = [north.new_key("gateway", name="stuck") for _ in range(3)]
    bodies = [padded(100_000)] * 15 + [padded(BACKLOG_BYTES + 1)]
    with stuck(north, monkeypatch, [(key, body) for key in keys for body in bodies]) as begun:
        wait_until(lambda: len(begun) == 4)
        key = home_key(north)
        assert north.ok("GET", "/v1/schedules", device="a", key=key)["items"]
        assert north.ok("POST", MEASUREMENTS, [reading(minutes=-60)], key=key)["accepted"] == 1
        with Visitor(north) as visitor:
            assert "north" in visitor.page("/console/")
        assert len(begun) == 4


@pytest.mark.parametrize("scopes", [[{"devices": ["a"]}] * 6, [{}]], ids=["six homes' keys", "one wide key"])
def test_some_keys_cannot_take_all_the_turns_of_any_lane(north, monkeypatch, scopes):
    keys = [north.new_key("gateway", name="stuck", **scope) for scope in scopes]
    bodies = [padded(100, "a "), padded(100_000), CSV, gzip.compress(CSV), padded(BACKLOG_BYTES + 1)]
    uploads = [(key, body) for key in keys for body in bodies * (12 // len(keys))]
    with stuck(north, monkeypatch, uploads) as begun:
        wait_until(lambda: len(begun) >= 5)
        other = north.new_key("gateway")
        assert all(upload(north, other, body).is_success for body in bodies)


@pytest.mark.parametrize("count", [2, 12])
def test_stalled_bodies_of_one_home_keys_leave_room_for_everyone_else(start_service, monkeypatch, count):
    monkeypatch.setattr(body_budget, "STALLED_S", 600)  # as if they went on trickling
    api = start_service(max_body_bytes=MIB)
    add_pool(api)
    keys, others = [home_key(api) for _ in range(count)], (home_key(api, "b"), api.new_key("gateway"))
    with stalled(api, keys * 2, 2 * MIB // count - 1, MIB):
        wait_until(lambda: api.app.state.lanes.budget.held_bytes > 3.9 * MIB)
        assert upload(api, others[0], padded(70_000, "b")).is_success
        assert upload(api, others[1], padded(MIB)).is_success
    wait_until(lambda: api.app.state.lanes.budget.held_bytes == 0)


def test_a_stalled_body_gives_its_room_to_any_key_and_is_told_so(start_service, monkeypatch):
    monkeypatch.setattr(body_budget, "STALLED_S", 0)
    api = start_service(max_body_bytes=MIB)
    add_pool(api)
    with stalled(api, [api.new_key("gateway") for _ in range(4)], MIB - 1, MIB) as connections:
        wait_until(lambda: api.app.state.lanes.budget.held_bytes == 4 * (MIB - 1))
        assert upload(api, home_key(api), padded(MIB)).is_success  # a home may still send the largest body
        (evicted, *_), _, _ = select.select(connections, [], [], 60)
        assert evicted.recv(1000).startswith(b"HTTP/1.1 429")


def test_one_key_s_small_bodies_are_bounded_too(api, monkeypatch):
    monkeypatch.setattr(body_budget, "SMALL_BODIES_BYTES", 100_000)
    add_pool(api)
    key = home_key(api)
    with stalled(api, [key] * 2, 45_000, 60_000):
        wait_until(lambda: api.app.state.lanes.budget._small_bytes.total() == 90_000)
        assert "too many bodies" in problem(upload(api, key, padded(60_000)), 429)
        assert upload(api, home_key(api), padded(60_000)).is_success


def test_keys_take_turns_however_many_requests_each_has_sent():
    async def served():
        lane, order = Lane(1, of_a_key=1, of_minor_keys=1), []

        async def request(key):
            async with lane.turn(key, is_minor=key.islower()):
                order.append(key)
                await asyncio.sleep(0)

        await asyncio.gather(*map(request, "AAAAbcdeF"))
        return "".join(order)

    assert asyncio.run(served()) == "AbFAcAdAe"


def test_other_work_gives_way_to_urgent_work_but_not_for_ever(monkeypatch):
    async def has_turn_during_urgent_work(patience_s):
        right_of_way = RightOfWay()
        lane = Lane(1, of_a_key=1, of_minor_keys=1, gives_way_to=right_of_way)

        async def request():
            async with lane.turn("key", is_minor=False):
                pass

        with right_of_way.taken():
            done, _ = await asyncio.wait([waiting := asyncio.create_task(request())], timeout=patience_s)
        await waiting
        return bool(done)

    monkeypatch.setattr(turns, "LONGEST_HOLD_UP_S", 600)
    assert not asyncio.run(has_turn_during_urgent_work(0.02))
    monkeypatch.setattr(turns, "LONGEST_HOLD_UP_S", 0.01)
    assert asyncio.run(has_turn_during_urgent_work(60))
