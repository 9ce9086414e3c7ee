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
