from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from app.control import controller
from app.core.rollup import Rollup
from app.core.series import Series, Weather
from app.core.timegrid import DAY_S, HOUR_S, QUARTER_S
from app.market import calendar
from tests.control.cases import HOLDING_KW, at_s, local_hour, make_pool, steady

ORDER_S = at_s("2024-01-16T11:30+01:00")
REPLAN_S = at_s("2024-01-16T13:55+01:00")
TOMORROW_S = at_s("2024-01-17T00:00+01:00")
POOL = make_pool()
NO_TIME_TO_SOLVE = make_pool(solve_limit_s=1e-9)


def flat(price_eur_mwh):
    return lambda hour: np.full(len(hour), price_eur_mwh)


def order(pool=POOL, now_s=ORDER_S, **case):
    plan = controller.order(pool, *steady(pool, now_s, **case), now_s)
    tomorrow = calendar.day_of("DK1", now_s) + timedelta(days=1)  # the auction's day is this in every zone
    assert (plan.purchased_kw.start_s, plan.purchased_kw.end_s) == calendar.day_bounds_s("DK1", tomorrow)
    assert_array_equal(plan.reference_kw.values, plan.purchased_kw.values)
    return within_limits(pool, plan)


def replan(pool=POOL, now_s=REPLAN_S, **case):
    return within_limits(pool, controller.replan(pool, *steady(pool, now_s, **case), now_s))


def within_limits(pool, plan):
    power_kw = plan.reference_kw.values
    assert 0 <= power_kw.min() <= power_kw.max() <= (pool.max_kw or pool.rated_kw)
    assert np.abs(np.diff(power_kw)).max(initial=0) <= pool.ramp_limit_kw + 0.002
    return plan


def house_kw(plan, pool=POOL, hours=(0, 24)):
    """Return the mean house's mean power between two hours of the local day."""
    hour = local_hour(pool.zone, plan.reference_kw.starts_s)
    return plan.reference_kw.values[(hour >= hours[0]) & (hour < hours[1])].mean() / len(pool.devices)


def assert_buys_cheap_hours(plan, pool=POOL):
    assert plan.alerts == ()
    assert house_kw(plan, pool, (0, 6)) > 1.2 * HOLDING_KW
    assert house_kw(plan, pool, (17, 21)) < 0.3 * HOLDING_KW
    assert house_kw(plan, pool) == pytest.approx(HOLDING_KW, rel=0.2)


@pytest.mark.parametrize("count", [1, 100, 10_000])
def test_cheap_hours_are_bought_and_dear_ones_avoided(count):
    assert_buys_cheap_hours(order(make_pool(count)), make_pool(count))


@pytest.mark.parametrize("zone", ["DK1", "FI", "PT"])
@pytest.mark.parametrize(("now", "quarters"), [("2024-03-30T10:30Z", 92), ("2024-10-26T09:30Z", 100)])
def test_the_days_of_the_clock_changes_are_bought_whole(zone, now, quarters):
    pool = make_pool(zone=zone)
    plan = order(pool, at_s(now))
    assert len(plan.purchased_kw.values) == quarters
    assert_buys_cheap_hours(plan, pool)


def test_a_constant_price_buys_what_holds_the_target():
    plan = order(price=flat(100.0))
    assert plan.alerts == ()
    assert house_kw(plan) == pytest.approx(HOLDING_KW, rel=0.15)


@pytest.mark.parametrize("price_eur_mwh", [0.0, -50.0, -500.0, 4000.0])
def test_no_price_level_takes_the_houses_out_of_their_band(price_eur_mwh):
    memory, situation = steady(POOL, REPLAN_S, price=flat(100.0), purchased_kw=Series(TOMORROW_S, np.ones(1)))
    situation.prices_eur_mwh.values[-2 * 96 :] = price_eur_mwh
    situation = replace(situation, bought_forecast_eur_mwh=Series(TOMORROW_S, np.full(4 * 96, 100.0)))
    plan = within_limits(POOL, controller.replan(POOL, memory, situation, REPLAN_S))
    indoor_k, retention = [0.0], np.exp(-0.25 / 33)
    for power_kw in plan.reference_kw.values / 100:
        indoor_k.append(retention * indoor_k[-1] + (1 - retention) * 10 * (power_kw - HOLDING_KW))
    assert plan.alerts == ()
    assert -2 < min(indoor_k) < max(indoor_k) < 2
    assert np.sign(np.mean(indoor_k)) == (-1 if price_eur_mwh > 100 else 1)


@pytest.mark.parametrize("price_eur_mwh", [0.0, -50.0])
def test_weeks_of_free_energy_give_an_ordinary_purchase(price_eur_mwh):
    plan = order(price=flat(price_eur_mwh))
    assert plan.alerts == ()
    assert house_kw(plan) == pytest.approx(HOLDING_KW, rel=0.3)


def test_missing_prices_give_a_plan_for_comfort_and_an_alert():
    plan = order(prices_eur_mwh=Series())
    assert ["prices are missing" in alert.message for alert in plan.alerts] == [True]
    assert house_kw(plan) == pytest.approx(HOLDING_KW, rel=0.15)


def test_a_missing_forecast_repeats_the_last_weather_with_an_alert():
    _, situation = steady(POOL, ORDER_S, outdoor_c=-3.0)
    past = Weather(situation.weather.temperature_c.between(ORDER_S - 5 * DAY_S, ORDER_S - HOUR_S))
    plan = order(outdoor_c=-3.0, weather=past)
    assert ["weather forecast is missing" in alert.message for alert in plan.alerts] == [True]
    assert_allclose(plan.purchased_kw.values, order(outdoor_c=-3.0).purchased_kw.values)


