from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from app.control import controller
from app.control.outlook import outlook_from
from app.core.series import Series
from app.core.timegrid import DAY_S, HOUR_S
from app.market import auction
from tests.control.cases import HOLDING_KW, at_s, cheap_nights, make_pool, steady

NOW_S = at_s("2024-01-16T11:30+01:00")
TOMORROW_S = at_s("2024-01-17T00:00+01:00")
HOUR = np.arange(96) / 4


def level(hour):
    return np.full(len(hour), 100.0)


def order(pool, now_s=NOW_S, **case):
    return controller.order(pool, *steady(pool, now_s, **case), now_s)


@pytest.mark.parametrize(
    ("now", "quarters"), [("2024-01-16T10:30Z", 96), ("2024-03-30T10:30Z", 92), ("2024-10-26T09:30Z", 100)]
)
@pytest.mark.parametrize("ramp_kw", [None, 250.0])
def test_each_profile_is_a_whole_day_of_ticks_within_cap_and_ramp(now, quarters, ramp_kw):
    pool = make_pool(1000, max_kw=2550.0, ramp_kw=ramp_kw, group_size=6)
    plan = order(pool, at_s(now))
    power_kw = np.array([block.power_kw for block in plan.order.blocks])
    assert 2 <= len(np.unique(power_kw, axis=0)) == len(power_kw) <= 6
    assert power_kw.shape[1] == quarters
    assert set(power_kw.ravel()) <= set(range(0, 2501, 100))
    assert np.abs(np.diff(power_kw)).max() <= pool.ramp_limit_kw
    assert max(block.limit_eur_mwh for block in plan.order.blocks) == 4000
    assert_array_equal(plan.purchased_kw.values, power_kw[0])


def test_a_group_of_one_is_the_groups_first_profile_at_any_price():
    (single,), group = (order(make_pool(group_size=size)).order.blocks for size in (1, 8))
    assert single.limit_eur_mwh == 4000
    assert_array_equal(single.power_kw, group[0].power_kw)


def test_a_pool_of_few_ticks_orders_exact_volumes():
    coarse, fine = (
        order(make_pool(group_size=1, volume_tick_kw=kw)).purchased_kw.values for kw in (100, 0.001)
    )
    assert_allclose(coarse, fine, atol=0.002)


@pytest.mark.parametrize("cheap_hour", [3, 9, 15, 21])
def test_the_auction_picks_a_profile_that_suits_prices_nobody_forecast(cheap_hour):
    group = order(make_pool(), price=level).order
    prices_eur_mwh = 100 - 60 * np.cos(2 * np.pi * (HOUR - cheap_hour) / 24)
    first, taken = (group.blocks[block].power_kw for block in (0, auction.clear(group, prices_eur_mwh)))
    assert np.average(prices_eur_mwh, weights=taken) < np.average(prices_eur_mwh, weights=first) - 10


def test_what_cleared_becomes_the_purchase():
    group = order(make_pool(group_size=4)).order
    plan = controller.cleared(group, group.blocks[-1].power_kw)
    assert (plan.purchased_kw.start_s, plan.alerts) == (TOMORROW_S, ())
    assert_array_equal(plan.purchased_kw.values, group.blocks[-1].power_kw)


@pytest.mark.parametrize("power_kw", [None, np.zeros(96)], ids=["none", "zeros"])
def test_a_day_that_cleared_nothing_is_still_heated_in_its_cheap_hours(power_kw):
    pool, now_s = make_pool(group_size=2, imbalance_cost_share=5), TOMORROW_S - 300
    result = controller.cleared(order(pool).order, power_kw)
    assert ["cleared nothing" in alert.message for alert in result.alerts] == [True]
    assert result.purchased_kw.values.tolist() == [0] * 96
    unbound_kw, planned_kw = (
        controller.replan(pool, *steady(pool, now_s, purchased_kw=bought), now_s).reference_kw.values
        for bought in (Series(), result.purchased_kw)
    )
    assert_array_equal(planned_kw, unbound_kw)
    assert planned_kw[HOUR < 6].mean() > 100 * HOLDING_KW


def test_a_tariff_moves_the_purchase_out_of_its_peak():
    peak, band = (HOUR >= 17) & (HOUR < 21), {"eur_mwh": 133, "from_hour": 17, "to_hour": 21}
    plain_kw, charged_kw = (
        order(make_pool(group_size=1, tariff=bands), price=level).purchased_kw.values
        for bands in ([], [band])
    )
    assert charged_kw[peak].mean() < 0.3 * plain_kw[peak].mean()
    assert charged_kw.mean() == pytest.approx(plain_kw.mean(), rel=0.15)


def test_a_bought_forecast_replaces_ours_but_not_published_prices():
    pool, reversed_eur_mwh = make_pool(group_size=1), cheap_nights(HOUR)[::-1]
    memory, situation = steady(pool, NOW_S)
    bought = replace(
        situation, bought_forecast_eur_mwh=Series(TOMORROW_S - DAY_S, np.tile(reversed_eur_mwh, 2))
    )
    ours, theirs = (
        outlook.horizon.series(outlook.spot_eur_mwh)
        for outlook in (outlook_from(pool, each, NOW_S) for each in (situation, bought))
    )
    assert_array_equal(theirs.window(TOMORROW_S, TOMORROW_S + DAY_S), reversed_eur_mwh)
    for span_s in ((NOW_S, TOMORROW_S), (TOMORROW_S + DAY_S + 2 * HOUR_S, ours.end_s)):
        assert_array_equal(theirs.window(*span_s), ours.window(*span_s))
    power_kw = controller.order(pool, memory, bought, NOW_S).purchased_kw.values
    assert power_kw[reversed_eur_mwh == 20].mean() > 3 * power_kw[reversed_eur_mwh == 250].mean()
