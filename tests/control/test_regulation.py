from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from app.control import controller
from app.control.timetable import Job, due_slot_s
from app.core.errors import InvalidInputError
from app.core.series import Series
from app.core.timegrid import DAY_S, HOUR_S, MINUTE_S, QUARTER_S
from app.core.trades import Activation, Bid, Direction
from tests.control.cases import at_s, make_pool, make_readings, steady

UP, DOWN = Direction.UP, Direction.DOWN
OFFERED_S = at_s("2024-01-16T15:00+01:00")
NOW_S = OFFERED_S - 50 * MINUTE_S


def flat_kw(power_kw):
    return Series(OFFERED_S - DAY_S, np.full(3 * 96, float(power_kw)))


def bidder(step_kw=5.0, **settings):
    return replace(make_pool(**settings), bid_step_kw=step_kw)


POOL = bidder()


def holding(pool, now_s, spot_eur_mwh=100.0, **case):
    """A pool of 400 kW that has bought, and means to use, the 150 kW that hold its temperature."""
    case = {"purchased_kw": flat_kw(150), "reference_kw": flat_kw(150)} | case
    return steady(pool, now_s, price=lambda hour: np.full(len(hour), spot_eur_mwh), **case)


def offer(pool=POOL, now_s=NOW_S, **case):
    return controller.offer(pool, *holding(pool, now_s, **case), now_s)


def ladder(plan, direction):
    return [bid for bid in plan.bids if bid.direction is direction and bid.start_s == OFFERED_S]


def volume_kw(plan, direction):
    return sum(bid.power_kw for bid in ladder(plan, direction))


@pytest.mark.parametrize(("step_kw", "least_steps"), [(5.0, 1), (30.0, 1), (7.0, 8)])
@pytest.mark.parametrize("ramp_kw", [None, 70.0])
def test_bids_come_in_whole_steps_within_the_pools_flexibility(step_kw, least_steps, ramp_kw):
    pool = bidder(step_kw, min_bid_steps=least_steps, max_kw=300.0, ramp_kw=ramp_kw)
    plan = offer(pool)
    assert all(bid.power_kw % step_kw == 0 and bid.power_kw >= least_steps * step_kw for bid in plan.bids)
    assert {bid.start_s for bid in plan.bids} == set(plan.reference_kw.starts_s.tolist())
    assert (plan.reference_kw.start_s, plan.reference_kw.end_s) == (OFFERED_S, OFFERED_S + HOUR_S)
    scheduled_kw = plan.reference_kw.at(OFFERED_S)
    assert 0 < volume_kw(plan, UP) <= min(scheduled_kw, pool.ramp_limit_kw)
    assert 0 < volume_kw(plan, DOWN) <= min(300 - scheduled_kw, pool.ramp_limit_kw)


@pytest.mark.parametrize("gate_minutes", [5, 25, 45, 49, 50, 60, 110, 240])
@pytest.mark.parametrize("late_minutes", [0, 5, 45])
def test_bids_are_for_the_first_hour_whose_gate_is_open(gate_minutes, late_minutes):
    now_s = due_slot_s(Job.BIDS, "DK1", NOW_S) + late_minutes * MINUTE_S
    first_s = min(bid.start_s for bid in offer(bidder(bid_gate_minutes=gate_minutes), now_s).bids)
    assert now_s < first_s - gate_minutes * MINUTE_S <= now_s + HOUR_S


@pytest.mark.parametrize("spot_eur_mwh", [-40.0, 0.0, 100.0])
def test_up_is_asked_above_spot_and_down_below_and_no_step_is_cheaper(spot_eur_mwh):
    plan = offer(bidder(imbalance_cost_share=10), spot_eur_mwh=spot_eur_mwh)
    for direction in Direction:
        steps = ladder(plan, direction)
        first, second = (direction.sign * (spot_eur_mwh - bid.price_eur_mwh) for bid in steps)
        assert [bid.step_number for bid in steps] == [1, 2]
        assert POOL.settings.bid_margin_eur_mwh <= first <= second


def test_a_later_step_is_dearer_where_the_rebound_grows():
    first, second = ladder(offer(), DOWN)
    assert second.price_eur_mwh < first.price_eur_mwh


def test_the_margin_is_added_to_the_cost():
    bare, padded = (offer(bidder(bid_margin_eur_mwh=margin)).bids for margin in (0, 25))
    added = [
        a.direction.sign * (a.price_eur_mwh - b.price_eur_mwh) for a, b in zip(bare, padded, strict=True)
    ]
    assert added == pytest.approx([25] * 16, abs=0.011)


def test_a_tariff_in_the_offered_hour_lowers_what_the_pool_pays_for_more():
    bands = [{"eur_mwh": 60, "from_hour": 15, "to_hour": 16}]
    plain, charged = (
        ladder(offer(bidder(tariff=each, imbalance_cost_share=1)), DOWN)[0] for each in ([], bands)
    )
    assert plain.price_eur_mwh - charged.price_eur_mwh == pytest.approx(60, abs=15)


