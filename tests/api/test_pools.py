from urllib.parse import quote

import pytest

from tests.support.pools import add_pool, at, problem, reading, report

POOL = {"id": "west", "zone": "DK1", "kind": "relay"}


def all_pages(api, path):
    items = []
    while path:
        page = api.ok("GET", path)
        items, path = items + page["items"], page["next"]
    return items


def test_repeating_changes_nothing_and_another_body_conflicts(api):
    pool = POOL | {"ramp_kw": 5, "settings": {"lock_minutes": 20}}
    first, second = (api.post("/v1/pools", json=pool) for _ in range(2))
    assert (first.status_code, second.status_code, first.json()) == (201, 200, second.json())
    assert "zone" in problem(api.post("/v1/pools", json=pool | {"zone": "DK2"}), 409)

    a, b = {"id": "a", "rated_kw": 4}, {"id": "b", "rated_kw": 3}
    assert api.ok("POST", "/v1/pools/west/devices", [a, a]) == {"enrolled": 1, "unchanged": 1}
    assert api.ok("POST", "/v1/pools/west/devices", [a]) == {"enrolled": 0, "unchanged": 1}
    assert "[1].id" in problem(api.post("/v1/pools/west/devices", json=[b, a | {"rated_kw": 5}]), 409)
    add_pool(api, devices=[])
    assert "another pool" in problem(api.post("/v1/pools/north/devices", json=[a]), 409)
    assert [(each["id"], each["devices"]) for each in all_pages(api, "/v1/pools?limit=1")] == [
        ("north", 0),
        ("west", 1),
    ]


def test_naming_the_default_bid_step_is_the_same_request(api):
    named = {"bid_step_kw": 1000}
    for pool, first, again in (POOL, {}, named), (POOL | {"id": "east"}, named, {}):
        made, repeated = (api.post("/v1/pools", json=pool | step) for step in (first, again))
        assert (made.status_code, repeated.status_code, repeated.json()) == (201, 200, made.json())
        assert "bid_step_kw" in problem(api.post("/v1/pools", json=pool | {"bid_step_kw": 100}), 409)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"zone": "DK9"}, "unknown zone 'DK9'"),
        ({"kind": "fridge"}, "it controls: relay"),
        ({"settings": {"lock_minute": 20}}, "did you mean lock_minutes"),
        ({"settings": {"lock_minutes": 7}}, "settings.lock_minutes"),
        ({"max_kW": 5}, "max_kW: is not a known field"),
        ({"max_kw": 0}, "max_kw"),
        ({"latitude": 91}, "latitude"),
        ({"id": "a/b"}, "id"),
        ({"id": None}, "id"),
    ],
)
def test_a_bad_pool_is_named(shared, change, cause):
    assert cause in problem(shared.post("/v1/pools", json=POOL | change), 422)
    problem(shared.get("/v1/pools/west"), 404)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"rated_kw": 4000}, "[1].rated_kw: 4000 looks like watts"),
        ({"rated_kw": -9999}, "no value"),
        ({"rated_kw": 0}, "[1].rated_kw"),
        ({"rated_kw": True}, "[1].rated_kw"),
        ({"comfort": {"min_c": 23, "target_c": 21, "max_c": 24}}, "[1].comfort: min_c, target_c and max_c"),
        ({"comfort": {"target_c": 294}}, "[1].comfort.target_c: 294 is an impossible temperature"),
        ({"comfort": {"min_c": 20, "max_c": 296}}, "[1].comfort.max_c: 296 is an impossible temperature"),
        ({"id": "x" * 201}, "[1].id"),
        ({"id": "x/measurements"}, "[1].id"),
        ({"id": "good", "rated_kw": 5}, "listed twice"),
    ],
)
def test_a_bad_device_is_named_and_none_is_enrolled(shared, change, cause):
    rows = [{"id": "good", "rated_kw": 4}, {"id": "bad", "rated_kw": 4} | change]
    assert cause in problem(shared.post("/v1/pools/north/devices", json=rows), 422)
    problem(shared.get("/v1/devices/good"), 404)


def test_device_ids_stay_text_and_keep_their_order(api):
    ids = ["<script>alert(1)</script>", "a b", "NULL", "{\"x\",'y'}\\", "100%?#&", "søren's 🏠"]
    add_pool(api, devices=ids)
    assert [each["id"] for each in all_pages(api, "/v1/pools/north/devices?limit=4")] == ids
    report(api, ids, [-5, 0])
    for device in ids:
        path = f"/v1/devices/{quote(device, safe='')}"
        assert api.ok("GET", path)["latest"]["time"] == at(0)
        assert [row["device"] for row in all_pages(api, f"{path}/measurements?limit=1")] == [device] * 2
        assert api.ok("GET", "/v1/schedules", device=device)["items"][0]["device"] == device


