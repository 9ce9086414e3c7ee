"""A list of devices that is sent again, after it or the stored devices have changed."""

import pytest
from sqlalchemy import event

from tests.support.pools import add_pool, problem
from tests.support.postgres import new_database
from tests.support.service import running_service


@pytest.fixture(scope="module")
def api(postgres_url):
    with new_database(postgres_url) as url, running_service(url) as api:
        yield api


def send(api, pool, content, **query):
    return api.post(f"/v1/pools/{pool}/devices", content=content, params=query)


def stored(api, device):
    found = api.ok("GET", f"/v1/devices/{device}")
    return found["rated_kw"], *found["comfort"].values(), found["thermostat_c"]


def test_a_preview_names_each_difference_and_an_update_applies_only_those(api):
    add_pool(api, "north", ["a", "b", "c"])
    api.ok("PATCH", "/v1/devices/a", {"comfort": {"min_c": 20.5, "max_c": 24.0}, "thermostat_c": 22.0})
    api.ok("DELETE", "/v1/devices/c")
    content = "id,rated_kw,min_c\na,5,\nb,4,18\nc,9,\nd,3,\n"
    refusal = problem(send(api, "north", content), 409)
    assert "line 2" in refusal and "rated_kw 4.0, not 5.0" in refusal and "on_conflict=update" in refusal

    preview = send(api, "north", content, on_conflict="preview").json()
    assert preview["differences"] == [
        {"device": "a", "field": "rated_kw", "stored": 4.0, "new": 5.0},
        {"device": "b", "field": "min_c", "stored": 19.5, "new": 18.0},
    ]
    assert [preview[name] for name in ("enrolled", "changed", "retired", "unchanged")] == [1, 2, 1, 0]
    assert stored(api, "a")[0] == 4 and api.get("/v1/devices/d").status_code == 404

    applying = {"on_conflict": "update", "fingerprint": preview["fingerprint"]}
    assert send(api, "north", content, **applying).json() == preview
    assert stored(api, "a") == (5, 20.5, 21.5, 24, 22) and stored(api, "b") == (4, 18, 21.5, 23.5, None)
    assert stored(api, "c")[0] == 4 and stored(api, "d")[0] == 3
    log = api.ok("GET", "/v1/audit")["items"]
    assert ("change device", "b", "min_c: 18.0 (was 19.5)") in [
        (each["action"], each["target"], each["detail"]) for each in log
    ]
    assert send(api, "north", content, **applying).json()["changed"] == 0
    assert api.ok("GET", "/v1/audit")["items"] == log
    api.ok("DELETE", "/v1/personal-data/b")
    assert "min_c: 18" not in api.get("/v1/audit").text


def test_an_update_does_nothing_that_its_preview_did_not_show(api):
    add_pool(api, "south", ["s"])
    path, rows = "/v1/pools/south/devices", [{"id": "s", "rated_kw": 5.0}, {"id": "t", "rated_kw": 5.0}]
    fingerprint = api.ok("POST", path, rows, on_conflict="preview")["fingerprint"]
    api.ok("PATCH", "/v1/devices/s", {"rated_kw": 6.0})
    late = api.post(path, json=rows, params={"on_conflict": "update", "fingerprint": fingerprint})
    assert "since the preview" in problem(late, 409)
    assert "on_conflict=update" in problem(
        api.post(path, json=rows, params={"fingerprint": fingerprint}), 422
    )
    assert stored(api, "s")[0] == 6 and api.get("/v1/devices/t").status_code == 404


def test_a_bad_row_stops_the_whole_update(api):
    add_pool(api, "other", ["o"])
    api.ok("POST", "/v1/pools", {"id": "all", "zone": "DK1", "kind": "mixed"})
    assert send(api, "all", "id,rated_kw,kind,min_c,max_c\nr,4,relay,,\nw,2,water-heater,50,70\n").is_success
    for row, status, cause in (
        ("w,2,,80", 422, "must rise"),
        ("w,2,relay,", 409, "a kind cannot change"),
        ("o,4,,", 409, "another pool"),
        ("r,6,,", 422, "listed twice"),
        ("x,4,,", 422, "required in a mixed pool"),
    ):
        reply = send(api, "all", f"id,rated_kw,kind,min_c\nr,5,,\n{row}\n", on_conflict="update")
        assert "line 3" in problem(reply, status) and cause in problem(reply, status)
    assert "none of" in problem(send(api, "all", "id,rated_kw\nr,5\n", on_conflict="yes"), 422)
    assert stored(api, "r")[0] == 4
    assert send(api, "all", "id,rated_kw\nw,3\n", on_conflict="update").json()["changed"] == 1
    assert stored(api, "w") == (3, 50, 60, 70, None)


