"""The fit and the plan of an SG-Ready pool, on histories whose true load is known."""

import json
from dataclasses import replace

import numpy as np
import pytest

from app.control import controller
from app.core.records import Situation
from app.core.rollup import Channel, Rollup
from app.core.series import Series, Weather
from app.core.timegrid import DAY_S, HOUR_S, QUARTER_H, QUARTER_S
from app.core.trades import Activation, Direction
from app.kinds.sg_ready import load_profile, shifting
from app.kinds.sg_ready.channels import SG_READY_CHANNELS, SgReadyChannel
from tests.control.cases import at_s, cheap_nights, local_hour, make_history, make_pool, make_readings

COUNT, DAYS = 100, 21
POOL = replace(make_pool(COUNT, zone="DE-LU"), kind="sg-ready")
NOW_S = at_s("2024-02-01T23:00Z")  # local midnight
FIRST_S, PAST = NOW_S - DAYS * DAY_S, DAYS * 96
STARTS_S = np.arange(FIRST_S, NOW_S + 4 * DAY_S, QUARTER_S)
HOUR = local_hour("DE-LU", STARTS_S)
OUTDOOR_C = 2 + 6 * np.sin((STARTS_S - FIRST_S) / DAY_S * 0.9) - 3 * np.cos(HOUR / 24 * 2 * np.pi)
# Rooms by the weather, and showers in the morning.
TRUE_KW = 0.06 * (17 - OUTDOOR_C) + 0.1 + 0.4 * ((HOUR >= 6) & (HOUR < 8))


def make_situation(power_kw=TRUE_KW, outdoor_c=OUTDOOR_C, price=lambda hour: 0 * hour + 100.0):
    """The history is as an upload leaves it: power, and none of the dispatcher's sums."""
    noisy_kw = power_kw[:PAST] * np.random.default_rng(1).normal(1, 0.1, PAST)
    history = make_history(POOL, FIRST_S, np.nan_to_num(noisy_kw), 0.0)
    history.sums[np.isnan(noisy_kw), Channel.REPORTED_KWH] = 0.0
    prices = Series(FIRST_S, price(HOUR[: PAST + 96]))
    return Situation(None, history, prices, Weather(Series(FIRST_S, outdoor_c)), Series(), Series())


def with_fit(situation):
    fit = controller.fit(POOL, situation, NOW_S)
    assert fit.accepted
    return replace(situation, model=json.loads(json.dumps(fit.parameters, allow_nan=False)))


def planned_kw(situation, *, steered=False):
    """Return today's plan for the mean device. That of a pool which cannot be steered is its forecast."""
    memory = controller.new_memory(POOL)
    if steered:
        controller.observe(POOL, memory, make_readings(np.arange(COUNT), NOW_S, 1.0))
    plan = controller.replan(POOL, memory, situation, NOW_S)
    assert not any("no new plan" in alert.message for alert in plan.alerts)
    return plan.reference_kw.window(NOW_S, NOW_S + DAY_S) / COUNT


def error_share(situation):
    true_kw = TRUE_KW[PAST : PAST + 96]
    return np.abs(planned_kw(situation) - true_kw).sum() / true_kw.sum()


def test_the_standard_profile_follows_eqs_4_1_to_4_3():
    equivalent_c = load_profile.equivalent_c(np.repeat([20.0, 10.0, 0.0, -10.0], 96))
    assert equivalent_c[-1] == pytest.approx(0.5 * -10 + 0.3 * 0 + 0.15 * 10 + 0.05 * 20)
    number_k = load_profile.temperature_number_k(np.array([-3.0, 13.0, 25.0]))
    assert number_k.tolist() == [20.0, 4.0, 1.0]
    assert load_profile.standard_scale_kw_k(np.array([30.0, 15.0, 5.0]), number_k) == 2.0


def test_the_fit_recovers_a_known_load():
    situation = make_situation()
    assert error_share(with_fit(situation)) < 0.04 < 0.08 < error_share(situation)


