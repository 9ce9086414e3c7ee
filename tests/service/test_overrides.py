"""Opt-outs, releases and test activations, and what the console reads, in a pool of every kind."""

import numpy as np
import pytest

from app.control import controller
from app.core.series import Series
from app.dispatch.reasons import Reason
from app.service.views import device_search, explanations
from app.store import device_flags, series, snapshots
from app.store.devices import find_all
from tests.support.markets import activation
from tests.support.pools import START_S, add_pool, add_prices_and_weather, at, problem, reading
from tests.support.postgres import new_database
from tests.support.service import OPERATOR_KEY, bearer, running_service

POOL = "/v1/pools/north"
KINDS = {"r": "relay", "s": "sg-ready", "w": "water-heater"}
INDOOR_C = {"r0": 23.0, "r1": 22.0, "r2": 18.0, "s0": 21.0, "s1": 19.0}
HEATERS = ["w0", "w1", "w2"]
IDS = [*INDOOR_C, *HEATERS, "R<silent>%"]
FREE = {"released", "on its own thermostat"}


@pytest.fixture(scope="module")
def pool(postgres_url):
    """All devices run, and the plan wants no power. Each test leaves it so."""
    with new_database(postgres_url) as url, running_service(url) as api:
        add_pool(api, devices=[], kind="mixed", bid_step_kw=1)
        api.ok(
            "POST", f"{POOL}/devices", [{"id": i, "rated_kw": 4, "kind": KINDS[i[0].lower()]} for i in IDS]
        )
        add_prices_and_weather(api)
        for minute in range(5, 20, 5):
            rows = [reading(i, minute, indoor_c=c, tank_c=50) for i, c in INDOOR_C.items()]
            rows += [reading(i, minute, indoor_c=None, tank_c=58) for i in HEATERS]
            api.ok("POST", "/v1/measurements", rows)
            api.move_clock(at(minute))
            with api.service.transaction() as db:
                series.plans.merge(db, "north", {"reference_kw": Series(START_S, np.zeros(8))})
        yield api


def ids(api, **query):
    """Follow the pages, two devices at a time."""
    page = api.ok("GET", f"{POOL}/devices", limit=2, **query)
    found = [each["id"] for each in page["items"]]
    while page["next"]:
        page = api.ok("GET", page["next"])
        found += [each["id"] for each in page["items"]]
    return found


def states(api):
    return {each["id"]: each["now"]["state"] for each in api.ok("GET", f"{POOL}/devices")["items"]}


def why(api, device):
    return api.ok("GET", f"/v1/device-states/{device}")["why"]


def test_the_dashboard_counts_what_the_slow_status_does(pool):
    glance, status = pool.ok("GET", f"{POOL}/glance"), pool.ok("GET", f"{POOL}/status")
    assert (glance["devices"], glance["online"], glance["cold"], glance["power_kw"]) == (9, 8, 2, 16)
    assert glance["blocked"] == status["blocked"] > 0
    rooms, tanks = glance["spreads"]
    assert (rooms["below"], rooms["counts"], rooms["coldest_c"]) == (2, [0, 0, 0, 1, 0, 0, 1, 0, 1, 0], 18)
    assert (tanks["of"], sum(tanks["counts"])) == ("tank", 3)


def test_each_kind_says_why(pool):
    assert why(pool, "r2") == "It is released because the house was under its comfort floor."
    assert why(pool, "r0").startswith("It is blocked because")
    assert "had not reported" in why(pool, "R<silent>%25")
    assert why(pool, "w1").startswith("It is held because the planned power")
    assert "chosen" in why(pool, "s0")


def test_every_reason_has_words_and_none_contradicts_the_command():
    fallback = explanations.sentence("blocked", Reason.UNKNOWN)
    assert explanations.sentence("blocked", Reason.COLD) == fallback
    for reason in list(Reason)[1:]:
        assert any("schedule says" not in explanations.sentence(s, reason) for s in ("blocked", "released"))


@pytest.mark.parametrize("few", [1, 100])
def test_search_filters_and_sorting_page_through_blocks(pool, monkeypatch, few):
    monkeypatch.setattr(device_search, "_FEW_MATCHES", few)
    monkeypatch.setattr(snapshots, "BLOCK_KEYS", 2)
    with pool.service.transaction() as db:
        rows = np.array([each.row_id for each in find_all(db, ["r0", "s0"]).values()])
        device_flags.put(db, "north", "sensor-stuck", START_S, raised=rows, cleared=rows[:0])
    pool.ok("POST", f"{POOL}/jobs/dispatch")
    pool.ok(
        "DELETE",
        f"/v1/activations/{pool.ok('POST', '/v1/activations', activation(90, 95, power_kw=1))['id']}",
    )
    assert ids(pool) == IDS
    assert ids(pool, sort="coldest") == ["r2", "s1", "s0", "r1", "r0", *HEATERS, IDS[-1]]
    assert ids(pool, filter="cold") == ids(pool, filter="cold", sort="coldest") == ["r2", "s1"]
    assert ids(pool, filter="silent") == ids(pool, search="r<SILENT>%") == IDS[-1:]
    assert (
        ids(pool, filter="misbehaving")
        == ids(pool, filter="misbehaving", sort="coldest")[::-1]
        == ["r0", "s0"]
    )
    assert ids(pool, search="R") == ["r0", "r1", "r2", IDS[-1]]
    assert ids(pool, search="W", sort="coldest") == HEATERS
    assert ids(pool, search="s", filter="cold") == ["s1"]
    assert ids(pool, search="%") == ids(pool, search="_", sort="coldest") == []


