"""Pools of the kind `mixed`, whose devices each have their own kind."""

import pytest

from tests.support.pools import add_pool, problem
from tests.support.postgres import new_database
from tests.support.service import running_service

DEVICES = "/v1/pools/all/devices"
CSV = {"content-type": "text/csv"}


@pytest.fixture(scope="module")
def still(postgres_url):
    with new_database(postgres_url) as url, running_service(url) as api:
        add_pool(api, "all", devices=[], kind="mixed")
        add_pool(api, "rooms", devices=[])
        yield api


def device(id_, kind, **more):
    return {"id": id_, "rated_kw": 3, "kind": kind, **more}


def test_each_device_keeps_its_kind_and_has_that_kind_s_band(still):
    rows = [device("a", "water-heater", comfort={"max_c": 65}), device("b", "relay"), device("c", "sg-ready")]
    assert still.ok("POST", DEVICES, rows)["enrolled"] == still.ok("POST", DEVICES, rows)["unchanged"] == 3
    assert [still.ok("GET", f"/v1/devices/{row['id']}")["kind"] for row in rows] == [r["kind"] for r in rows]
    assert still.ok("PATCH", "/v1/devices/a", {"comfort": {"max_c": 70}})["comfort"]["min_c"] == 55
    assert "room" in problem(still.patch("/v1/devices/b", json={"comfort": {"max_c": 70}}), 422)
    assert "cannot change" in problem(still.post(DEVICES, json=[device("b", "sg-ready")]), 409)
    assert set(still.ok("GET", "/v1/pools/all/model")["parameters"]) == {"relay", "sg-ready", "water-heater"}


@pytest.mark.parametrize(
    ("pool", "kind", "cause"),
    [
        ("all", None, "required in a mixed pool"),
        ("all", "mixed", "not a kind of device"),
        ("all", 1, "not a kind of device"),
        ("rooms", "water-heater", "takes only relay"),
    ],
)
def test_a_missing_or_foreign_kind_is_refused(still, pool, kind, cause):
    assert cause in problem(still.post(f"/v1/pools/{pool}/devices", json=[device("refused", kind)]), 422)


def test_a_file_gives_kinds_as_people_write_them(still):
    content = "id;rated_kw;Kind\nf1;3,0;Water heater\nf2;4;SG Ready\nf3;4; RELAY\n"
    assert still.post(DEVICES, content=content, headers=CSV).status_code == 201
    kinds = [still.ok("GET", f"/v1/devices/f{number}")["kind"] for number in (1, 2, 3)]
    assert kinds == ["water-heater", "sg-ready", "relay"]
    blank = still.post(DEVICES, content="id,rated_kw,kind\nf4,3,relay\nf5,3,\n", headers=CSV)
    assert "line 3: kind: is required" in problem(blank, 422)


def test_a_pool_of_one_kind_takes_its_own_and_an_installer_s_words(still):
    content = "id,rated_kw,kind\nr1,3,air to water\nr2,3,relay\n"
    assert still.post("/v1/pools/rooms/devices", content=content, headers=CSV).status_code == 201
    assert still.ok("POST", "/v1/pools/rooms/devices", [{"id": "r2", "rated_kw": 3}])["unchanged"] == 1
