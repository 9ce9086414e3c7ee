"""Counters, sensors with their own pace, and wrong clocks, through the service."""

import csv

import pytest

from tests.support.pools import HOUR, add_pool, add_prices_and_weather, at


def row(minutes, device="a", **values):
    return {"device": device, "time": at(minutes), **values}


def post(api, *rows):
    return api.ok("POST", "/v1/measurements", list(rows))


def stored(api, name, device="a", **query):
    return [each.get(name) for each in api.ok("GET", f"/v1/devices/{device}/measurements", **query)["items"]]


def measured_kw(api, quarters):
    items = api.ok("GET", "/v1/pools/north/plan", day="2024-01-15")["items"]
    return [each["measured_kw"] for each in items[4 : 4 + quarters]]  # the day starts at 23:00 UTC


def upload(api, header, rows):
    lines = "".join(f"a,{at(minutes)},{values}\n" for minutes, values in rows)
    return api.post("/v1/measurements", content=f"device,time,{header}\n{lines}").json()


def state(api, device="a"):
    return api.ok("GET", f"/v1/device-states/{device}")


@pytest.fixture
def home(api):
    add_pool(api, devices=["a"])
    add_prices_and_weather(api)
    return api


def test_rows_of_one_second_merge_and_count_once(home):
    first = [row(15, indoor_c=20.5), row(15, tank_c=48.0), row(15, indoor_c=25.0)]
    assert post(home, *first) == {"accepted": 2, "duplicates": 1, "rejected": []}
    assert post(home, row(15, power_kw=3.0, indoor_c=26.0))["accepted"] == 1
    assert post(home, *first, row(15, power_kw=1.0))["duplicates"] == 4
    post(home, row(30, power_kw=-0.004), row(31, indoor_c=20.7))
    post(home, row(20, tank_c=47.0))
    assert stored(home, "power_kw") == [3, None, 0, None]
    assert stored(home, "indoor_c") == [20.5, None, None, 20.7]
    latest = {"time": at(31), "power_kw": 0, "indoor_c": 20.7, "tank_c": 47, "blocked": None}
    assert home.ok("GET", "/v1/devices/a")["latest"] == latest
    home.move_clock(at(35))
    assert measured_kw(home, 2) == pytest.approx([3, 0])


def test_a_counter_is_settled_and_read_back_as_power(home):
    totals = {0: 700.0, 15: 700.5, 30: 0.0, 45: 701.0, 60: 0.25, 75: 1.25, 90: 1.25}
    for minutes, total_kwh in totals.items():
        home.move_clock(at(minutes))
        post(home, row(minutes, energy_kwh=total_kwh))
        if minutes == 75:
            assert home.ok("GET", "/v1/pools/north/status")["measured_kw"] == 4
    home.move_clock(at(95))
    power_kw = [2, 1, 1, 1, 4, 0]
    assert measured_kw(home, 6) == pytest.approx(power_kw)
    assert stored(home, "power_kw") == [None, *power_kw]
    assert stored(home, "power_kw", limit=1, **{"from": at(30)}) == [1]
    exported = home.get("/v1/devices/a/measurements", headers={"Accept": "text/csv"}).text.splitlines()
    last = list(csv.DictReader(exported))[-2]
    assert (float(last["power_kw"]), float(last["energy_kwh"])) == (4, 1.25)
    assert home.ok("GET", "/v1/personal-data/a")["measurements"][1]["power_kw"] == 2


def test_a_file_of_totals_joins_those_that_come_live(home):
    home.move_clock(at(3 * HOUR))
    assert upload(home, "energy_kwh", [(0, 310), (15, 310.5), (30, 311), (45, 311.25)])["accepted"] == 4
    post(home, row(105, energy_kwh=313.25))
    home.move_clock(at(3 * HOUR + 5))
    assert measured_kw(home, 7) == pytest.approx([2, 2, 1, 2, 2, 2, 2])
    late = [(45, 311.25), (60, 312.25), (75, 312.5), (90, 313), (120, 314)]
    assert upload(home, "energy_kwh", late)["accepted"] == 4
    assert measured_kw(home, 8) == pytest.approx([2, 2, 1, 4, 1, 2, 1, 3])


def test_a_file_s_bad_cells_are_dropped_and_its_rows_merge_with_stored_ones(home):
    home.move_clock(at(HOUR))
    post(home, row(15, indoor_c=21.0))
    receipt = upload(home, "power_kw,indoor_c", [(15, "2,300"), (30, "-0.01,warm"), (45, "-5,"), (30, ",20")])
    assert (receipt["accepted"], receipt["duplicates"], receipt["rejected_rows"]) == (3, 0, 1)
    assert [(each["line"], each["field"]) for each in receipt["dropped"]] == [
        (2, "indoor_c"),
        (3, "indoor_c"),
    ]
    assert stored(home, "indoor_c") == [21, 20]
    assert measured_kw(home, 2) == pytest.approx([2, 0])


@pytest.mark.parametrize("kind", ["relay", "sg-ready", "water-heater"])
def test_an_hourly_device_is_silent_only_once_it_has_missed_a_report(api, kind):
    add_pool(api, kind=kind)
    add_prices_and_weather(api)
    post(api, *(row(minutes, power_kw=1.0, indoor_c=21.0) for minutes in (-110, -50)))
    post(api, *(row(minutes, "b", power_kw=1.0, indoor_c=21.0) for minutes in (-60, -55, -50)))
    for minutes, online in ((10, 1), (65, 0)):
        api.move_clock(at(minutes))
        assert api.ok("GET", "/v1/pools/north/status")["online"] == online
        assert api.ok("GET", "/v1/pools/north/glance")["online"] == online
        assert (state(api)["is_silent"], state(api, "b")["is_silent"]) == (not online, True)
        assert ("not reported" in state(api)["why"]) == (not online)


def test_a_wrong_clock_is_named_until_it_is_right_and_a_backlog_is_not(api):
    off_minutes = {"ahead": 3 * HOUR, "behind": -2 * HOUR, "booted": -54 * 365 * 24 * HOUR}
    add_pool(api, devices=[*off_minutes, "backlog"])
    add_prices_and_weather(api)

    def flagged():
        items = api.ok("GET", "/v1/pools/north/flags")["items"]
        return [each["device"] for each in items if "clock-wrong" in each["flags"]]

    for minutes in range(0, 40, 5):
        warnings = [
            post(api, row(minutes + off, device, power_kw=1.0)).get("warnings")
            for device, off in off_minutes.items()
        ]
        assert "warnings" not in post(api, row(3 * minutes - 600, "backlog", power_kw=1.0))
        api.move_clock(at(minutes + 5))
    assert [each.rpartition("about ")[2] for (each,) in warnings] == [
        "3 hours ahead",
        "2 hours behind",
        "54 years behind",
    ]
    assert flagged() == list(off_minutes)
    assert not state(api, "behind")["is_silent"] and "clock" in state(api, "behind")["why"]
    said = " ".join(each["message"] for each in api.ok("GET", "/v1/pools/north/status")["alerts"])
    assert "clock-wrong" in said and "silent" not in said
    for device in off_minutes:
        assert post(api, row(40, device, power_kw=1.0)) == {"accepted": 1, "duplicates": 0, "rejected": []}
    assert flagged() == []
