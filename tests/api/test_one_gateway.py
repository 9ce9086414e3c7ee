"""One device's report and poll take a shorter way, which must answer and store as the ordinary one does."""

import numpy as np
import pytest
from sqlalchemy import text

from app.core.devices import SPOILT_C
from app.service.gateways import schedules, telemetry
from app.store import inbox
from tests.support.pools import START_S, add_pool, reading
from tests.support.postgres import new_database
from tests.support.service import bearer, running_service

ORDINARY = {"ordinary": ""}  # any other parameter in the query keeps a request off the shortcut
SENSORS = {"tank_c": 48, "forward_c": 1 / 3, "outdoor_c": -1e-300, "hot_water_flow_l_min": 0, "blocked": True}
USUAL = [[{}], [SENSORS], [{"indoor_c": None, "blocked": 0}], [{}, SENSORS, {"power_kw": 20.9}]]
USUAL += [[{"power_kw": -0.002}], [{"power_kw": None}], [{"power_kw": None, "energy_kwh": 9999}]]
USUAL += [[{"energy_kwh": 9999.1, "tank_c": 50}, {"energy_kwh": 9999.15}, {"indoor_c": None}]]
UNUSUAL = [
    *([{"power_kw": value}] for value in (21, 21.01, -0.1, True, "2", 10**400)),
    *([{"indoor_c": value}] for value in (50.1, -127, "21", [])),
    [{"power_kw": None, "indoor_c": None, "blocked": None}],
    [{"energy_kwh": -1}],
    [{"blocked": "yes"}],
    [{"colour": "red"}],
    [{"time": "2024-01-15T00:00:00"}],
    [{"time": "2024-01-15T01:00:01Z"}],
    [{"time": "2024-01-14T23:44:59Z"}],
    [{"time": "2024-01-15T00:59:00Z"}, {"time": "2024-01-15T00:59:00Z"}],
    [{"time": "2024-01-15T00:59:00Z"}],
    [{}, {"indoor_c": 99}],
]


@pytest.fixture(scope="module")
def api(postgres_url):
    with new_database(postgres_url) as url, running_service(url) as api:
        with api.service.transaction() as db:  # every byte of a row's id differs
            db.execute(text("ALTER TABLE devices ALTER row_id RESTART 4328719365"))
        add_pool(api, devices=["a", "b", "æ /+"])
        add_pool(api, "south", devices=["s", "gone"])
        api.ok("PATCH", "/v1/devices/gone", {"retired": True})
        api.ok("POST", "/v1/measurements", [reading("s", -1)])  # makes the week's partition
        api.ok("POST", "/v1/pools/north/jobs/dispatch")
        yield api


@pytest.fixture
def ordinary_calls(monkeypatch):
    calls = []

    def watch(module, name):
        real = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given, **named: calls.append(name) or real(*given, **named))

    watch(telemetry, "accept")
    watch(schedules, "read")
    return calls


def test_both_ways_answer_and_store_the_same(api, ordinary_calls):
    minutes = iter(range(60))
    for changes in USUAL + UNUSUAL:
        rows = [reading("a", next(minutes)) | each for each in changes]
        ordinary_calls.clear()
        short = api.post("/v1/measurements", json=rows)
        assert bool(ordinary_calls) == (changes not in USUAL), changes
        plain = api.post("/v1/measurements", json=[row | {"device": "b"} for row in rows], params=ORDINARY)
        assert (short.status_code, short.content) == (
            plain.status_code,
            plain.content.replace(b"'b'", b"'a'"),
        ), changes

    a, b = (api.ok("GET", f"/v1/devices/{device}/measurements")["items"] for device in "ab")
    assert len(a) > 6 and [row | {"device": "b"} for row in a] == b
    with api.service.transaction() as db:
        rows = np.array(
            db.scalars(text("SELECT row_id FROM devices WHERE id IN ('a', 'b') ORDER BY 1")).all()
        )
        latest = db.execute(
            text("SELECT * FROM latest_readings WHERE device_row = ANY(:rows)"), {"rows": rows}
        )
        assert len({row[1:] for row in latest}) == 1
        (queued,) = inbox.drain(db, "north", 99, rows, START_S + 3600)
    is_mark = queued.indoor_c == SPOILT_C  # for 50.1, -127 and 99, which are not stored
    assert np.bincount(is_mark[queued.device == 0]).tolist() == [len(a), 3]
    for name in ("time_s", "power_kw", "indoor_c", "tank_c", "forward_c"):
        np.testing.assert_array_equal(*(getattr(queued, name)[queued.device == each] for each in (0, 1)))


@pytest.mark.parametrize("device", ["a", "æ /+", "s", "gone", "nobody", "\0"])
def test_both_ways_poll_the_same(api, ordinary_calls, device):
    short = api.get("/v1/schedules", params={"device": device})
    assert device not in ("a", "æ /+", "s") or not ordinary_calls
    plain = api.get("/v1/schedules", params={"device": device} | ORDINARY)
    assert (short.status_code, short.content) == (plain.status_code, plain.content)


def test_a_key_in_use_keeps_to_its_role_and_scope_and_stops_when_revoked(api):
    minutes = iter(range(60))

    def is_served(key, device="s"):
        report = api.post("/v1/measurements", json=[reading(device, next(minutes))], headers=bearer(key))
        poll = api.get("/v1/schedules", params={"device": device}, headers=bearer(key))
        assert report.json().get("accepted", 0) == poll.is_success
        return poll.is_success

    for scope in ({"devices": ["a"]}, {"pools": ["north"]}, {"pools": ["north"], "devices": ["s"]}):
        key = api.new_key("gateway", **scope)
        assert not is_served(key) and not is_served(key)
    brp = api.new_key("brp")
    assert not is_served(brp) and not is_served(brp)
    made = api.ok("POST", "/v1/keys", {"role": "gateway", "devices": ["s"]})
    assert is_served(made["key"])
    with api.service.transaction() as db:  # as another process would
        db.execute(text("UPDATE keys SET revoked_s = 0 WHERE id = :id"), {"id": made["id"]})
    assert not is_served(made["key"])
    assert (
        api.post("/v1/measurements", json=[reading("s", 59)], headers=bearer(made["key"])).status_code == 401
    )


def test_lost_connections_cost_no_request(api):
    api.ok("GET", "/v1/schedules", device="s")
    with api.service.transaction() as db:
        others = "SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND query LIKE '%$3%'"
        assert db.scalars(
            text(f"SELECT pg_terminate_backend(pid) FROM ({others}) AS own WHERE pid <> pg_backend_pid()")
        ).all()
    assert api.ok("POST", "/v1/measurements", [reading("s", 58)])["accepted"] == 1


def test_a_bulk_report_sees_each_change_to_its_devices(api):
    def rejected(minute):
        rows = [reading(device, minute, power_kw=20.0) for device in ("s", "new")]
        return [each["reason"] for each in api.ok("POST", "/v1/measurements", rows)["rejected"]]

    assert rejected(50) == ["device: 'new' is an unknown device"]
    api.ok("POST", "/v1/pools/south/devices", [{"id": "new", "rated_kw": 4}])
    assert rejected(51) == []
    api.ok("PATCH", "/v1/devices/new", {"retired": True})
    assert rejected(52) == ["device: 'new' is retired"]