@pytest.mark.parametrize("device", ["r0", "s0", "w1"])
def test_a_home_that_opts_out_runs_free_at_once(pool, device):
    path = f"/v1/opt-outs/{device}"
    assert "not in the future" in problem(pool.put(path, json={"until": at(15)}), 422)
    pool.ok("PUT", path, {"until": at(60)})
    assert states(pool)[device] in FREE
    assert states(pool)["w2"] == "held"
    assert "opted out" in why(pool, device)
    assert ids(pool, filter="opted-out") == [device]
    assert pool.ok("GET", f"{POOL}/glance")["opted_out"] == 1
    pool.ok("DELETE", path)
    assert ids(pool, filter="opted-out") == []


def test_a_release_frees_all_at_once_and_stops_trade(pool):
    assert pool.ok("PUT", f"{POOL}/release") == pool.ok("PUT", f"{POOL}/release")
    assert set(states(pool).values()) == FREE
    assert pool.ok("GET", f"{POOL}/glance")["blocked"] == 0
    assert "released" in pool.ok("GET", f"{POOL}/status")["alerts"][0]["message"]
    assert "released" in pool.ok("GET", f"{POOL}/bids")["note"]
    assert "released" in problem(pool.post(f"{POOL}/test-activations", json={"power_kw": 1}), 409)
    assert "released" in problem(pool.get("/v1/devices/r1/flexoffer"), 409)
    assert pool.ok("POST", f"{POOL}/jobs/hourly")["outcome"] == "succeeded"
    pool.ok("DELETE", f"{POOL}/release")
    assert all("released" not in each["message"] for each in pool.ok("GET", f"{POOL}/status")["alerts"])
    actions = [each["action"] for each in pool.ok("GET", "/v1/audit", limit=4)["items"]]
    assert actions[:3] == ["resume pool", "run job", "release pool"] and actions[3] != "release pool"


def test_a_release_works_while_the_dispatcher_fails(pool, monkeypatch):
    with monkeypatch.context() as broken:
        broken.setattr(controller, "dispatch", lambda *_: 1 / 0)
        pool.ok("PUT", f"{POOL}/release")
    assert set(states(pool).values()) == {"running free"}
    pool.ok("DELETE", f"{POOL}/release")
    assert "running free" not in states(pool).values()


def test_the_audit_log_names_the_key_and_holds_no_secret(pool):
    made = pool.ok("POST", "/v1/keys", {"role": "operator", "name": "night shift", "pools": ["north"]})
    pool.ok("POST", "/v1/keys", {"role": "brp", "name": f"for {made['key']} and {OPERATOR_KEY}"})
    pool.ok("PATCH", "/v1/devices/r1", {"comfort": {"min_c": 19.5}}, key=made["key"])
    problem(pool.patch("/v1/devices/r1", json={"rated_kw": -1}), 422)
    log = pool.get("/v1/audit")
    last = log.json()["items"][0]
    assert (last["key_id"], last["key_name"], last["time"]) == (made["id"], "night shift", at(15))
    assert (last["action"], last["target"], last["pool"]) == ("change device", "r1", "north")
    assert last["detail"] == "comfort: {min_c: 19.5}"
    assert not any(word in log.text for word in (made["key"], OPERATOR_KEY, "measurements", "clock"))
    assert "add key" in log.text and "add key" not in pool.get("/v1/audit", headers=bearer(made["key"])).text


def test_a_test_activation_is_unpaid_and_the_saving_covers_only_what_is_estimated(pool):
    first, again = (pool.post(f"{POOL}/test-activations", json={"power_kw": 2}) for _ in range(2))
    assert (first.status_code, again.status_code, first.json()["end"]) == (201, 200, at(30))
    pool.ok("POST", "/v1/measurements", [reading(i, minute) for i in INDOOR_C for minute in (20, 25, 30)])
    with pool.service.transaction() as db:
        series.plans.merge(db, "north", {"purchased_kw": Series(START_S, np.full(2, 16.0))})
        series.baselines.merge(db, "north", {"baseline_kw": Series(START_S + 900, np.array([40.0]))})
    pool.move_clock(at(35))
    days = {"from": "2024-01-14", "to": "2024-02-02"}
    settled, costs = pool.ok("GET", f"{POOL}/settlement", **days), pool.ok("GET", f"{POOL}/costs", **days)
    day = costs["items"][1]
    assert (len(costs["items"]), day["start"], day["regulating_eur"]) == (19, "2024-01-15", 0)
    assert day["cost_eur"] == costs["total"]["cost_eur"] == pytest.approx(settled["cost_eur"])
    assert (day["baseline_eur"], day["saving_eur"]) == pytest.approx((1.0, 0.6))
    assert costs["items"][0]["saving_eur"] is None and costs["estimate_error"]["day_share"] > 0
    lines = pool.get(f"{POOL}/costs", params=days | {"by": "month", "format": "csv"}).text.splitlines()
    assert [line[:10] for line in lines[1:]] == ["2024-01-01", "2024-02-01"]
    assert "estimated_saving_eur" in lines[0]
