import pytest

from tests.support.markets import activation, skip_to
from tests.support.pools import add_pool, add_prices_and_weather, at, problem, report

TESTS = "/v1/pools/north/test-activations"


@pytest.fixture
def api(api):
    add_pool(api)
    add_prices_and_weather(api)
    report(api, "ab", [0])
    return api


def spans(api):
    return [(each["start"], each["end"]) for each in api.ok("GET", "/v1/pools/north/activations")["items"]]


def test_a_pool_runs_one_test_at_a_time(api):
    first = api.ok("POST", TESTS, {"power_kw": 2})
    for minute in (1, 14):
        skip_to(api, minute)
        again = api.post(TESTS, json={"power_kw": 2})
        assert (again.status_code, again.json()) == (200, first)
    skip_to(api, 15)
    assert api.post(TESTS, json={"power_kw": 2}).status_code == 201
    assert spans(api) == [(at(15), at(30)), (at(0), at(15))]


@pytest.mark.parametrize("other", [{"power_kw": 3}, {"direction": "down"}, {"minutes": 30}], ids=str)
def test_another_test_takes_the_place_of_the_running_one(api, other):
    api.ok("POST", TESTS, {"power_kw": 2})
    skip_to(api, 4)
    assert "beyond the pool" in problem(api.post(TESTS, json={"power_kw": 1e5}), 422)
    assert spans(api) == [(at(0), at(15))]
    assert api.post(TESTS, json={"power_kw": 2} | other).status_code == 201
    assert spans(api) == [(at(4), at(4 + other.get("minutes", 15))), (at(0), at(4))]


def test_a_test_is_stopped_alone_and_can_be_sent_again_in_the_same_minute(api):
    ordered = api.ok("POST", "/v1/activations", activation(0, 30, power_kw=1))
    sent = api.ok("POST", TESTS, {"power_kw": 2})
    (stopped,) = api.ok("DELETE", TESTS)["items"]
    assert (stopped["id"], stopped["state"]) == (sent["id"], "cancelled")
    assert api.ok("DELETE", TESTS)["items"] == []
    assert api.ok("GET", f"/v1/activations/{ordered['id']}")["state"] == "active"
    assert api.post(TESTS, json={"power_kw": 2}).status_code == 201
    assert spans(api) == [(at(0), at(15)), (at(0), at(0)), (at(0), at(30))]