def test_a_tariff_on_the_rebound_raises_what_the_pool_asks_for_less():
    bands = [{"eur_mwh": 60, "from_hour": 16, "to_hour": 15}]
    plain, charged = (
        ladder(offer(bidder(tariff=each, imbalance_cost_share=1)), UP)[0] for each in ([], bands)
    )
    assert charged.price_eur_mwh > plain.price_eur_mwh + 30


def test_bids_past_the_markets_price_limit_are_left_out():
    plan = offer(bidder(bid_limit_eur_mwh=100))
    assert {bid.direction for bid in plan.bids} == {DOWN}


@pytest.mark.parametrize(("heard", "share"), [(50, 0.5), (0, 0.0)])
def test_stale_devices_are_left_out_of_bids(heard, share):
    _, situation = holding(POOL, NOW_S)
    memory = controller.new_memory(POOL)
    controller.observe(POOL, memory, make_readings(np.arange(100), NOW_S - HOUR_S, 1.5))
    controller.observe(POOL, memory, make_readings(np.arange(heard), NOW_S, 1.5))
    plan, whole = controller.offer(POOL, memory, situation, NOW_S), offer()
    for direction in Direction:
        assert volume_kw(plan, direction) == pytest.approx(share * volume_kw(whole, direction), rel=0.25)


@pytest.mark.parametrize(("direction", "indoor_k"), [(UP, -1.9), (DOWN, 1.9)])
def test_cold_houses_offer_less_up_and_warm_ones_less_down(direction, indoor_k):
    pool = bidder(imbalance_cost_share=10)
    assert volume_kw(offer(pool, indoor_k=indoor_k), direction) < volume_kw(offer(pool), direction)


@pytest.mark.parametrize(
    ("pool", "reason"),
    [
        (make_pool(), "too small to bid: it has 400 kW, and needs twice the smallest bid of 1,000 kW"),
        (bidder(50.0, min_bid_steps=3, max_kw=250.0), "it has 250 kW"),
        (bidder(bids=False), "turned off"),
    ],
    ids=["small", "capped", "off"],
)
def test_a_pool_that_cannot_bid_is_told_why(pool, reason):
    assert reason in controller.why_no_bids(pool)
    assert offer(pool).bids == ()


def test_an_hour_is_offered_once():
    assert offer(bids=offer().bids).bids == ()


def test_a_failed_solve_offers_nothing_and_says_so():
    plan = offer(bidder(solve_limit_s=1e-9))
    assert (plan.bids, ["no bids" in alert.message for alert in plan.alerts]) == ((), [True])


def test_an_activation_under_way_is_expected_to_last_until_the_offered_hour():
    start_s = OFFERED_S - HOUR_S
    this_quarter, whole_hour = (
        offer(activations=(Activation(UP, 120.0, start_s, end_s),)).bids
        for end_s in (start_s + QUARTER_S, OFFERED_S)
    )
    assert this_quarter == whole_hour != offer().bids


def test_an_activation_ordered_for_before_the_offered_hour_enters_the_bids():
    later = Activation(UP, 120.0, OFFERED_S - 2 * QUARTER_S, OFFERED_S)
    assert offer(activations=(later,)).bids != offer().bids


@pytest.mark.parametrize("ramp_kw", [None, 200.0])
@pytest.mark.parametrize("scheduled_kw", [2, 150, 398])
@pytest.mark.parametrize("indoor_k", [-3.0, 3.0])
@pytest.mark.parametrize("promise", ["bids", "activations"])
def test_a_promised_schedule_never_moves_the_way_that_flatters_delivery(
    promise, indoor_k, scheduled_kw, ramp_kw
):
    pool, now_s = bidder(ramp_kw=ramp_kw), OFFERED_S - 300

    def moved_kw(*directions):
        promises = {
            "bids": tuple(Bid(OFFERED_S, way, 1, 20.0, 0.0) for way in directions),
            "activations": tuple(
                Activation(way, 20.0, OFFERED_S, OFFERED_S + QUARTER_S) for way in directions
            ),
        }
        case = holding(
            pool, now_s, indoor_k=indoor_k, reference_kw=flat_kw(scheduled_kw), **{promise: promises[promise]}
        )
        return controller.replan(pool, *case, now_s).reference_kw.at(OFFERED_S) - scheduled_kw

    assert moved_kw(UP) <= 0 <= moved_kw(DOWN)
    assert moved_kw(UP, DOWN) == 0


def test_the_plan_makes_up_for_an_activation_under_the_cap():
    pool, now_s = bidder(max_kw=200.0), OFFERED_S - 300
    activation = Activation(UP, 120.0, OFFERED_S, OFFERED_S + 4 * HOUR_S)
    plain_kw, activated_kw = (
        controller.replan(pool, *holding(pool, now_s, activations=each), now_s).reference_kw.values
        for each in ((), (activation,))
    )
    assert_array_equal(activated_kw[:16], 150.0)
    assert activated_kw[16:].sum() > plain_kw[16:].sum()
    assert activated_kw.max() <= 200


def minutes(direction, power_kw, start, end):
    return Activation(direction, power_kw, NOW_S + start * MINUTE_S, NOW_S + end * MINUTE_S)


