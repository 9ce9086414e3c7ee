import pytest
from sqlalchemy import text

from tests.support.markets import GATE, TOMORROW, activation, skip_to
from tests.support.offers import first_offer
from tests.support.pools import add_pool, at, hourly, problem, reading
from tests.support.service import OPERATOR_KEY, Api, bearer

OPEN = {("GET", "/healthz"), ("GET", "/readyz")}
TIMES, DAYS = f"from={at(0)}&to={at(60)}", "from=2024-01-15&to=2024-01-16"
REFUSED, HIDDEN, FILTERED, PUBLIC = "refused", "hidden", "filtered", "public"
ITS_DEFAULT = object()  # stands for the offer's default schedule

# Each route's roles besides the operator, what a key for another pool or device meets, and a query or body.
RULES = {
    "GET /v1/devices/{device}/flexoffer": ("", REFUSED, ""),
    "GET /v1/pools/{pool}/flexoffer": ("brp", REFUSED, ""),
    "GET /v1/flexoffers/{offer}": ("brp", HIDDEN, ""),
    "PUT /v1/flexoffers/{offer}/schedule": ("brp", HIDDEN, ITS_DEFAULT),
    "GET /v1/flexoffers/{offer}/split": ("", HIDDEN, ""),
    "DELETE /v1/flexoffers/{offer}/schedule": ("brp", HIDDEN, ""),
    "POST /v1/keys": ("", REFUSED, {"role": "gateway", "pools": ["north"]}),
    "GET /v1/keys": ("", FILTERED, ""),
    "DELETE /v1/keys/{key_id}": ("", REFUSED, ""),
    "POST /v1/pools": ("", REFUSED, {"id": "north", "zone": "DK1", "kind": "relay"}),
    "GET /v1/pools": ("brp", FILTERED, ""),
    "GET /v1/pools/{pool}": ("brp", REFUSED, ""),
    "PATCH /v1/pools/{pool}": ("", REFUSED, {}),
    "POST /v1/pools/{pool}/devices": ("", REFUSED, []),
    "GET /v1/pools/{pool}/devices": ("", REFUSED, ""),
    "GET /v1/devices/{device}": ("", REFUSED, ""),
    "PATCH /v1/devices/{device}": ("", REFUSED, {}),
    "GET /v1/devices/{device}/measurements": ("", REFUSED, TIMES),
    "GET /v1/devices/{device}/prediction": ("", REFUSED, ""),
    "GET /v1/pools/{pool}/measurements": ("", REFUSED, TIMES),
    "POST /v1/measurements": ("gateway", FILTERED, []),
    "GET /v1/schedules": ("gateway", REFUSED, "pool=north"),
    "PUT /v1/zones/{zone}/prices": ("", REFUSED, []),
    "GET /v1/zones/{zone}/prices": ("brp", PUBLIC, TIMES),
    "PUT /v1/zones/{zone}/regulating-prices": ("brp", REFUSED, []),
    "GET /v1/zones/{zone}/regulating-prices": ("brp", PUBLIC, TIMES),
    "PUT /v1/zones/{zone}/price-forecast": ("", REFUSED, []),
    "GET /v1/zones/{zone}/price-forecast": ("brp", PUBLIC, TIMES),
    "GET /v1/pools/{pool}/price-forecast": ("", REFUSED, ""),
    "GET /v1/pools/{pool}/orders": ("brp", REFUSED, ""),
    "PUT /v1/pools/{pool}/orders/{day}/result": ("brp", REFUSED, {"block": 0}),
    "GET /v1/pools/{pool}/outbox": ("", REFUSED, ""),
    "GET /v1/pools/{pool}/bids": ("brp", REFUSED, ""),
    "GET /v1/pools/{pool}/bids.xml": (
        "brp",
        REFUSED,
        "sender=9999909919920&receiver=10X1001A1001A38Y&resource=NOKG90901",
    ),
    "POST /v1/activations": ("brp", REFUSED, activation(GATE, GATE + 30, power_kw=1)),
    "GET /v1/pools/{pool}/activations": ("brp", REFUSED, ""),
    "GET /v1/activations/{activation}": ("brp", HIDDEN, ""),
    "PATCH /v1/activations/{activation}": ("brp", HIDDEN, {"end": at(GATE + 15)}),
    "DELETE /v1/activations/{activation}": ("brp", HIDDEN, ""),
    "PUT /v1/pools/{pool}/weather": ("", REFUSED, []),
    "GET /v1/pools/{pool}/weather": ("", REFUSED, TIMES),
    "GET /v1/pools/{pool}/plan": ("brp", REFUSED, ""),
    "GET /v1/pools/{pool}/settlement": ("brp", REFUSED, DAYS),
    "GET /v1/devices/{device}/model": ("", REFUSED, ""),
    "GET /v1/pools/{pool}/flags": ("", REFUSED, ""),
    "POST /v1/pools/{pool}/jobs/houses": ("", REFUSED, ""),
    "GET /v1/pools/{pool}/model": ("", REFUSED, ""),
    "GET /v1/pools/{pool}/status": ("", REFUSED, ""),
    "GET /v1/pools/{pool}/jobs": ("", REFUSED, ""),
    "POST /v1/pools/{pool}/jobs/{job}": ("", REFUSED, ""),
    "GET /v1/feeds": ("", FILTERED, ""),
    "POST /v1/feeds/fetch": ("", REFUSED, ""),
    "GET /v1/clock": ("gateway brp", PUBLIC, ""),
    "POST /v1/clock": ("", REFUSED, {"time": at(GATE)}),
    "GET /v1/pools/{pool}/glance": ("", REFUSED, ""),
    "GET /v1/pools/{pool}/costs": ("", REFUSED, DAYS),
    "GET /v1/device-states/{device}": ("", REFUSED, ""),
    "POST /v1/pools/{pool}/test-activations": ("", REFUSED, {"power_kw": 1}),
    "PUT /v1/opt-outs/{device}": ("", REFUSED, {"until": at(GATE + 60)}),
    "DELETE /v1/opt-outs/{device}": ("", REFUSED, ""),
    "PUT /v1/pools/{pool}/release": ("", REFUSED, ""),
    "DELETE /v1/pools/{pool}/release": ("", REFUSED, ""),
    "GET /v1/audit": ("", FILTERED, ""),
    "DELETE /v1/devices/{device}": ("", REFUSED, ""),
    "DELETE /v1/pools/{pool}": ("", REFUSED, ""),
}


