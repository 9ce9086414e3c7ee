from datetime import date

import numpy as np
import pytest

from app.core.errors import InvalidInputError
from app.core.settings import control_settings
from app.market import calendar
from app.market.tariffs import tariff_eur_mwh

# N1's household rates of 2024, from øre/kWh.
LOW, SUMMER_HIGH, SUMMER_PEAK, WINTER_HIGH, WINTER_PEAK = (
    10 * ore / 7.46 for ore in (11.01, 16.52, 42.95, 33.03, 99.10)
)
WINTER = [10, 11, 12, 1, 2, 3]
N1 = [
    {"eur_mwh": SUMMER_HIGH},
    {"eur_mwh": SUMMER_PEAK, "from_hour": 17, "to_hour": 21},
    {"eur_mwh": WINTER_HIGH, "months": WINTER},
    {"eur_mwh": WINTER_PEAK, "months": WINTER, "from_hour": 17, "to_hour": 21},
    {"eur_mwh": LOW, "to_hour": 6},
]


def tariff_on(day, bands, zone="DK1"):
    bounds_s = calendar.day_bounds_s(zone, date.fromisoformat(day))
    return tariff_eur_mwh(control_settings({"tariff": bands}).tariff, zone, *bounds_s).tolist()


def held(rates, hours):
    return np.repeat(rates, (4 * np.array(hours)).astype(int)).tolist()


@pytest.mark.parametrize("zone", ["DK1", "FI"])
@pytest.mark.parametrize(
    ("day", "night_h", "high", "peak"),
    [
        ("2024-01-13", 6, WINTER_HIGH, WINTER_PEAK),
        ("2024-03-31", 5, WINTER_HIGH, WINTER_PEAK),
        ("2024-04-01", 6, SUMMER_HIGH, SUMMER_PEAK),
        ("2024-09-30", 6, SUMMER_HIGH, SUMMER_PEAK),
        ("2024-10-01", 6, WINTER_HIGH, WINTER_PEAK),
        ("2024-10-27", 7, WINTER_HIGH, WINTER_PEAK),
    ],
)
def test_n1s_rates_follow_the_season_and_the_local_clock(zone, day, night_h, high, peak):
    assert tariff_on(day, N1, zone) == held([LOW, high, peak, high], [night_h, 11, 4, 3])


def test_a_band_across_midnight_holds_both_ends_of_its_weekdays():
    bands = [{"eur_mwh": 7, "weekdays": ["fri"], "from_hour": 22.25, "to_hour": 6}]
    assert tariff_on("2024-01-12", bands) == held([7, 0, 7], [6, 16.25, 1.75])
    assert tariff_on("2024-01-11", bands) == tariff_on("2024-01-13", bands) == [0] * 96


def test_a_season_begins_at_local_midnight():
    assert tariff_on("2024-10-01", [{"eur_mwh": 7, "months": [10]}]) == [7] * 96


def test_no_bands_cost_nothing():
    assert tariff_on("2024-01-12", []) == [0] * 96


@pytest.mark.parametrize(
    "fault",
    [{"months": [13]}, {"weekdays": ["monday"]}, {"from_hour": 6.1}, {"to_hour": 25}, {"hours": 1}],
    ids=str,
)
def test_a_bad_band_is_named(fault):
    with pytest.raises(InvalidInputError) as caught:
        control_settings({"tariff": [{"eur_mwh": 1}, {"eur_mwh": 1} | fault]})
    assert caught.value.field.startswith(f"settings.tariff.1.{next(iter(fault))}")