def test_a_long_list_takes_no_query_for_each_device(api):
    add_pool(api, "large", [f"h{index}" for index in range(1000)])
    with api.service.transaction() as db:
        engine = db.engine

    def queries(homes, rated_kw):
        said = []

        def note(_db, _cursor, statement, *_):
            said.append("devices" in statement or "audit_log" in statement)

        event.listen(engine, "before_cursor_execute", note)
        content = "id,rated_kw\n" + "".join(f"h{index},{rated_kw}\n" for index in range(homes))
        assert send(api, "large", content, on_conflict="update").json()["changed"] == homes
        event.remove(engine, "before_cursor_execute", note)
        return sum(said)

    assert 0 < queries(1000, 5) < 20
    assert stored(api, "h999")[0] == 5


def test_a_thermostat_moves_past_its_old_midpoint(api):
    add_pool(api, "tanks", [], kind="water-heater")
    send(api, "tanks", "id,rated_kw,min_c,max_c\ntank-0,3,55,62\n")
    moved = send(api, "tanks", "id,rated_kw,min_c,max_c\ntank-0,3,60,70\n", on_conflict="update")
    assert moved.json()["changed"] == 1 and stored(api, "tank-0")[1:4] == (60, 65, 70)
    api.ok("PATCH", "/v1/devices/tank-0", {"comfort": {"min_c": 50, "max_c": 56}})
    assert stored(api, "tank-0")[1:4] == (50, 53, 56)
    crossed = api.patch("/v1/devices/tank-0", json={"comfort": {"min_c": 60}})
    assert problem(crossed, 422).endswith("min_c and max_c must rise, but are 60 and 56")


def test_a_rooms_band_counts_as_no_thermostat_and_the_reply_says_so(api):
    add_pool(api, "boilers", [], kind="water-heater")
    room = {"min_c": 19.5, "target_c": 21.5, "max_c": 23.5}
    rows = [
        {"id": "known", "rated_kw": 3, "comfort": {"min_c": 55, "max_c": 62}},
        {"id": "unknown", "rated_kw": 3, "comfort": room},
    ]
    (warning,) = api.ok("POST", "/v1/pools/boilers/devices", rows)["warnings"]
    assert "'unknown' is taken to start at 55 °C" in warning
    assert "warnings" not in api.ok("PATCH", "/v1/devices/known", {"comfort": {"min_c": 38}})
    assert "thermostat" in problem(api.patch("/v1/devices/known", json={"comfort": {"max_c": 23.5}}), 422)
    content = "id,min_c,target_c,max_c\nknown,19,21,23\n"
    (warning,) = send(api, "boilers", content, on_conflict="preview").json()["warnings"]
    assert "'known' loses its thermostat of 38 to 62 °C, is taken to start at 55 °C" in warning
    assert api.ok("PATCH", "/v1/devices/known", {"comfort": room})["warnings"] == [warning]


def test_only_a_new_device_needs_its_power(api):
    add_pool(api, "bands", ["old"])
    assert send(api, "bands", "id,min_c\nold,18\n", on_conflict="update").json()["changed"] == 1
    rows = [{"id": "old", "rated_kw": None, "comfort": {"max_c": 25}}]
    api.post("/v1/pools/bands/devices", json=rows, params={"on_conflict": "update"})
    assert stored(api, "old") == (4, 18, 21.5, 25, None)
    refusal = problem(send(api, "bands", "id,min_c\nold,17\nnew,18\n", on_conflict="preview"), 422)
    assert refusal == "line 3: rated_kw: is required, since 'new' is not enrolled yet"
    assert problem(api.post("/v1/pools/bands/devices", json=rows), 422) == "[0].rated_kw: is required"
    nothing = send(api, "bands", "id,colour\nold,red\n", on_conflict="preview")
    assert "no column for rated_kw" in problem(nothing, 422)


@pytest.mark.parametrize("on_conflict", ["refuse", "preview"])
def test_a_repeat_names_both_lines(api, on_conflict):
    add_pool(api, "twice", [])
    refusal = problem(send(api, "twice", "id,rated_kw\nd1,4\nd2,4\nd1,5\n", on_conflict=on_conflict), 422)
    assert refusal.startswith("line 4: ") and refusal.endswith("here and on line 2")