def test_every_route_has_a_rule(shared):
    paths = shared.ok("GET", "/openapi.json")["paths"]
    routes = {(method.upper(), path) for path, methods in paths.items() for method in methods}
    assert routes == {tuple(route.split()) for route in RULES} | OPEN


def test_every_route_holds_its_roles_and_scopes(api):
    add_pool(api)
    add_pool(api, "south", devices=["s"])
    api.ok("POST", "/v1/pools/north/jobs/daily")
    skip_to(api, GATE)
    offer = first_offer(api, GATE)
    revoked, spare = (api.ok("POST", "/v1/keys", {"role": "operator"}) for _ in range(2))
    api.ok("DELETE", f"/v1/keys/{revoked['id']}")
    by_role = {role: api.new_key(role) for role in ("gateway", "brp")} | {"operator": OPERATOR_KEY}
    elsewhere = [(role, api.new_key(role, pools=["south"])) for role in by_role]
    elsewhere += [(role, api.new_key(role, devices=["s"])) for role in ("gateway", "operator")]
    stranger = Api(api.base_url)
    del stranger.headers["Authorization"]

    for route, (others, other_scope, sent) in RULES.items():
        method, path = route.split()
        path = path.format(
            pool="north",
            device="a",
            zone="DK1",
            job="settle",
            key_id=spare["id"],
            day=TOMORROW,
            activation="one",
            offer=offer["id"],
        )
        sent = offer["defaultSchedule"] if sent is ITS_DEFAULT else sent
        request = {"params": sent} if isinstance(sent, str) else {"json": sent}
        roles = {"operator", *others.split()}
        expected = [(None, 401), ("wrong", 401), (revoked["key"], 401)]
        out_of_scope = {REFUSED: 403, HIDDEN: 404}.get(other_scope, 200)
        expected += [(key, out_of_scope if role in roles else 403) for role, key in elsewhere]
        expected += [(key, 200 if role in roles else 403) for role, key in by_role.items()]
        for case, (key, status) in enumerate(expected):
            reply = stranger.request(method, path, headers=key and bearer(key), **request)
            assert (200 if reply.is_success else reply.status_code) == status, (route, case, reply.text)
            assert "north" not in reply.text or other_scope != FILTERED or key in by_role.values()
    assert all(stranger.request(*route).is_success for route in OPEN)


