from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_equal

from app.backtest.forecast_contest import ForecastContest
from app.backtest.results import World
from app.control import controller
from app.core.series import RegulatingPrices, Series
from app.core.timegrid import DAY_S
from tests.control.cases import at_s, cheap_nights, make_pool, steady

POOL = make_pool()
NOW_S, TOMORROW_S = at_s("2024-01-16T11:30+01:00"), at_s("2024-01-17T00:00+01:00")
USUAL = cheap_nights(np.arange(96) / 4)


def scores(true_eur_mwh, week_ago_eur_mwh=USUAL):
    memory, situation = steady(POOL, NOW_S)
    known = situation.prices_eur_mwh
    known.values[-7 * 96 : -6 * 96] = week_ago_eur_mwh
    world = World(
        TOMORROW_S,
        TOMORROW_S + DAY_S,
        known.merged(Series(TOMORROW_S, true_eur_mwh)),
        situation.weather,
        RegulatingPrices(),
    )
    plan, contest = controller.order(POOL, memory, situation, NOW_S), ForecastContest(world)
    before = deepcopy(memory)
    contest.hold(POOL, memory, replace(situation, purchased_kw=plan.purchased_kw), plan.order, NOW_S)
    assert_equal((memory.pool, memory.devices), (before.pool, before.devices))
    return contest.scores()


def test_a_right_forecast_leaves_no_money_and_a_wrong_one_does():
    result = scores(USUAL, USUAL[::-1])
    right, wrong, error_eur_mwh = result["yesterday"], result["last_week"], USUAL[::-1] - USUAL
    assert (right.mean_error_eur_mwh, right.money_left_eur) == pytest.approx((0, 0), abs=0.01)
    assert wrong.mean_error_eur_mwh == pytest.approx(np.abs(error_eur_mwh).mean())
    assert wrong.rms_error_eur_mwh == pytest.approx(np.sqrt(np.mean(error_eur_mwh**2)))
    assert wrong.money_left_eur > result["learned"].money_left_eur + 10


def test_a_group_leaves_less_than_its_first_profile_on_a_day_that_surprises():
    result = scores(USUAL[::-1].copy(), USUAL[::-1])
    assert 0 <= result["learned_group"].money_left_eur < result["learned"].money_left_eur


def test_a_day_without_last_weeks_prices_does_not_count():
    assert scores(USUAL, np.nan) == {}


def test_a_day_whose_prices_end_before_the_auctions_does_not_count():
    assert scores(USUAL[:-4]) == {}
