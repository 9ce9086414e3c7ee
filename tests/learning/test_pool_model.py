from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from app.learning.pool_history import Conditions, fill_from_days_before
from app.learning.pool_model import PoolModel, lag
from tests.control.cases import MODEL

HOUSE = PoolModel(**MODEL)


def constant(quarters, outdoor_c, solar_kw_m2=0.0):
    return Conditions(np.full(quarters, outdoor_c), np.full(quarters, solar_kw_m2), np.zeros(quarters, int))


def test_an_unheated_house_falls_from_20_to_20_over_e_in_33_hours():
    house = replace(PoolModel.prior(4.0), daily_gains_k=[0.0] * 5)
    slow_k, fast_k = house.respond(np.zeros(133), constant(133, 0.0), target_c=20.0)
    # These two quarter-hours meet at 33 hours.
    assert 20 + (slow_k + fast_k)[131:].mean() == pytest.approx(20 / np.e, abs=0.001)


def test_a_house_settles_where_its_gains_meet_its_losses():
    slow_k, fast_k = replace(HOUSE, fast_k_kw=0.5).respond(np.full(2000, 2.0), constant(2000, 0.0, 0.1), 21.5)
    assert (slow_k[-1], fast_k[-1]) == pytest.approx((20 + 2.5 + 1 - 21.5, 1.0), abs=1e-4)


def test_a_lag_gives_the_mean_over_each_quarter_hour():
    edges_h = np.arange(41) / 4
    assert_allclose(lag(np.ones(40), 4.0), 1 + 16 * np.diff(np.exp(-edges_h / 4)), atol=5e-4)


def test_the_same_power_heats_less_in_the_cold():
    efficiency = replace(HOUSE, cop_slope_per_k=0.02).efficiency(np.array([-5.0, 5.0, 15.0]))
    assert_allclose(efficiency, np.exp([-0.2, 0, 0.2]))


def test_holes_are_filled_from_the_day_before_or_else_from_their_neighbours():
    values = np.arange(3.0 * 96)
    values[[10, 96 + 20, 2 * 96 + 20]] = np.nan
    assert fill_from_days_before(values, 0.0)[[10, 96 + 20, 2 * 96 + 20]].tolist() == [10, 20, 20]
    assert fill_from_days_before(np.full(2, np.nan), 5.0).tolist() == [5, 5]