def assess(activation, *others, pool=POOL, **case):
    return controller.assess(pool, *holding(pool, NOW_S, activations=others, **case), activation, NOW_S)


@pytest.mark.parametrize(
    ("activation", "others", "field", "cause"),
    [
        (minutes(UP, 10, -15, 0), (), "end", "is over"),
        (minutes(UP, 10, 20, 20), (), "end", "not after its start"),
        (minutes(UP, 10, 5, 24 * 60 + 1), (), "end", "more than 24 hours"),
        (minutes(DOWN, 401, 5, 20), (), "power_kw", "beyond the pool, which has 400 kW"),
        (minutes(UP, 101, 5, 20), (minutes(UP, 300, 19, 35),), "power_kw", "300 kW already activated"),
    ],
)
def test_an_activation_that_is_over_or_beyond_the_pool_is_refused(activation, others, field, cause):
    with pytest.raises(InvalidInputError, match=cause) as caught:
        assess(activation, *others)
    assert caught.value.field == field


@pytest.mark.parametrize("direction", Direction)
@pytest.mark.parametrize("span", [(3, 4), (5, 20), (7, 33), (50, 110), (23 * 60, 24 * 60)], ids=str)
def test_what_is_within_the_flexibility_is_promised_in_full(direction, span):
    assert assess(minutes(direction, 40, *span)) == 40


@pytest.mark.parametrize("direction", Direction)
@pytest.mark.parametrize(("end_min", "expected_kw"), [(2, 0), (10, 30)])
def test_nothing_is_promised_before_the_gateways_have_polled(direction, end_min, expected_kw):
    assert assess(minutes(direction, 40, 0, end_min)) == expected_kw


def test_only_the_part_still_to_come_is_promised():
    assert assess(minutes(UP, 40, -10, 30)) == 27.5  # ten minutes are past, and gateways poll in 2.5


def test_less_is_promised_when_the_pool_cannot_deliver():
    flexibility_kw = assess(minutes(UP, 300, 5, 20))
    assert 50 < flexibility_kw < 150
    assert assess(minutes(UP, 300, 5, 20), indoor_k=-1.9) < 0.5 * flexibility_kw
    assert assess(minutes(UP, 300, 5, 12 * 60)) < flexibility_kw
    assert 0 < assess(minutes(DOWN, 150, 5, 20), pool=bidder(max_kw=200.0)) <= 50


def test_overlapping_activations_share_the_flexibility():
    asked = minutes(UP, 200, 5, 20)
    flexibility_kw = assess(asked)
    assert assess(asked, minutes(UP, 40, 5, 20)) == pytest.approx(flexibility_kw - 40, abs=5)
    assert assess(asked, minutes(DOWN, 40, 5, 20)) == pytest.approx(flexibility_kw + 40, abs=5)
    assert assess(asked, minutes(UP, 300, 20, 35)) == pytest.approx(flexibility_kw, abs=5)


def test_spare_room_at_one_time_does_not_make_up_for_none_at_another():
    assert assess(minutes(UP, 20, 5, 35), minutes(UP, 150, 5, 20)) == 10


@pytest.mark.parametrize("direction", [UP, DOWN])
def test_surer_bids_are_smaller_and_bolder_ones_stay_within_the_pool(direction):
    bold, usual, sure = (
        volume_kw(offer(bidder(1.0, bid_confidence=confidence)), direction)
        for confidence in (0.5, 0.95, 0.999)
    )
    assert 0 < sure < usual < bold <= (150 if direction is UP else 250)


def test_an_assigned_schedule_stays_in_the_plan_and_its_hours_get_no_bids():
    pool, assigned_kw = bidder(), Series(OFFERED_S, np.tile([20.0, 390.0, 150.0, 100.0], 24))
    plan = controller.replan(pool, *holding(pool, NOW_S, assigned_kw=assigned_kw), NOW_S)
    assert plan.alerts == ()
    assert plan.reference_kw.window(OFFERED_S, OFFERED_S + DAY_S).tolist() == assigned_kw.values.tolist()
    assert offer(assigned_kw=assigned_kw).bids == ()


@pytest.mark.parametrize("direction", [UP, DOWN])
@pytest.mark.parametrize("lasts_s", [QUARTER_S, 10 * MINUTE_S])
def test_bids_leave_an_activation_in_part_of_their_hour_all_its_power(direction, lasts_s):
    start_s, free_kw = OFFERED_S + QUARTER_S, volume_kw(offer(), direction)
    short = Activation(direction, 60.0, start_s, start_s + lasts_s)
    assert 0 < volume_kw(offer(activations=(short,)), direction) <= free_kw - 60 + 2 * POOL.bid_step_kw


def test_an_opposite_activation_in_part_of_the_hour_makes_no_room_in_the_rest():
    short = Activation(DOWN, 200.0, OFFERED_S, OFFERED_S + QUARTER_S)
    assert volume_kw(offer(activations=(short,)), UP) <= volume_kw(offer(), UP) + POOL.bid_step_kw
