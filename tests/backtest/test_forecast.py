import numpy as np
import pytest
from numpy.testing import assert_array_equal

from app.backtest.forecast import Outlooks
from app.backtest.results import World
from app.core.series import RegulatingPrices, Series, Weather
from app.core.timegrid import DAY_S, HOUR_S
from tests.control.cases import at_s

START_S = at_s("2024-01-01T00:00+01:00")
NOW_S = at_s("2024-01-10T12:55+01:00")
HOUR_START_S = NOW_S - 55 * 60


def make_outlooks(seed=1, days=400, *, zone="DK1", perfect_foresight=False):
    price, outdoor, sun = (Series(START_S, np.full(410 * 96, value)) for value in (50.0, 3.0, 100.0))
    world = World(START_S, START_S + days * DAY_S, price, Weather(outdoor, sun), RegulatingPrices())
    return Outlooks(world, zone, seed, START_S, perfect_foresight=perfect_foresight)


@pytest.mark.parametrize("zone", ["DK1", "FI", "PT"])
def test_tomorrows_prices_appear_at_one_in_the_afternoon(zone):
    outlooks = make_outlooks(zone=zone)
    assert outlooks.prices_eur_mwh(NOW_S).end_s == at_s("2024-01-11T00:00+01:00")
    assert outlooks.prices_eur_mwh(NOW_S + 300).end_s == at_s("2024-01-12T00:00+01:00")


def test_the_past_is_as_recorded_and_the_forecast_reaches_three_days():
    outlooks = make_outlooks()
    outlooks.weather(NOW_S - DAY_S)  # must leave no error behind
    outdoor = outlooks.weather(NOW_S).temperature_c
    assert_array_equal(outdoor.window(START_S, HOUR_START_S), 3.0)
    assert outdoor.end_s == HOUR_START_S + 3 * DAY_S
    assert (outdoor.window(HOUR_START_S, outdoor.end_s) != 3.0).all()


def test_the_error_is_unbiased_and_grows_with_the_lead():
    outlooks = make_outlooks()
    forecasts = [outlooks.weather(now_s) for now_s in range(NOW_S, NOW_S + 380 * DAY_S, 12 * HOUR_S)]
    error_k = np.array([weather.temperature_c.values[-288:] for weather in forecasts]) - 3.0
    solar_w_m2 = np.array([weather.solar_w_m2.values[-288:] for weather in forecasts])
    assert error_k.std(axis=0)[[0, 96, 192]] == pytest.approx([0.3, 0.9, 1.5], rel=0.12)
    assert error_k.mean() == pytest.approx(0, abs=0.15)
    assert solar_w_m2.min() >= 0
    assert solar_w_m2.mean() == pytest.approx(100, rel=0.05)
    assert solar_w_m2[:, -1].std() > 3 * solar_w_m2[:, 0].std() > 0


def test_the_error_depends_on_the_seed_and_not_on_the_runs_length():
    long, short, other = (
        make_outlooks(*case).weather(NOW_S).temperature_c.values[-288:].tolist()
        for case in ((1, 400), (1, 10), (2, 400))
    )
    assert long == short != other


def test_perfect_foresight_knows_the_whole_horizon():
    outlooks, ahead_s = make_outlooks(perfect_foresight=True), (HOUR_START_S, HOUR_START_S + 3 * DAY_S)
    assert_array_equal(outlooks.prices_eur_mwh(NOW_S).window(*ahead_s), 50.0)
    assert_array_equal(outlooks.weather(NOW_S).temperature_c.window(*ahead_s), 3.0)