def test_a_pool_that_knows_nothing_buys_for_a_day_of_the_heating_season():
    plan = order(model=None, history=Rollup(), prices_eur_mwh=Series(), weather=Weather())
    assert len(plan.alerts) == 2
    assert 0.8 < house_kw(plan) < 2.0


def test_a_hot_day_buys_next_to_nothing():
    assert house_kw(order(outdoor_c=25.0, indoor_k=5.0)) < 0.25


def test_quarter_hour_prices_are_followed_within_the_hour():
    by_hour_kw = replan(price=lambda hour: np.where(hour % 1 < 0.5, 40.0, 160.0)).reference_kw.values
    by_hour_kw = by_hour_kw.reshape(-1, 4)
    assert by_hour_kw[:, :2].mean() > 2 * by_hour_kw[:, 2:].mean()


def test_a_pool_far_below_its_floor_heats_hard_through_the_dearest_hours():
    plan = replan(indoor_k=-8.0)
    assert plan.alerts == ()
    assert house_kw(plan, hours=(14, 21)) > 1.5 * HOLDING_KW
    assert house_kw(order(indoor_k=-8.0)) == pytest.approx(HOLDING_KW, rel=0.25)  # it has recovered by then


def test_a_pool_far_above_its_top_coasts_through_the_cheapest_hours():
    plan = replan(now_s=TOMORROW_S - 300, indoor_k=6.0)
    assert plan.alerts == ()
    assert house_kw(plan, hours=(0, 4)) < 0.2 * HOLDING_KW


@pytest.mark.parametrize("band_c", [(21.5, 21.5, 23.5), (19.5, 21.5, 21.5), (21.4, 21.5, 21.6)], ids=str)
def test_a_target_at_the_edge_of_its_band_is_held(band_c):
    plan = order(make_pool(band_c=band_c))
    assert plan.alerts == ()
    assert house_kw(plan) == pytest.approx(HOLDING_KW, rel=0.2)


@pytest.mark.parametrize("max_kw", [1.0, 100.0])
def test_a_cap_under_the_need_is_kept_and_used(max_kw):
    pool = make_pool(max_kw=max_kw)
    plan = order(pool)
    assert plan.alerts == ()
    assert_allclose(plan.purchased_kw.values, pool.steady_cap_kw, atol=0.001)


@pytest.mark.parametrize("previous_kw", [0.0, 150.0, 350.0])
@pytest.mark.parametrize("indoor_k", [-6.0, 0.0, 6.0])
@pytest.mark.parametrize("ramp_kw", [0.5, 10.0])
def test_a_tight_ramp_holds_from_the_last_reference_on(ramp_kw, indoor_k, previous_kw):
    before = Series(REPLAN_S + 300 - QUARTER_S, np.array([previous_kw]))
    plan = replan(make_pool(ramp_kw=ramp_kw), indoor_k=indoor_k, reference_kw=before)
    assert plan.alerts == ()
    assert abs(plan.reference_kw.values[0] - previous_kw) <= ramp_kw + 0.001


def test_a_replan_runs_from_the_next_commands_to_the_end_of_what_is_bought():
    bought = Series(TOMORROW_S, np.full(96, 150.0))
    plans = replan(), replan(purchased_kw=bought), replan(now_s=REPLAN_S - 1500)
    assert [(plan.reference_kw.start_s, plan.reference_kw.end_s) for plan in plans] == [
        (REPLAN_S + 300, TOMORROW_S),
        (REPLAN_S + 300, TOMORROW_S + DAY_S),
        (REPLAN_S - 1500, TOMORROW_S),
    ]
    assert [len(plan.purchased_kw.values) for plan in plans] == [0, 0, 0]


def test_a_replan_keeps_to_the_purchase_where_deviating_is_dear():
    bought = Series(TOMORROW_S - DAY_S, np.full(192, 150.0))
    assert_allclose(replan(make_pool(imbalance_cost_share=5), purchased_kw=bought).reference_kw.values, 150.0)
    assert house_kw(replan(make_pool(imbalance_cost_share=0), purchased_kw=bought), hours=(17, 21)) < 0.5


def test_repeating_an_order_buys_the_same():
    memory, situation = steady(POOL, ORDER_S)
    first = controller.order(POOL, memory, situation, ORDER_S)
    ordered = replace(situation, purchased_kw=first.purchased_kw, reference_kw=first.reference_kw)
    assert_array_equal(
        controller.order(POOL, memory, ordered, ORDER_S).purchased_kw.values, first.purchased_kw.values
    )


def test_a_failed_solve_keeps_the_last_plan_and_then_the_baseline_forecast():
    plan = replan(NO_TIME_TO_SOLVE, reference_kw=Series(REPLAN_S + 300, np.full(8, 42.0)))
    assert ["no new plan" in alert.message and "time limit" in alert.message for alert in plan.alerts] == [
        True
    ]
    assert_array_equal(plan.reference_kw.values[:8], 42.0)
    assert_allclose(plan.reference_kw.values[8:], 100 * HOLDING_KW, rtol=0.02)


def test_a_failed_solve_still_orders_and_does_not_harm_the_next():
    plan = order(NO_TIME_TO_SOLVE)
    assert len(plan.alerts) == 1
    assert_allclose(plan.purchased_kw.values, 100 * HOLDING_KW, rtol=0.02)
    assert_buys_cheap_hours(order())