def test_a_partial_comfort_band_is_completed_and_can_be_changed(api):
    add_pool(api, devices=["usual"])
    bands = {"warm": {"target_c": 23}, "narrow": {"min_c": 20, "max_c": 22}}
    bands |= {"high floor": {"min_c": 22}, "low ceiling": {"max_c": 21}, "floor": {"min_c": 20}}
    api.ok(
        "POST", "/v1/pools/north/devices", [{"id": i, "rated_kw": 4, "comfort": c} for i, c in bands.items()]
    )
    stored = [list(each["comfort"].values()) for each in all_pages(api, "/v1/pools/north/devices")]
    assert stored[:3] == [[19.5, 21.5, 23.5], [21, 23, 25], [20, 21, 22]]
    assert stored[3:] == [[22, 24, 26], [17, 19, 21], [20, 21.5, 23.5]]
    changed = api.ok("PATCH", "/v1/devices/usual", {"rated_kw": 6, "comfort": {"min_c": 18}})
    assert (changed["rated_kw"], changed["comfort"]) == (6, {"min_c": 18, "target_c": 21.5, "max_c": 23.5})
    problem(api.patch("/v1/devices/usual", json={"comfort": {"min_c": 22}}), 422)


def test_a_change_merges_settings_and_null_clears(api):
    add_pool(api, max_kw=7, ramp_kw=2, settings={"lock_minutes": 20, "stale_minutes": 40})
    change = {"max_kw": None, "settings": {"lock_minutes": None, "tank_floor_c": 45}}
    pool = api.ok("PATCH", "/v1/pools/north", change)
    assert (pool["max_kw"], pool["ramp_kw"]) == (None, 2)
    assert pool["settings"] == {"stale_minutes": 40, "tank_floor_c": 45}
    mistyped = {"settings": {"stale_minuts": None}}
    assert "stale_minuts" in problem(api.patch("/v1/pools/north", json=mistyped), 422)
    problem(api.patch("/v1/pools/north", json={"zone": "DK2"}), 422)


@pytest.mark.parametrize("path", ["/v1/devices/a", "/v1/pools/north"])
def test_what_is_retired_runs_free_until_it_is_brought_back(api, path):
    def schedule():
        return api.ok("GET", "/v1/schedules", device="a")["items"][0]

    add_pool(api)
    assert schedule() == {"device": "a", "valid_until": at(0), "commands": []}
    api.move_clock(at(5))
    assert schedule()["commands"] and schedule()["valid_until"] > at(30)
    assert api.ok("DELETE", path)["retired_at"] == at(5)
    assert schedule()["commands"] == []
    assert "retired" in api.ok("POST", "/v1/measurements", [reading("a")])["rejected"][0]["reason"]
    assert "retired" in problem(api.post("/v1/pools/north/devices", json=[{"id": "a", "rated_kw": 4}]), 409)
    api.move_clock(at(10))
    assert api.ok("DELETE", path)["retired_at"] == at(5)

    assert api.ok("PATCH", path, {"retired": False})["retired_at"] is None
    api.move_clock(at(15))
    assert schedule()["commands"]


@pytest.mark.parametrize(("day", "count"), [("2024-03-31", 92), ("2024-06-01", 96), ("2024-10-27", 100)])
def test_a_plan_has_every_quarter_of_the_local_day(shared, day, count):
    items = shared.ok("GET", "/v1/pools/north/plan", day=day)["items"]
    assert len({row.pop("start") for row in items}) == count
    assert items[0] == {"purchased_kw": None, "reference_kw": None, "activated_kw": 0, "measured_kw": None}


def test_plan_and_status_show_what_was_measured(api):
    add_pool(api, devices="abc")
    report(api, "ab", range(0, 30, 5), indoor_c=20.5)
    report(api, "c", [-60], indoor_c=10.0)
    api.move_clock(at(25))
    plan = {row["start"]: row for row in api.ok("GET", "/v1/pools/north/plan")["items"]}
    assert plan[at(0)]["measured_kw"] >= 4
    assert plan[at(15)]["measured_kw"] is None  # not over yet
    status = api.ok("GET", "/v1/pools/north/status")
    assert [status[name] for name in ("devices", "online", "measured_kw", "mean_indoor_c")] == [3, 2, 4, 20.5]
    assert status["reference_kw"] == plan[at(15)]["reference_kw"] >= 0
    assert any("price" in alert["message"] for alert in status["alerts"])


def test_a_device_whose_id_ends_as_a_route_does_keeps_its_address(api):
    ids = ["cellar/model", "cellar/prediction", "cellar/flexoffer"]
    add_pool(api, devices=["cellar", *ids])
    assert [api.ok("GET", f"/v1/devices/{each}")["id"] for each in ids] == ids
    assert api.ok("GET", "/v1/devices/cellar/model/model")["identified"] is False
