import pytest
from fastapi import FastAPI
from fastapi.routing import iter_route_contexts
from sqlalchemy import text
from starlette.routing import Mount

from app.server import create_site
from tests.support.access import (
    FILTERED,
    FORM_ROUTES,
    HIDDEN,
    OPEN,
    PAGE_RULES,
    REFUSED,
    RULES,
    SIGN_IN,
    request_for,
)
from tests.support.markets import GATE, skip_to
from tests.support.offers import first_offer
from tests.support.pools import add_pool, at, hourly, problem, reading
from tests.support.service import OPERATOR_KEY, Api, bearer


def routes_of(app, prefix=""):
    """Ask the application itself: the OpenAPI document leaves out hidden routes and mounts."""
    for route in iter_route_contexts(app.routes):
        if not isinstance(route.original_route, Mount):
            for method in route.methods or {"WEBSOCKET"}:
                yield f"{method.replace('HEAD', 'GET')} {prefix}{route.path_format}"
        elif isinstance(inner := getattr(route.app, "__wrapped__", route.app), FastAPI):
            yield from routes_of(inner, prefix + route.path)
        else:
            yield f"GET {prefix}{route.path}/{{file}}"


def test_every_route_has_a_rule():
    app, ruled = create_site(), {*RULES, *PAGE_RULES, *FORM_ROUTES, SIGN_IN, *OPEN}
    assert set(routes_of(app)) == ruled
    app.put("/hidden", include_in_schema=False)(lambda: None)
    assert set(routes_of(app)) - ruled == {"PUT /hidden"}


def test_every_route_holds_its_roles_and_scopes(api):
    add_pool(api)
    add_pool(api, "south", devices=["s"])
    api.ok("POST", "/v1/pools/north/jobs/daily")
    skip_to(api, GATE)
    offer = first_offer(api, GATE)
    revoked, spare = (api.ok("POST", "/v1/keys", {"role": "operator"}) for _ in range(2))
    api.ok("GET", "/v1/schedules", device="a", key=revoked["key"])
    api.ok("DELETE", f"/v1/keys/{revoked['id']}")
    by_role = {role: api.new_key(role) for role in ("gateway", "brp")} | {"operator": OPERATOR_KEY}
    elsewhere = [(role, api.new_key(role, pools=["south"])) for role in by_role]
    for scope in ({"devices": ["s"]}, {"devices": ["b"]}, {"pools": ["south"], "devices": ["a"]}):
        elsewhere += [(role, api.new_key(role, **scope)) for role in ("gateway", "operator")]
    stranger = Api(api.base_url)
    del stranger.headers["Authorization"]

    for route, (others, other_scope, _) in RULES.items():
        method, path, request = request_for(route, offer, key_id=spare["id"])
        roles = {"operator", *others.split()}
        expected = [(None, 401), ("wrong", 401), (revoked["key"], 401)]
        out_of_scope = {REFUSED: 403, HIDDEN: 404}.get(other_scope, 200)
        expected += [(key, out_of_scope if role in roles else 403) for role, key in elsewhere]
        expected += [(key, 200 if role in roles else 403) for role, key in by_role.items()]
        for case, (key, status) in enumerate(expected):
            reply = stranger.request(method, path, headers=key and bearer(key), **request)
            assert (200 if reply.is_success else reply.status_code) == status, (route, case, reply.text)
            assert "north" not in reply.text or other_scope != FILTERED or key in by_role.values()
            assert not key or key == "wrong" or key not in f"{reply.text} {reply.headers}"
    for route in OPEN:
        reply = stranger.request(*route.format(file="console.js").split(), follow_redirects=True)
        assert reply.is_success and "north" not in reply.text, route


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


def test_a_gateway_writes_nothing_for_another_home_in_rows_or_in_a_file(api):
    add_pool(api)
    add_pool(api, "south", devices=["s"])
    for scope, other in (({"devices": ["a"]}, "b"), ({"pools": ["north"]}, "s")):
        headers = bearer(api.new_key("gateway", **scope))
        assert api.get("/v1/schedules?device=a", headers=headers).is_success  # the key is known from here on
        for sent in (
            {"json": [reading(other)]},
            {"content": f"device,time,power_kw\n{other},{at(0)},2\n"},
            {"content": f"time,power_kw\n{at(0)},2\n", "params": {"device": other}},
        ):
            receipt = api.post("/v1/measurements", headers=headers, **sent).json()
            assert receipt["accepted"] == 0 and "scope" in receipt["rejected"][0]["reason"]
        assert api.ok("GET", f"/v1/devices/{other}/measurements")["items"] == []
        problem(api.get("/v1/schedules?pool=south", headers=headers), 403)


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
