import numpy as np

from app.kinds.relay import power_limits
from app.learning.pool_history import Conditions, PoolHistory

RATED_KW, LEGROOM_K = 4.0, 2.0


def teach(evidence, quarters, *, power_kw, forced_kw, released_share, indoor_k=0.5, outdoor_c=4.0):
    values = (indoor_k, power_kw, 0.0, forced_kw, released_share)
    history = PoolHistory(*(np.full(quarters, value) for value in values))
    conditions = Conditions(np.full(quarters, outdoor_c), np.zeros(quarters), np.arange(quarters) // 4 % 24)
    power_limits.count(evidence, history, conditions, RATED_KW, LEGROOM_K)
    return conditions


def test_the_floor_is_low_while_houses_are_warm_and_rises_near_the_comfort_min_power():
    evidence = power_limits.new_evidence()
    teach(evidence, 96, power_kw=0.1, forced_kw=0.1, released_share=0.0)
    day = teach(evidence, 96, power_kw=1.2, forced_kw=1.2, released_share=0.0, indoor_k=-1.5)
    warm_kw, cold = power_limits.min_power_limits(evidence, day, RATED_KW, LEGROOM_K)
    np.testing.assert_allclose(warm_kw, 0.1, atol=0.02)
    np.testing.assert_allclose(cold.at_target_kw - 1.5 * cold.slope_kw_k, 1.2, atol=0.03)


def test_a_floor_that_was_learned_too_high_comes_down_though_the_pool_never_goes_under_it():
    evidence = power_limits.new_evidence()
    teach(evidence, 2, power_kw=2.0, forced_kw=2.0, released_share=0.0)
    day = teach(evidence, 192, power_kw=0.6, forced_kw=0.05, released_share=0.17)
    assert power_limits.min_power_limits(evidence, day, RATED_KW, LEGROOM_K)[0].mean() < 0.3


def test_a_hot_summer_does_not_teach_that_the_pumps_take_nothing():
    evidence = power_limits.new_evidence()
    teach(evidence, 960, power_kw=0.1, forced_kw=0.0, released_share=1.0, indoor_k=2.5, outdoor_c=20.0)
    autumn = Conditions(np.array([10.0]), np.zeros(1), np.zeros(1, int))
    assert power_limits.max_power_limit(evidence, autumn, RATED_KW).at_target_kw[0] > 1.5
