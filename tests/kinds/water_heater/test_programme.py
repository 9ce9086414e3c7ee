from dataclasses import replace

import numpy as np
import pytest

from app.kinds.water_heater.programme import FILLS, BatteryProblem, held_kw


def make_problem(price, **changes):
    """A tank of 4 kWh that serves 0.5 kW."""
    steps = len(price)
    problem = BatteryProblem(
        step_h=np.ones(steps),
        demand_kw=np.full(steps, 0.5),
        forced_kw=np.outer(FILLS == 0, np.full(steps, 0.5)),
        min_kw=np.zeros(steps),
        max_kw=np.full(steps, 3.0),
        ramp_kw=3.0,
        size_kwh=4.0,
        start_kwh=2.0,
        fullest_kwh=4.0,
        max_power_per_h=4.0,
        leak_per_h=0.0,
        slack_price=50.0,
        price=np.asarray(price, float),
        purchased_kw=np.zeros(steps),
        deviation_price=np.zeros(steps),
        activated_kw=np.zeros(steps),
    )
    return replace(problem, **changes)


TWO_CHEAP_HOURS_IN_SIX = np.tile([0.2, 0.2, 1, 1, 1, 1], 4)


@pytest.mark.parametrize("steps", [50, 100])  # the horizon, and twice that
def test_there_is_a_plan_for_any_start_demand_cap_and_activation(steps):
    rng = np.random.default_rng(steps)
    for _ in range(40):
        size_kwh, price = 10 ** rng.uniform(-3, 1.5), rng.normal(1, rng.choice([0.1, 3]), steps)
        demand_kw, max_kw = rng.exponential(rng.choice([0, 0.5, 5]), steps), rng.choice([0, 0.1, 3])
        problem = make_problem(
            price,
            step_h=rng.choice([0.25, 1, 3], steps),
            demand_kw=demand_kw,
            forced_kw=np.outer(rng.uniform(0, 3) * np.exp(-FILLS / rng.uniform(0.05, 2)), demand_kw),
            max_kw=np.full(steps, max_kw),
            ramp_kw=rng.choice([0.01, 3]),
            size_kwh=size_kwh,
            start_kwh=size_kwh * rng.choice([0, rng.random(), 1]),
            fullest_kwh=size_kwh * rng.uniform(0.5, 1),
            leak_per_h=0.005,
            slack_price=5 * np.abs(price).max(),
            purchased_kw=rng.uniform(0, 3, steps),
            deviation_price=rng.uniform(0, 1, steps),
            activated_kw=rng.normal(0, 2, steps) * (rng.random(steps) < 0.2),
        )
        plan = problem.solve(10)
        assert np.isfinite([plan.cost, *plan.stored_kwh]).all()
        assert plan.power_kw.min() >= -1e-6 and plan.power_kw.max() <= max_kw + 1e-6
        assert np.abs(np.diff(plan.power_kw)).max() <= problem.ramp_kw + 1e-6


def test_it_buys_the_cheap_hours_and_its_energy_adds_up():
    plan = make_problem(TWO_CHEAP_HOURS_IN_SIX).solve(10)
    assert plan.power_kw[TWO_CHEAP_HOURS_IN_SIX == 1].max() < 1e-6
    assert plan.stored_kwh == pytest.approx(2 + np.cumsum(plan.power_kw - 0.5), abs=1e-6)
    assert 0 <= plan.stored_kwh.min() < plan.stored_kwh.max() <= 4


def test_it_is_not_paid_for_more_than_the_tanks_can_take():
    plan = make_problem(np.full(24, -5.0)).solve(10)
    assert plan.power_kw.sum() == pytest.approx(24 * 0.5 + 2, abs=0.01)


def test_it_keeps_a_purchase_that_is_dear_to_leave():
    kept = {"purchased_kw": np.full(24, 0.5), "deviation_price": np.full(24, 2.0)}
    assert make_problem(TWO_CHEAP_HOURS_IN_SIX, **kept).solve(10).power_kw == pytest.approx(0.5)


def test_an_activation_charges_the_tanks_too():
    activated_kw = 1.0 * (np.arange(24) == 3)
    plan = make_problem(TWO_CHEAP_HOURS_IN_SIX, activated_kw=activated_kw).solve(10)
    assert plan.stored_kwh == pytest.approx(2 + np.cumsum(plan.power_kw + activated_kw - 0.5), abs=1e-6)


def test_a_pool_that_is_held_or_charged_for_long_ends_at_its_demand():
    problem = make_problem(np.ones(24))
    least_kw, most_kw = (held_kw(problem, 2.0, slice(None), most=most) for most in (False, True))
    assert least_kw[0] == 0 and most_kw[0] > 1
    assert [least_kw[-1], most_kw[-1]] == pytest.approx([0.5, 0.5], abs=0.01)