def test_gaps_in_power_and_weather_are_left_out():
    quarter = np.arange(len(TRUE_KW))
    power_kw = np.where((quarter // 40 % 3 == 0) | (quarter // 96 == 15), np.nan, TRUE_KW)
    outdoor_c = np.where(quarter // 192 == 4, np.nan, OUTDOOR_C)
    assert error_share(with_fit(make_situation(power_kw, outdoor_c))) < 0.05


@pytest.mark.parametrize(
    "lacking",
    [
        {"power_kw": 0 * TRUE_KW},
        {"power_kw": np.nan * TRUE_KW},
        {"power_kw": np.where(STARTS_S < NOW_S - DAY_S / 2, np.nan, TRUE_KW)},
        {"outdoor_c": np.nan * OUTDOOR_C},
    ],
)
def test_too_little_gives_no_fit_but_still_a_plan(lacking):
    situation = make_situation(**lacking)
    assert controller.fit(POOL, situation, NOW_S) is None
    power_kw = planned_kw(situation, steered=True)
    assert ((power_kw >= 0) & (power_kw <= POOL.mean_rated_kw)).all()


def test_a_frost_that_was_never_seen_raises_the_forecast():
    fitted = with_fit(make_situation())
    frost = Weather(Series(FIRST_S, np.where(STARTS_S < NOW_S, OUTDOOR_C, -18.0)))
    assert planned_kw(replace(fitted, weather=frost))[24:].mean() > 1.1 * TRUE_KW[:PAST].max()


def test_what_signals_moved_is_not_taken_for_demand():
    situation, lifted_kw = make_situation(), 1.0 * ((HOUR >= 2) & (HOUR < 4))[:PAST]
    paces_h = np.full((1, PAST), 1.5)
    spared_kw = shifting.respond_from_habit(0.9 * lifted_kw[None], paces_h)[0][0]
    sums = situation.history.window(FIRST_S, NOW_S, SG_READY_CHANNELS)
    sums[:, Channel.ENERGY_KWH] += COUNT * QUARTER_H * (lifted_kw - spared_kw)
    unmarked = replace(situation, history=Rollup(FIRST_S, sums.copy()))
    sums[:, SgReadyChannel.FIRST_SIGNAL_KWH] = COUNT * QUARTER_H * lifted_kw
    marked = replace(situation, history=Rollup(FIRST_S, sums))
    night, true_kw = slice(8, 12), TRUE_KW[PAST + 8 : PAST + 12].mean()
    # The same pool, once its signals have stopped.
    missed_kw = [
        abs(planned_kw(replace(situation, model=with_fit(each).model))[night].mean() - true_kw)
        for each in (marked, unmarked)
    ]
    assert missed_kw[0] < 0.4 * missed_kw[1]


def test_the_operator_sees_what_can_be_shifted_by_weather_and_hour():
    table = with_fit(make_situation()).model["shiftable"]
    coldest, warmest = table[0], table[-1]
    assert -8 < coldest["outdoor_c"] < warmest["outdoor_c"] < 12  # only weather that was seen
    assert np.mean(coldest["less_kw_by_hour"]) > np.mean(warmest["less_kw_by_hour"])
    assert np.mean(coldest["more_kw_by_hour"]) < np.mean(warmest["more_kw_by_hour"])
    assert np.argmax(coldest["less_kw_by_hour"]) in (6, 7)
    assert 0 < coldest["loss_share"][0] < coldest["loss_share"][1] < 1


def test_the_plan_fills_the_tanks_before_a_dear_evening():
    level = with_fit(make_situation())
    peaked = replace(make_situation(price=cheap_nights), model=level.model)
    moved_kw = (planned_kw(peaked, steered=True) - planned_kw(level, steered=True)).reshape(24, 4).mean(1)
    assert moved_kw[16] > 0.1 and moved_kw[17] < -0.1


def bid_and_expected_kw(situation):
    """Return the next hour's bids for more power, and what far too large an activation should give then."""
    pool, memory = replace(POOL, bid_step_kw=1.0), controller.new_memory(POOL)
    controller.observe(pool, memory, make_readings(np.arange(COUNT), NOW_S, 1.0))
    situation = replace(
        situation, reference_kw=controller.replan(pool, memory, situation, NOW_S).reference_kw
    )
    asked = Activation(Direction.DOWN, 0.9 * pool.cap_kw, NOW_S + HOUR_S, NOW_S + 2 * HOUR_S)
    bids = controller.offer(pool, memory, situation, NOW_S).bids
    bid_kw = sum(bid.power_kw for bid in bids if bid.direction is asked.direction) / 4
    return bid_kw, controller.assess(pool, memory, situation, asked, NOW_S)


def test_a_pool_bids_only_once_it_is_learned_but_says_what_an_activation_would_give():
    bid_kw, expected_kw = bid_and_expected_kw(make_situation(TRUE_KW / 4))
    assert bid_kw == 0 < expected_kw


def test_a_bid_leaves_a_margin_for_the_pools_scatter():
    bid_kw, expected_kw = bid_and_expected_kw(with_fit(make_situation(TRUE_KW / 4)))
    assert 0.5 * expected_kw < bid_kw < 0.85 * expected_kw


def test_pumps_that_heat_only_water_make_no_bids_but_still_take_an_activation():
    summer = make_situation(TRUE_KW / 10, OUTDOOR_C + 20)
    bid_kw, expected_kw = bid_and_expected_kw(with_fit(summer))
    assert bid_kw == 0 < expected_kw


def test_a_store_gives_back_all_that_it_gained():
    gained_kw, pace_h = np.zeros((1, 200)), np.full((1, 200), 0.5)
    gained_kw[0, :4] = 2.0
    spared_kw, stored_kwh = shifting.respond(gained_kw, pace_h, np.zeros(1))
    assert spared_kw.sum() * QUARTER_H == pytest.approx(2.0)
    assert stored_kwh[0, 11] == pytest.approx(stored_kwh[0, 3] / np.e)  # two hours on


def test_a_store_is_as_large_as_it_was_when_full_and_else_larger_than_ever_seen():
    stored_kwh, weight, prior_kwh = np.resize([1.0, 2.0], 100), np.ones((1, 100)), np.array([0.5])
    assert shifting.size_kwh(stored_kwh, stored_kwh == 2, weight, prior_kwh) == pytest.approx(2.0, rel=0.02)
    assert shifting.size_kwh(stored_kwh, stored_kwh > 2, weight, prior_kwh) > 2.0
