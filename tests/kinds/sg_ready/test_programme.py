from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from app.kinds.sg_ready.programme import (
    BLOCK,
    FIRST,
    PART_SIGN,
    SECOND,
    StorageProblem,
    by_signal,
)
from app.planning.market_block import reachable_kw

STEPS, LIMIT_S = 24, 30.0
EFFICIENCY = np.array([1.0, 0.9, 0.7])  # of a block, the first and the second signal
SHARES = np.array([1.0, 0.3, 0.3, 0.3, 0.1, 0.2, 0.4])
PACES_H = np.array([2.0, 2.0, 0.7, 0.2, 2.0, 0.7, 0.2])
CHEAP = slice(6, 9)


def flat(value):
    return np.multiply.outer(value, np.ones(STEPS))


def make_problem(cheap=1.0, **changes):
    """A device that needs 1 kW, at a price of 1 in all but three hours."""
    price = flat(1.0)
    price[CHEAP] = cheap
    problem = StorageProblem(
        step_h=flat(1.0),
        demand_kw=flat(1.0),
        min_kw=flat(0.0),
        max_kw=flat(10.0),
        ramp_kw=10.0,
        trim_kw=flat(0.0),
        max_power_kw=flat(3.0),
        heater_kw=flat(0.0),
        heater_share=0.4,
        size_kwh=flat([0.1, 1.0, 3.0]),
        start_kwh=np.zeros(7),
        share=flat(SHARES),
        pace_h=flat(PACES_H),
        signal_price=np.array([3.0, 0.0, 0.0]),
        slack_price=500.0,
        price=price,
        purchased_kw=flat(0.0),
        deviation_price=flat(0.0),
        activated_kw=flat(0.0),
    )
    return replace(problem, **changes)


def solve(cheap=1.0, **changes):
    return make_problem(cheap, **changes).solve(LIMIT_S)


def test_one_price_leaves_the_thermostats_alone():
    plan = solve()
    assert_allclose(plan.power_kw, 1.0, atol=1e-6)
    assert_allclose(plan.signal_kw, 0.0, atol=1e-6)


def test_cheap_hours_are_charged_and_spare_those_after_them():
    plan = solve(0.2)
    assert (plan.power_kw[CHEAP] > 1.1).all()
    assert (plan.power_kw[9:12] < 0.95).all()
    assert make_problem(0.2).price @ (plan.power_kw - 1.0) < -1.0


@pytest.mark.parametrize(
    ("cheap", "used"), [(0.95, [False, False]), (0.8, [True, False]), (0.2, [True, True])]
)
def test_a_signal_is_used_only_where_the_spread_pays_for_its_loss(cheap, used):
    assert (solve(cheap).signal_kw[[FIRST, SECOND]].max(axis=1) > 1e-6).tolist() == used


def test_a_small_spread_pays_where_nothing_is_lost():
    lossless = SHARES / np.repeat(EFFICIENCY, [1, 3, 3])
    assert solve(0.95, share=flat(lossless)).power_kw[CHEAP].mean() > 1.1


@pytest.mark.parametrize("cheap", [0.2, -2.0])
def test_energy_is_the_demand_the_losses_and_the_change_of_the_stores(cheap):
    problem = make_problem(
        cheap,
        step_h=np.resize([0.25, 1.0, 3.0], STEPS),
        start_kwh=np.full(7, 0.05),
        trim_kw=flat(0.05),
        activated_kw=0.2 * (np.arange(STEPS) == 1),
    )
    plan = problem.solve(LIMIT_S)
    used_kwh = (plan.power_kw + problem.activated_kw) * problem.step_h
    lost_kw = (1 - EFFICIENCY) @ plan.signal_kw
    gained_kwh = np.diff(PART_SIGN @ plan.stored_kwh, prepend=PART_SIGN @ problem.start_kwh)
    assert lost_kw.max() > 0.1
    assert_allclose(used_kwh, (problem.demand_kw + lost_kw) * problem.step_h + gained_kwh, atol=1e-6)


def test_the_stores_fill_to_their_sizes_and_no_further():
    _, first_kwh, second_kwh = by_signal(solve(0.0, max_power_kw=flat(20.0)).stored_kwh)
    assert first_kwh.max() <= 1.0 + 1e-6
    assert (first_kwh + second_kwh).max() == pytest.approx(3.0)


@pytest.mark.parametrize("max_kw", [1.2, 10.0])
@pytest.mark.parametrize("cheap", [-0.5, -5.0, -50.0])
def test_no_negative_price_pays_for_blocking_and_charging_at_once(cheap, max_kw):
    plan = solve(cheap, max_kw=flat(max_kw), heater_kw=flat(1.0))
    charged_kw = plan.signal_kw[FIRST] + plan.signal_kw[SECOND]
    assert (plan.power_kw[CHEAP] > 1.1).all()
    assert_allclose(np.minimum(plan.signal_kw[BLOCK], charged_kw), 0.0, atol=1e-6)


def test_a_day_of_negative_prices_cannot_burn_more_than_the_stores_lose():
    plan = solve(price=flat(-5.0))
    # Full stores give up heat at the pace of the demand, and only that is made anew.
    assert_allclose(plan.signal_kw[BLOCK], 0.0, atol=1e-6)
    assert 1.0 < plan.power_kw[6:-6].mean() < 1.0 + (1 - EFFICIENCY[SECOND]) * 3.0


def test_the_heater_runs_only_when_it_pays():
    assert_allclose(solve(0.5, heater_kw=flat(2.0)).power_kw, solve(0.5).power_kw, atol=1e-6)
    assert solve(-1.0, heater_kw=flat(2.0)).power_kw[CHEAP].sum() > solve(-1.0).power_kw[CHEAP].sum() + 1


def test_a_dear_deviation_keeps_the_plan_to_the_purchase():
    plan = solve(0.2, purchased_kw=flat(1.0), deviation_price=flat(2.0))
    assert_allclose(plan.power_kw, 1.0, atol=1e-6)


def test_any_state_and_limits_give_a_plan_within_them():
    rng = np.random.default_rng(1)

    def draw(most, *rows):
        return rng.choice([0.0, 0.01, 1.0, 1.0]) * rng.uniform(0, most, (*rows, STEPS))

    for _ in range(150):
        ramp_kw, low_kw = rng.choice([0.01, 0.5, 10.0]), draw(2)
        min_kw, max_kw = reachable_kw(low_kw, low_kw + draw(4), ramp_kw, rng.uniform(0, 5))
        problem = make_problem(
            step_h=rng.choice([0.25, 1.0, 3.0], STEPS),
            demand_kw=draw(4) + 1e-3,
            min_kw=min_kw,
            max_kw=max_kw,
            ramp_kw=ramp_kw,
            trim_kw=draw(0.5),
            max_power_kw=draw(4),
            heater_kw=draw(2),
            size_kwh=draw(3, 3),
            start_kwh=draw(10, 7)[:, 0],
            pace_h=draw(8, 7) + 1e-3,
            price=rng.normal(0, 5, STEPS),
            purchased_kw=draw(3),
            deviation_price=draw(3),
            activated_kw=draw(3) - draw(3),
        )
        plan = problem.solve(LIMIT_S)
        assert ((min_kw - 1e-6 <= plan.power_kw) & (plan.power_kw <= max_kw + 1e-6)).all()
        assert np.abs(np.diff(plan.power_kw)).max() <= ramp_kw + 1e-6
        assert plan.stored_kwh.min() >= -1e-6
