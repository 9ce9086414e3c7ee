from datetime import date, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from app.backtest.forecast import Outlooks
from app.backtest.inputs import load_world
from app.backtest.scenario import load_scenario
from app.control.outlook import outlook_from
from app.core.records import Situation
from app.core.rollup import Rollup
from app.core.series import Series
from app.core.timegrid import DAY_S, HOUR_S, QUARTER_S
from app.learning.pool_history import Conditions
from app.learning.price_forecast import forecast_prices, price_shifts_eur_mwh
from app.market import calendar
from tests.control.cases import at_s, cheap_nights, make_pool

MONDAY_S = at_s("2024-01-01T00:00Z")
DAY = cheap_nights(np.arange(96) / 4)


def forecast_of(known_days, more=3, outdoor_c=4.0):
    prices = np.concatenate([np.ravel(known_days), np.full(more * 96, np.nan)])
    local_s, nothing = MONDAY_S + QUARTER_S * np.arange(len(prices)), np.zeros(len(prices))
    return forecast_prices(
        prices, local_s, Conditions(nothing + outdoor_c, nothing, local_s % DAY_S // HOUR_S)
    )


def forecast_days(known_days, more=3, **weather):
    return forecast_of(known_days, more, **weather).prices_eur_mwh.reshape(-1, 96)


@pytest.mark.parametrize("shift_eur_mwh", [0, -100])
def test_a_repeated_day_is_forecast_to_repeat(shift_eur_mwh):
    day = cheap_nights(np.arange(96) / 4) + shift_eur_mwh
    assert_allclose(forecast_days([day] * 10), [day] * 13)


def test_published_prices_stay_as_they_are():
    known = np.random.default_rng(1).normal(50, 80, (5, 96))
    assert_array_equal(forecast_days(known)[:5], known)


def test_a_dear_day_fades_from_the_forecast():
    levels = forecast_days(np.repeat([50.0] * 15 + [150.0], 96))[-3:].mean(axis=1)
    assert 150 > levels[0] > levels[1] > levels[2] > 50


def test_weekends_are_forecast_mostly_from_weekends():
    week = [100.0] * 5 + [20.0] * 2
    friday, saturday = forecast_days(np.repeat(week * 3 + week[:2], 96), more=4)[-2:].mean(axis=1)
    assert saturday < friday - 20


def test_no_prices_give_one_positive_price():
    forecast = forecast_days([])
    assert forecast.min() == forecast.max() > 0


def test_one_day_is_forecast_to_repeat():
    assert_allclose(forecast_days([DAY]), [DAY] * 4)


def test_one_price_is_forecast_to_hold():
    assert_array_equal(forecast_days([np.nan] * 40 + [55.0] + [np.nan] * 55), 55.0)


def test_holes_are_bridged():
    known = np.tile(DAY, (12, 1))
    known[3:5], known[8, 30:40], known[11, 10:] = np.nan, np.nan, np.nan
    assert_allclose(forecast_days(known), [DAY] * 15)


def test_a_constant_price_stays_constant_in_any_weather():
    outdoor_c = np.random.default_rng(1).normal(0, 5, 13).repeat(96)
    assert_array_equal(forecast_days(np.full((10, 96), 70.0), outdoor_c=outdoor_c), 70.0)


def test_the_pattern_within_the_hour_is_kept():
    day = DAY + np.tile([15.0, 5, -5, -15], 24)
    assert_allclose(forecast_days([day] * 10), [day] * 13)


def test_a_fall_is_not_carried_on_past_every_price_seen():
    assert forecast_days(np.repeat([100.0] * 14 + [0.0] * 2, 96)).min() == 0


@pytest.mark.parametrize("days", [0, 1, 4, 40])
def test_scenarios_all_differ_however_short_the_history(days):
    known = DAY + np.random.default_rng(1).normal(0, 20, (days, 96))
    shifts_eur_mwh = price_shifts_eur_mwh(forecast_of(known), 23, 100.0)
    assert np.unique(shifts_eur_mwh.round(2), axis=0).shape == (23, 96)
    assert 10 < shifts_eur_mwh.std() < 40


def test_a_real_year_is_forecast_better_than_by_yesterday_or_last_week(public_data):
    files = {kind: [public_data / "market" / f"dk1-2023-{kind}.csv"] for kind in ("prices", "weather")}
    first, pool, errors = date(2023, 1, 2), make_pool(), []
    world = load_world(
        load_scenario("heat-pumps"), **files, first_day=first, end_day=date(2023, 12, 31)
    ).world
    outlooks, prices = Outlooks(world, "DK1", 1, world.start_s, perfect_foresight=False), world.prices_eur_mwh
    for day in (first + timedelta(days=days) for days in range(8, 362)):
        now_s, (start_s, end_s) = calendar.gate_s(day) - 1800, calendar.day_bounds_s("DK1", day)
        known = outlooks.prices_eur_mwh(now_s), outlooks.weather(now_s)
        outlook = outlook_from(pool, Situation(None, Rollup(), *known, Series(), Series()), now_s)
        rivals = [prices.window(start_s - back_s, end_s - back_s) for back_s in (DAY_S, 7 * DAY_S)]
        learned = outlook.horizon.series(outlook.spot_eur_mwh).window(start_s, end_s)
        errors.append(np.abs([learned, *rivals] - prices.window(start_s, end_s)).mean(axis=1))
    learned, yesterday, last_week = np.mean(errors, axis=0)
    assert learned < 0.8 * min(yesterday, last_week)