def test_a_gateway_reaches_only_its_devices_and_cannot_probe_for_others(shared):
    key = shared.new_key("gateway", devices=["a"])
    assert [item["device"] for item in shared.ok("GET", "/v1/schedules", pool="north", key=key)["items"]] == [
        "a"
    ]
    for device in ("b", "nobody"):
        problem(shared.get("/v1/schedules", params={"device": device}, headers=bearer(key)), 403)
    receipt = shared.ok("POST", "/v1/measurements", [reading(device) for device in "abz"], key=key)
    known, unknown = (row["reason"] for row in receipt["rejected"])
    assert receipt["accepted"] == 1
    assert "scope" in known and known.replace("'b'", "'z'") == unknown


@pytest.mark.parametrize(
    ("held", "asked", "status"),
    [
        ({"pools": ["north"]}, {}, 403),
        ({"pools": ["north"]}, {"pools": ["north", "south"]}, 403),
        ({"pools": ["north"]}, {"devices": ["s"]}, 403),
        ({"pools": ["north"]}, {"devices": ["not yet enrolled"]}, 403),
        ({"pools": ["north"]}, {"pools": []}, 422),
        ({"pools": ["north"]}, {"devices": ["a"]}, 201),
        ({"pools": ["north"]}, {"pools": ["north"]}, 201),
        ({"devices": ["a"]}, {"pools": ["north"]}, 403),
        ({"devices": ["a"]}, {"devices": ["a", "b"]}, 403),
    ],
)
def test_a_limited_operator_cannot_make_a_wider_key(shared, held, asked, status):
    key = shared.new_key("operator", **held)
    assert (
        shared.post("/v1/keys", json={"role": "operator", **asked}, headers=bearer(key)).status_code == status
    )


def test_where_both_limits_are_set_both_apply(shared):
    key = shared.new_key("gateway", pools=["north"], devices=["a", "s"])
    replies = [shared.get(f"/v1/schedules?device={device}", headers=bearer(key)) for device in "abs"]
    assert [reply.status_code for reply in replies] == [200, 403, 403]


def test_a_limited_key_writes_prices_only_where_it_holds_every_pool(shared):
    key = shared.new_key("brp", pools=["north", "south"])
    rows = hourly(0, 1, imbalance_eur_mwh=5.0)
    assert shared.ok("PUT", "/v1/zones/DK1/regulating-prices", rows, key=key)["changed"] == 4
    problem(shared.put("/v1/zones/DK2/regulating-prices", json=rows, headers=bearer(key)), 403)


def test_keys_are_neither_stored_nor_listed(shared):
    key = shared.new_key("gateway", name="Roof")
    with shared.service.transaction() as db:
        stored = " ".join(db.scalars(text("SELECT keys::text FROM keys")))
    for secret in (key, OPERATOR_KEY):
        assert secret not in stored and secret.encode().hex() not in stored
    listed = shared.get("/v1/keys").text
    assert "Roof" in listed and key not in listed


def test_the_last_operator_key_stays_and_a_revoked_one_stays_revoked(api, start_service):
    (first,) = api.ok("GET", "/v1/keys")["items"]
    assert "last" in problem(api.delete(f"/v1/keys/{first['id']}"), 409)
    second = api.new_key("operator")
    replies = [api.ok("DELETE", f"/v1/keys/{first['id']}", key=second) for _ in range(2)]
    assert replies[0] == replies[1]
    reply = start_service().get("/v1/pools")
    assert "revoked" in problem(reply, 401)
    assert reply.headers["www-authenticate"] == "Bearer"
