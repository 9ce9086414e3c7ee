import csv
import re

import numpy as np
import pytest

from tests.backtest.report.cases import Case

KH_PER_DEVICE_DAY = 10 / 96  # in each quarter-hour, over ten devices


def failed(comfort):
    return {name: test["figure"] for name, test in comfort.items() if name != "holds" and not test["holds"]}


def test_comfort_holds_at_every_limit(tmp_path):
    indoor_c = [21.2] * 96 + [21.6] * 96
    report = Case().report(tmp_path, indoor_c=indoor_c, discomfort_kh=0.1 * KH_PER_DEVICE_DAY, starts=1.25)
    assert report["equal_comfort"]["holds"] is True


@pytest.mark.parametrize(
    ("changes", "failure"),
    [
        ({"indoor_c": 21.39}, {"indoor_difference_k": -0.11}),
        ({"indoor_c": [21.19] * 96 + [22] * 96}, {"worst_month_indoor_difference_k": -0.31}),
        ({"discomfort_kh": 0.11 * KH_PER_DEVICE_DAY}, {"discomfort_rise_kh_per_device_day": 0.11}),
        ({"starts": 1.26}, {"starts_rise_percent": 26}),
        ({"baseline": {"starts": 0}}, {"starts_rise_percent": None}),
    ],
)
def test_one_failed_test_fails_the_verdict(tmp_path, changes, failure):
    comfort = Case().report(tmp_path, **changes)["equal_comfort"]
    assert (comfort["holds"], failed(comfort)) == (False, failure)


def test_a_warm_summer_day_does_not_make_up_for_a_cold_winter_day(tmp_path):
    report = Case().report(tmp_path, outdoor_c=[0] * 96 + [20] * 96, indoor_c=[21.3] * 96 + [23] * 96)
    assert failed(report["equal_comfort"]) == {"indoor_difference_k": -0.2}
    assert [month["indoor_difference_k"] for month in report["months"]] == [-0.2, None]


@pytest.mark.parametrize(
    ("changes", "failure"),
    [
        ({"unmet_heat_kwh": 1.1, "cold_water_l": 0.11}, {}),
        ({"unmet_heat_kwh": 1.11}, {"unmet_heat_rise_points": 0.11}),
        ({"cold_water_l": 0.12}, {"cold_water_rise_points": 0.2}),
    ],
)
def test_tanks_must_deliver_their_heat_and_hot_water(tmp_path, changes, failure):
    usual = {"heat_kwh": 100, "unmet_heat_kwh": 1, "cold_water_l": 0.1}
    report = Case(bundled="sg-ready").report(tmp_path, baseline=usual, **usual | changes)
    assert (report["equal_comfort"]["holds"], failed(report["equal_comfort"])) == (not failure, failure)
    expected = {"unmet_heat_kwh": 192, "unmet_heat_percent": 1, "hot_water_drawn_cold_l": 19.2}
    assert report["baseline"].items() >= expected.items()
    rows = list(csv.DictReader((tmp_path / "intervals.csv").read_text().splitlines()))
    unmet_kwh = sum(float(row["unmet_heat_kwh"]) for row in rows)
    assert unmet_kwh == pytest.approx(report["controlled"]["unmet_heat_kwh"])
    assert "<td>192.0 kWh</td>" in (tmp_path / "report.html").read_text()


def test_homes_with_no_rooms_are_judged_by_their_hot_water(tmp_path):
    no_rooms = dict.fromkeys(("indoor_c", "coldest_c", "warmest_c"), np.nan)
    report = Case(days=9, bundled="sg-ready").report(tmp_path, baseline=no_rooms, cold_water_l=1, **no_rooms)
    assert failed(report["equal_comfort"]) == {"cold_water_rise_points": 10}
    for name in ("mean_indoor_c", "discomfort_kh_per_device_day", "unmet_heat_kwh"):
        assert report["controlled"][name] is None
    assert "nan" not in (tmp_path / "intervals.csv").read_text()
    page = (tmp_path / "report.html").read_text()
    assert "1 of 2 tests pass" in page and not re.search("Indoor|Unmet|Discomfort|nan", page)
