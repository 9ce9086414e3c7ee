"""Clients that share a proxy's address, and which proxy is believed when it names them."""

import sys
from ipaddress import IPv4Address

import httpx
import pytest

from app.api import proxies
from tests.support.pools import problem
from tests.support.service import bearer

HOST = "127.0.0.9"  # stands in for a container's host


def statuses(client, keys, **headers):
    return [client.get("/v1/clock", headers=bearer(key) | headers).status_code for key in keys]


def test_past_its_address_s_limit_a_bad_key_s_owner_still_learns_that_it_is_401(start_service):
    api = start_service(key_failures_per_minute=3)
    revoked = api.ok("POST", "/v1/keys", {"role": "gateway"})
    api.ok("DELETE", f"/v1/keys/{revoked['id']}")
    assert statuses(api, [revoked["key"]] * 5) == [401] * 5
    assert statuses(api, "abcde") == [401, 401, 401, 429, 429]  # guesses
    assert statuses(api, [revoked["key"]]) == [401]
    assert "unknown or revoked" in problem(api.get("/v1/clock", headers=bearer("mistyped")), 429)
    assert statuses(api, ["mistyped"]) == [401]


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere loopback has one address")
@pytest.mark.parametrize(
    ("is_set", "peer", "last"), [(True, HOST, 401), (True, "127.0.0.8", 429), (False, HOST, 429)]
)
def test_a_container_believes_only_its_host_and_only_if_told_to(
    start_service, tmp_path, monkeypatch, is_set, peer, last
):
    gateway = int.from_bytes(IPv4Address(HOST).packed, sys.byteorder)
    routes = [
        "Iface\tDestination\tGateway\tFlags",
        "eth0\t0000007F\t00000000\t1",
        f"eth0\t00000000\t{gateway:08X}\t3",
    ]
    monkeypatch.setattr(proxies, "ROUTES", tmp_path / "route")
    proxies.ROUTES.write_text("\n".join(routes))
    api = start_service(key_failures_per_minute=1, proxy_on_container_host=is_set)
    with httpx.Client(base_url=api.base_url, transport=httpx.HTTPTransport(local_address=peer)) as proxy:
        assert statuses(proxy, "a", **{"X-Forwarded-For": "192.0.2.1"}) == [401]
        # The proxy appends the address that it sees to whatever the client has claimed.
        assert statuses(proxy, "b", **{"X-Forwarded-For": "192.0.2.7, 192.0.2.1"}) == [429]
        assert statuses(proxy, "c", **{"X-Forwarded-For": "192.0.2.2"}) == [last]
