import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from app.core.timegrid import QUARTER_S
from app.learning.price_forecast import forecast_prices
from tests.control.cases import at_s, cheap_nights

MONDAY_S = at_s("2024-01-01T00:00Z")


def forecast_days(known_days, more=3):
    prices = np.concatenate([np.ravel(known_days), np.full(more * 96, np.nan)])
    return forecast_prices(prices, MONDAY_S + QUARTER_S * np.arange(len(prices))).reshape(-1, 96)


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
