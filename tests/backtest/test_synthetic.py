import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.backtest.synthetic import generate_prices, generate_weather
from app.core.timegrid import DAY_S, QUARTER_S

MONDAY_S = 1_704_067_200  # 2024-01-01 UTC
YEAR_S = MONDAY_S, MONDAY_S + 364 * DAY_S


def generated(seed, start_s, end_s):
    weather = generate_weather(seed, start_s, end_s)
    return generate_prices(seed, "DK1", start_s, end_s), weather.temperature_c, weather.solar_w_m2


@given(first=st.integers(0, 900), count=st.integers(0, 500))
def test_any_window_agrees_with_any_other(first, count):
    spring_s = MONDAY_S + 85 * DAY_S
    window_s = spring_s + first * QUARTER_S, spring_s + (first + count) * QUARTER_S
    for part, whole in zip(
        generated(3, *window_s), generated(3, spring_s, spring_s + 20 * DAY_S), strict=True
    ):
        np.testing.assert_array_equal(part.values, whole.window(*window_s))


def test_seeds_differ():
    day_s = MONDAY_S, MONDAY_S + DAY_S
    for one, other in zip(generated(1, *day_s), generated(2, *day_s), strict=True):
        assert not np.array_equal(one.values, other.values)


@pytest.mark.parametrize("seed", [0, 1, 2, 2**32 - 1])
def test_a_year_looks_danish(seed):
    price, outdoor_c, sun = (series.values.reshape(-1, 96) for series in generated(seed, *YEAR_S))
    assert outdoor_c.mean() == pytest.approx(8.5, abs=0.4)
    assert outdoor_c[:60].mean() < 4 and outdoor_c[180:240].mean() > 14
    assert 900 < sun.mean() * 8.76 < 1150  # kWh/m² a year
    assert sun[:, :8].max() == 0 and 43 <= sun.mean(axis=0).argmax() <= 47
    assert 60 < price.mean() < 95 and 0.01 < (price < 0).mean() < 0.08
    assert price[:, 68].mean() > price[:, 8].mean() + 30
    weekdays = price.reshape(52, 7, 96).mean(axis=(0, 2))
    assert weekdays[5:].mean() < weekdays[:5].mean() - 10
