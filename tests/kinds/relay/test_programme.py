from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from app.control.outlook import outlook_from
from app.kinds.registry import KINDS
from tests.control.cases import HOLDING_KW, at_s, make_pool, steady

NOW_S = at_s("2024-01-16T13:55+01:00")


@pytest.fixture(scope="module")
def problem():
    """A house at its target, with cheap nights, in quarter-hours."""
    pool = make_pool(ramp_kw=200.0)
    memory, situation = steady(pool, NOW_S)
    outlook = outlook_from(pool, situation, NOW_S)
    planner = KINDS["relay"].planner(pool, memory, situation, outlook, NOW_S)
    return replace(planner.problem, price=outlook.spot_eur_mwh / 100)


def test_the_planned_temperature_follows_equation_5_and_uses_the_band(problem):
    plan, indoor_k = problem.solve(10), [0.0]
    for power_kw, step_h in zip(plan.power_kw, problem.step_h, strict=True):
        steady_k = 10 * (power_kw - HOLDING_KW)
        indoor_k.append(steady_k + np.exp(-step_h / 33) * (indoor_k[-1] - steady_k))
    assert_allclose(plan.indoor_k, indoor_k[1:], atol=0.02)
    assert -2 < plan.indoor_k.min() < -0.3 < 0.3 < plan.indoor_k.max() < 2
    assert plan.indoor_k[-1] >= -1e-6


def test_owed_warmth_is_paid_back_and_banked_warmth_is_spent(problem):
    owing_kh, even_kh, banked_kh = (
        replace(problem, comfort_kh=comfort_kh).solve(10).indoor_k @ problem.step_h
        for comfort_kh in (-40.0, 0.0, 40.0)
    )
    assert owing_kh > even_kh > banked_kh
    assert owing_kh > 20 > -10 > banked_kh


def test_a_plan_does_not_depend_on_what_was_solved_before(problem):
    level = replace(problem, price=np.ones(len(problem.price)))
    first_kw = level.solve(10).power_kw
    problem.solve(10)
    assert level.solve(10).power_kw.tolist() == first_kw.tolist()


@pytest.mark.parametrize("previous_kw", [np.nan, 0.0, 4.0])
@pytest.mark.parametrize(
    ("first_hour_kw", "later_min_kw"), [((0.1, 0.1), 0.3), ((2.0, 2.0), 0.0)], ids=["low", "high"]
)
def test_limits_that_contradict_the_ramp_still_give_a_plan(problem, first_hour_kw, later_min_kw, previous_kw):
    first_hour, ramp_kw = np.cumsum(problem.step_h) <= 1, 0.05
    limited = replace(
        problem,
        min_kw=np.where(first_hour, first_hour_kw[0], later_min_kw),
        max_kw=np.where(first_hour, first_hour_kw[1], 4.0),
        previous_kw=previous_kw,
        ramp_kw=ramp_kw,
    )
    power_kw = limited.solve(10).power_kw
    assert np.nanmax(np.abs(np.diff(power_kw, prepend=previous_kw))) <= ramp_kw + 1e-6
