from datetime import date

import numpy as np
import pytest

from app.backtest.gaps import Gap, Treatment
from app.backtest.inputs import load_world
from app.backtest.scenario import load_scenario
from app.core.errors import InvalidInputError
from app.core.timegrid import DAY_S, HOUR_S, format_time
from app.market import calendar

SCENARIO = load_scenario("heat-pumps")
MIDNIGHT_S = calendar.day_start_s("DK1", date(2024, 1, 10))
TWO_DAYS = {"first_day": date(2024, 1, 10), "end_day": date(2024, 1, 12)}


def at(hour):
    return MIDNIGHT_S + hour * HOUR_S


@pytest.fixture
def hourly(tmp_path):
    """Write a file whose value is a tenth of the hour since 10 January."""

    def write(column, hours, without=()):
        rows = "".join(f"{format_time(at(hour))},{hour / 10}\n" for hour in hours if hour not in without)
        (path := tmp_path / f"{column}.csv").write_text(f"start,{column}\n{rows}")
        return [path]

    return write


def days_of(world):
    return str(calendar.day_of("DK1", world.start_s)), str(calendar.day_of("DK1", world.end_s))


def test_no_files_give_generated_history_and_future():
    world, provenance = load_world(SCENARIO)
    assert (provenance.generated, provenance.gaps) == (("prices", "weather"), ())
    for series in (world.prices_eur_mwh, world.weather.temperature_c, world.weather.solar_w_m2):
        assert series.gaps_s(world.start_s - 60 * DAY_S, world.end_s + 5 * DAY_S) == []


@pytest.mark.parametrize(
    ("asked", "days"),
    [
        ({}, ("2024-01-08", "2024-02-05")),
        ({"first_day": date(2023, 3, 1)}, ("2023-03-01", "2023-03-29")),
        ({"end_day": date(2024, 1, 15)}, ("2024-01-08", "2024-01-15")),
        ({"end_day": date(2023, 3, 29)}, ("2023-03-01", "2023-03-29")),
    ],
)
def test_the_generated_period(asked, days):
    assert days_of(load_world(SCENARIO, **asked).world) == days


@pytest.mark.parametrize(
    ("asked", "days"),
    [
        ({}, ("2024-01-10", "2024-01-14")),
        ({"first_day": date(2024, 1, 12)}, ("2024-01-12", "2024-01-14")),
        ({"end_day": date(2024, 1, 12)}, ("2024-01-10", "2024-01-12")),
    ],
)
def test_files_give_the_whole_days_that_they_share(hourly, asked, days):
    prices, weather = hourly("price_eur_mwh", range(-23, 200)), hourly("temperature_c", range(-50, 119))
    world, provenance = load_world(SCENARIO, prices=prices, weather=weather, **asked)
    assert (days_of(world), provenance.generated) == (days, ())
    assert (world.prices_eur_mwh.start_s, world.prices_eur_mwh.end_s) == (at(-23), at(200))


def test_a_price_hole_holds_the_last_price(hourly):
    prices = hourly("price_eur_mwh", range(48), without=range(10, 16))
    world, provenance = load_world(SCENARIO, prices=prices)
    assert world.prices_eur_mwh.window(at(9), at(17)).tolist() == [0.9] * 28 + [1.6] * 4
    assert provenance.gaps == (Gap("price_eur_mwh", at(10), at(16), Treatment.HELD),)
    assert (provenance.generated, provenance.short_of_history) == (("weather",), ("prices",))


def test_a_temperature_hole_is_interpolated_and_missing_sun_is_listed(hourly):
    world, provenance = load_world(SCENARIO, weather=hourly("temperature_c", range(48), without=[10]))
    np.testing.assert_allclose(world.weather.temperature_c.window(at(10), at(11)), [0.94, 0.98, 1.02, 1.06])
    assert provenance.gaps == (
        Gap("temperature_c", at(10), at(11), Treatment.INTERPOLATED),
        Gap("solar_w_m2", at(0), at(48), Treatment.NO_SUN),
    )


def test_the_edges_are_bridged_and_long_gaps_outside_the_run_do_not_matter(hourly):
    prices = hourly("price_eur_mwh", [-200, *range(2, 45), 200])
    world, provenance = load_world(SCENARIO, prices=prices, **TWO_DAYS)
    assert (world.prices_eur_mwh.at(at(0)), world.prices_eur_mwh.at(at(47))) == (0.2, 4.4)
    assert [gap.hours for gap in provenance.gaps] == [2, 3]
    assert np.isnan(world.prices_eur_mwh.at(at(-1)))


@pytest.mark.parametrize(("flag", "column"), [("prices", "price_eur_mwh"), ("weather", "temperature_c")])
def test_a_long_gap_names_the_series_the_times_and_the_file(hourly, flag, column):
    message = (
        f"{column} has a gap of 7 hours, from 2024-01-10T09:00:00Z to 2024-01-10T16:00:00Z, in .*{column}"
    )
    with pytest.raises(InvalidInputError, match=message):
        load_world(SCENARIO, **{flag: hourly(column, range(48), without=range(10, 17))})


def test_missing_imbalance_prices_are_listed_and_not_filled(hourly):
    prices, regulating = hourly("price_eur_mwh", range(48)), hourly("imbalance_eur_mwh", range(20))
    world, provenance = load_world(SCENARIO, prices=prices, regulating=regulating)
    assert provenance.gaps == (Gap("imbalance_eur_mwh", at(20), at(48), Treatment.ASSUMED),)
    assert np.isnan(world.regulating.imbalance_eur_mwh.at(at(20)))


def test_a_run_that_cannot_be_is_refused(hourly):
    prices = hourly("price_eur_mwh", range(48))
    for arguments, message in [
        ({"first_day": date(2024, 1, 2), "end_day": date(2024, 1, 2)}, "--to 2024-01-02 must be after"),
        ({"first_day": date(9999, 12, 31)}, "--from 9999-12-31 is not between"),
        ({"first_day": date(2000, 1, 1), "end_day": date(2024, 1, 1)}, "more than 3660 days"),
        ({"prices": prices, "first_day": date(2025, 1, 1)}, "no whole day .*2024-01-11T23:00:00Z"),
        ({"prices": prices, "weather": hourly("temperature_c", range(90, 200))}, "no whole day is covered"),
        ({"regulating": hourly("imbalance_eur_mwh", range(48))}, "--regulating needs --prices"),
    ]:
        with pytest.raises(InvalidInputError, match=message):
            load_world(SCENARIO, **arguments)


def test_a_real_year_lists_its_week_without_sun(public_data):
    market = public_data / "market"
    world, provenance = load_world(
        SCENARIO, prices=[market / "dk1-2023-prices.csv"], weather=[market / "dk1-2023-weather.csv"]
    )
    assert days_of(world) == ("2023-01-02", "2024-01-01")
    assert [(gap.series, gap.hours) for gap in provenance.gaps] == [("solar_w_m2", 168)]
