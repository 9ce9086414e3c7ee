import json

import pytest

from app.api.schemas.gateway import MeasurementIn
from app.service.gateways.report import KNOWN_FIELDS
from app.service.gateways.row_checks import SENSOR_RANGES
from app.store.tables import SENSORS
from tests.support.pools import DAY, add_pool, at, reading, report

BAD_FIELDS = [
    ({"power_kw": float("nan")}, "power_kw: NaN"),
    ({"indoor_c": float("nan")}, "indoor_c: NaN"),
    ({"power_kw": float("inf")}, "power_kw: inf"),
    ({"power_kw": 10**400}, "power_kw"),
    ({"power_kw": "2.0"}, "power_kw: '2.0'"),
    ({"power_kw": True}, "power_kw: True"),
    ({"power_kw": -0.5}, "negative"),
    ({"power_kw": 3800}, "looks like watts"),
    ({"power_kw": 65535}, 'power_kw: 65535 is a meter\'s code for "no value"'),
    ({"outdoor_c": -999.9}, "no value"),
    ({"tank_c": -127}, "no value"),
    ({"indoor_c": 294.6}, "indoor_c: 294.6 is an impossible temperature"),
    ({"heating_flow_l_min": -1}, "heating_flow_l_min"),
    ({"blocked": "yes"}, "blocked"),
    ({"energy_kwh": -3}, "energy_kwh: -3 is impossible"),
]
BAD_ROWS = [
    (reading("nobody"), "device: 'nobody' is an unknown device"),
    (reading("a\0"), "device"),
    (reading(["a"]), "device"),
    (reading(None), "device: is required"),
    (reading(power_kw=None, indoor_c=None), "power_kw: is required"),
    *((reading(power_kw=None, indoor_c=None) | fields, cause) for fields, cause in BAD_FIELDS),
    (reading(time="2024-01-15T00:00:00"), "no offset"),
    (reading(time="yesterday"), "time: 'yesterday'"),
    (reading(time=1705276800), "time"),
    (reading(time={}), "time"),
    (reading(time="0001-01-01T00:00:00+23:59"), "time"),
    (reading(minutes=61), "in the future"),
    (reading(minutes=-9000 * DAY), "too old"),
    (7, "must be an object"),
    (None, "must be an object"),
]


def test_each_bad_row_is_named_and_sinks_no_other(api):
    add_pool(api)
    rows = [reading("b", -5), *(row for row, _ in BAD_ROWS), reading("b", 60, power_kw=13.0)]
    receipt = api.post("/v1/measurements", content=json.dumps(rows)).json()
    assert (receipt["accepted"], receipt["duplicates"]) == (2, 0)
    assert [row["index"] for row in receipt["rejected"]] == list(range(1, len(BAD_ROWS) + 1))
    for rejected, (_, cause) in zip(receipt["rejected"], BAD_ROWS, strict=True):
        assert cause in rejected["reason"]
    assert api.ok("GET", "/v1/devices/a/measurements")["items"] == []


@pytest.mark.parametrize(("row", "cause"), BAD_ROWS)
def test_a_bad_row_is_named_on_its_own(shared, row, cause):
    receipt = shared.post("/v1/measurements", content=json.dumps([row])).json()
    assert receipt["accepted"] == 0
    assert cause in receipt["rejected"][0]["reason"]


def test_a_bad_field_is_dropped_and_named_and_its_row_is_kept(api):
    add_pool(api)
    rows = [reading("a", -at, return_c=30.0, **fields) for at, (fields, _) in enumerate(BAD_FIELDS)]
    receipt = api.post("/v1/measurements", content=json.dumps(rows)).json()
    assert (receipt["accepted"], receipt["rejected"]) == (len(rows), [])
    stored = api.ok("GET", "/v1/devices/a/measurements")["items"][::-1]
    for index, (dropped, ((name,), cause)) in enumerate(zip(receipt["dropped"], BAD_FIELDS, strict=True)):
        assert (dropped["index"], dropped["field"]) == (index, name) and cause in dropped["reason"]
        assert stored[index].get(name) is None and stored[index]["return_c"] == 30
    assert f"heatpool_dropped_fields_total {len(rows)}.0" in api.get("/metrics").text


def test_the_wall_clock_allows_a_quarter_of_an_hour_ahead(start_service):
    api = start_service(clock="wall", start=None)
    add_pool(api)
    receipt = api.ok("POST", "/v1/measurements", [reading(time="2199-01-01T00:00:00Z")])
    assert "15 minutes ahead" in receipt["rejected"][0]["reason"]


def test_the_first_reading_for_a_time_stays(api):
    add_pool(api)
    same_time = reading(time="2024-01-15T01:00:00+01:00", power_kw=1.0)
    assert api.ok("POST", "/v1/measurements", [reading(), same_time]) == {
        "accepted": 1,
        "duplicates": 1,
        "rejected": [],
    }
    assert report(api, "a", [0, -5], power_kw=3.0)["duplicates"] == 1
    assert api.ok("GET", "/v1/devices/a")["latest"]["power_kw"] == 2.0


def test_every_sensor_comes_back_and_an_unknown_one_is_pointed_out(api):
    assert tuple(SENSOR_RANGES) == SENSORS
    assert set(MeasurementIn.model_fields) == KNOWN_FIELDS
    add_pool(api)
    full = reading(
        blocked=True, energy_kwh=9999.0, **{sensor: 20.1 + number for number, sensor in enumerate(SENSORS)}
    )
    bare = reading(minutes=5, blocked=None, **dict.fromkeys(SENSORS))
    receipt = api.ok("POST", "/v1/measurements", [full, bare | {"indor_c": 20}, reading(minutes=10)])
    assert receipt["warnings"] == ["'indor_c' is not a known field, and was ignored"]
    page = api.ok("GET", f"/v1/devices/a/measurements?from=2024-01-15T01:00:00+01:00&to={at(10)}")
    assert page == {"items": [full, bare], "next": None}


def test_100_000_devices_enrol_and_report_in_one_request_each(api):
    ids = [f"house-{number}" for number in range(100_000)]
    add_pool(api, devices=ids)
    assert report(api, ids, [0])["accepted"] == len(ids)
    assert api.ok("GET", "/v1/pools/north/status")["online"] == len(ids)
