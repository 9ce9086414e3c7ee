from datetime import date

import numpy as np
import pytest

from app.backtest.inputs import Provenance
from tests.backtest.report.cases import Case


def test_the_sums(tmp_path):
    report = Case().report(tmp_path, purchased_kw=800, power_kw=900, imbalance=150, cold_water_l=1)
    assert (report["from"], report["to"], report["devices"]) == ("2024-01-31", "2024-02-02", 10)
    assert report["baseline"] == {
        "energy_mwh": 48,
        "cost_eur": 4800,
        "tariff_eur": 0,
        "peak_kw": 1000,
        "starts_per_device_day": 9.6,
        "mean_indoor_c": 21.5,
        "discomfort_kh_per_device_day": 0,
        "hot_water_l_per_device_day": 96,
        "hot_water_drawn_cold_percent": 0,
    }
    expected = {
        "cost_eur": 4560,
        "day_ahead_eur": 3840,
        "imbalance_eur": 720,
        "regulating_eur": 0,
        "tariff_eur": 0,
        "imbalance_mwh": 4.8,
        "hot_water_drawn_cold_percent": 10,
    }
    assert {key: report["controlled"][key] for key in expected} == expected
    assert (report["savings_percent"], report["perfect_foresight_savings_percent"]) == (5, 50)
    assert report["tracking_error_percent"] == 12.5
    assert [(month["month"], month["days"], month["savings_eur"]) for month in report["months"]] == [
        ("2024-01", 1, 120),
        ("2024-02", 1, 120),
    ]
    assert (report["synthetic"], report["notes"]) == (False, [])


def test_deviations_that_cancel_within_the_hour_track_well_but_cost_the_assumed_price(tmp_path):
    report = Case().report(tmp_path, purchased_kw=1000, power_kw=[900, 1100])
    assert report["tracking_error_percent"] == 0
    assert report["controlled"]["imbalance_eur"] == 48
    assert "10 % of |spot|" in report["notes"][0]


def test_partly_missing_imbalance_prices_are_counted(tmp_path):
    assert "missing in 96 of 192" in Case().report(tmp_path, imbalance=[100, np.nan])["notes"][0]


@pytest.mark.parametrize(("power_kw", "percent"), [(1200, 20), (800, -20)])
def test_a_saving_keeps_its_sign_when_the_baseline_is_paid(tmp_path, power_kw, percent):
    assert Case().report(tmp_path, price=-10, power_kw=power_kw)["savings_percent"] == percent


def test_what_cannot_be_measured_is_null(tmp_path):
    idle = {"power_kw": 0, "starts": 0, "hot_water_l": 0}
    report = Case().report(tmp_path, price=0, outdoor_c=12, baseline=idle, **idle)
    assert report["savings_percent"] is None
    assert report["tracking_error_percent"] is None
    assert report["controlled"]["mean_indoor_c"] is None
    assert report["equal_comfort"]["indoor_difference_k"]["figure"] is None
    assert report["equal_comfort"]["holds"] is True


@pytest.mark.parametrize(("day", "quarters"), [(date(2024, 3, 31), 92), (date(2024, 10, 27), 100)])
def test_days_that_need_heat_are_local_days(tmp_path, day, quarters):
    outdoor_c, indoor_c = [11.9] * quarters + [12.1] * 96, [21] * quarters + [25] * 96
    report = Case(day).report(tmp_path, outdoor_c=outdoor_c, indoor_c=indoor_c)
    assert (report["days"], report["heating_days"], report["controlled"]["mean_indoor_c"]) == (2, 1, 21)


def test_a_short_history_is_noted(tmp_path):
    report = Case().report(tmp_path, provenance=Provenance(short_of_history=("weather",)))
    assert report["notes"][0].startswith("The weather files cover little of the warm-up")


def test_heat_borrowed_from_the_houses_is_noted(tmp_path):
    assert "end 1.5 K colder" in Case().report(tmp_path, indoor_c=[21.5] * 191 + [20])["notes"][-1]
