"""A query parameter that would be ignored is refused, on every route but those that must take any."""

import re

import pytest

from app.api import query
from tests.support.pools import at, problem, reading
from tests.support.service import bearer

SETTLEMENT = "/v1/pools/north/settlement?from=2024-01-15&to=2024-01-16"
PROBES = {"GET /healthz", "GET /readyz"}
PRICES = b"start,price_eur_mwh\n2024-01-15T00:00,50\n2024-01-15T01:00,60\n"


@pytest.fixture(scope="module")
def routes(shared):
    """Each route, with the names of its documented query parameters."""
    return {
        f"{method.upper()} {path}": [
            each["name"] for each in operation.get("parameters", []) if each["in"] == "query"
        ]
        for path, methods in shared.get("/openapi.json").json()["paths"].items()
        for method, operation in methods.items()
    }


def send(api, route, key=None):
    """Ids that nothing has, and no body, so that nothing changes."""
    method, path = route.split()
    return api.request(method, re.sub("{.*?}", "none", path), params={"zzz": 1}, headers=key and bearer(key))


def test_every_route_names_the_stray_parameter_and_those_that_it_takes(shared, routes):
    lenient = query.TAKE_ANY | query.RECORDS | query.URGENT | PROBES
    assert lenient < routes.keys()
    for route, names in routes.items():
        reply = send(shared, route)
        if route in lenient:
            assert "zzz" not in reply.text, route
        else:
            said, _, takes = problem(reply, 422).partition("; this route takes ")
            assert (said, reply.json()["field"]) == ("'zzz' is not a known parameter", "zzz"), route
            assert set(takes.split(", ")) == set(names or ["none"]), route


def test_whatever_a_gateway_may_call_takes_any(shared, routes):
    key = shared.new_key("gateway")
    allowed = {route for route in routes if send(shared, route, key).status_code != 403}
    assert allowed - PROBES == query.TAKE_ANY - {"GET /metrics"}
    shared.ok("GET", "/v1/schedules", key=key, device="a", firmware="1.2")
    assert shared.ok("POST", "/v1/measurements", [reading()], key=key, firmware="1.2")["accepted"] == 1


def test_a_filter_that_the_route_lacks_is_not_taken_for_the_whole_pool(shared):
    assert problem(shared.get(f"{SETTLEMENT}&device=a"), 422).startswith("'device' is not a known parameter")
    assert shared.get(f"{SETTLEMENT}&_=1705276800").is_success


def test_a_repeated_parameter_must_agree(shared):
    assert "given twice" in problem(shared.get(f"{SETTLEMENT}&to=2024-02-01"), 422)
    assert shared.get(f"{SETTLEMENT}&to=2024-01-16").is_success


@pytest.mark.parametrize("asked", ["dry_run=true", "dry-run=1", "dryrn=true", "check=true"])
def test_a_trial_that_does_not_exist_changes_nothing(shared, asked):
    problem(shared.delete(f"/v1/devices/a?{asked}"), 422)
    problem(shared.put(f"/v1/zones/DK2/prices?{asked}", json=[{"start": at(0), "price_eur_mwh": 1}]), 422)
    assert shared.ok("GET", "/v1/pools/north/status")["devices"] == 2


def test_an_urgent_route_refuses_only_a_dry_run(shared):
    assert "dry_run" in problem(shared.put("/v1/pools/south/release?dry_run=true"), 422)
    assert shared.put("/v1/pools/south/release?ticket=7").is_success
    shared.ok("DELETE", "/v1/pools/south/release")


def test_a_files_options_keep_their_other_spellings(shared):
    assert shared.put("/v1/zones/DK1/prices?time-zone=UTC&dry_run=false", content=PRICES).is_success
    reply = shared.put("/v1/zones/DK1/prices?time-zone=UTC&timezone=CET", content=PRICES)
    assert "time_zone: is given twice" in problem(reply, 422)
