import re
from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from app.backtest.inputs import load_world
from app.backtest.scenario import load_scenario
from app.core.devices import Command
from app.core.errors import InvalidInputError
from app.core.trades import Direction
from validation.triebel import fleet, flexibility, plan, steps, tracking
from validation.triebel.case import Case, Run
from validation.triebel.controllers import Baseline, Ours
from validation.triebel.flexibility import Flexibility
from validation.triebel_2017 import print_parts


@pytest.fixture(scope="module")
def case():
    """Two days of warm-up, one of trials and one to spare, in generated weather."""
    scenario = load_scenario("sg-ready")
    scenario = replace(scenario, run=scenario.run.model_copy(update={"warm_up_days": 2}))
    return Case(scenario, load_world(scenario, first_day=date(2015, 2, 8), end_day=date(2015, 2, 12)).world)


def test_the_plan_buys_early_within_its_store_and_repeats_itself_each_cycle():
    baseline_kw, price = np.full(240, 100.0), np.tile(np.repeat([10.0, 50.0], 60), 2)
    store = Flexibility(
        0.0, power_kw=300.0, energy_kwh=40.0, duration_min=40, regeneration_min=79, loss_share=0
    )
    shifted_kw = plan.plan_day_kw(baseline_kw, price, store, peak_kw=250.0) - baseline_kw
    stored_kwh = np.cumsum(np.where(shifted_kw > 0, shifted_kw, shifted_kw / 0.99)) / 60
    assert stored_kwh[59] == pytest.approx(40.0, abs=0.1)
    assert stored_kwh[:120] == pytest.approx(stored_kwh[120:], abs=1e-4)
    assert -100.001 < shifted_kw.min() < shifted_kw.max() < 150.001
    assert (shifted_kw[0], shifted_kw[-1], stored_kwh[-1]) == pytest.approx((0, 0, 0), abs=1e-4)


def test_the_error_is_that_of_each_hours_energy():
    power_kw = np.repeat([80.0, 120.0, 90.0, 90.0, 130.0, 130.0], 30)
    assert tracking.error_share(np.full(12, 100.0), Run(power_kw, 0, 0, 0)) == pytest.approx(40 / 300)


def test_a_change_is_held_until_it_stays_short():
    asked_kw = np.full(8, 10.0)
    assert steps.held_min(np.array([0, 10, 7, 11, 9, 7, 5, 9.0]), asked_kw) == 25
    assert steps.held_min(asked_kw, asked_kw) == 40


def test_a_response_is_read_as_in_figure_4_15():
    found = flexibility.describe(0.0, np.repeat([120.0, -50.0, 0.0], [30, 60, 1350]))
    assert (found.power_kw, found.duration_min, found.regeneration_min) == pytest.approx((120, 30, 60), abs=4)
    assert (found.energy_kwh, found.loss_share) == pytest.approx((60, 1 / 6), rel=0.07)


def test_a_stronger_signal_shifts_more(case):
    found = flexibility.measure(case)
    energy_kwh = [found[signal][0].energy_kwh for signal in (Command.OFF, Command.ON, Command.SUPERHEAT)]
    assert 0 < energy_kwh[0] < energy_kwh[1] < energy_kwh[2]


def test_the_standard_profile_is_flat_through_a_day_and_has_the_pools_energy(case):
    standard_kw, _ = fleet.standard_profile_kw(case)
    assert len(np.unique(standard_kw)) == 4
    assert standard_kw.sum() == pytest.approx(case.uncontrolled[0].power_kw.sum())


def test_every_controller_follows_the_plan_and_ours_leads_at_its_step(case):
    case = case.between(case.time_s(0), case.time_s(2 * 1440))
    setpoint_kw = tracking.purchased_kw(plan.plan_kw(case))
    runs = {
        "none": case.uncontrolled[0],
        "random": tracking.follow(case, Baseline.new(case, "random", setpoint_kw)),
        "pi": tracking.follow(case, Baseline.new(case, "pi", setpoint_kw)),
        "slow pi": tracking.follow(case, Baseline.new(case, "pi", setpoint_kw, step_min=5)),
        "ours": tracking.follow(case, Ours(case, setpoint_kw)),
        "remote": tracking.follow_through_gateways(case, setpoint_kw, "default"),
    }
    error = {name: tracking.error_share(setpoint_kw, run) for name, run in runs.items()}
    assert error["pi"] < error["random"] < error["none"]
    assert error["ours"] < error["slow pi"] < error["none"]
    assert error["ours"] < error["remote"] < error["none"]


def test_the_thesiss_controller_holds_more_power_longer_than_less(case):
    held_min = steps.hold_steps(case, "pi")
    assert 5 < np.mean(held_min[Direction.UP]) < np.mean(held_min[Direction.DOWN])


def test_ours_holds_more_power_longer_than_less_and_delivers_all_bid_steps(case):
    promises = steps.try_bids(case)
    held_min = {way: np.mean([each.step_held_min for each in promises[way]]) for way in Direction}
    assert 5 <= held_min[Direction.UP] < held_min[Direction.DOWN]
    trials = [each for both in promises.values() for each in both if each.bid_kw]
    assert len(trials) >= 2
    assert all(each.given_kw > 0.95 * each.bid_kw for each in trials)
    # The dispatcher over-delivers by a margin, so that random variation does not take it under the bid.
    # Seeds 1 to 3 give 1.3 to 1.6 times the bids, with the least hold or without.
    assert sum(each.given_kw for each in trials) < 1.7 * sum(each.bid_kw for each in trials)


@pytest.mark.parametrize("source", ["air", "ground"])
def test_the_printed_performance_factor_of_our_pumps_is_near_table_2_2(case, capsys, source):
    """Four February days stand in for the thesis's year, so its hours and cycles cannot be compared."""
    print_parts(case, ["fleet"])
    ours = re.search(rf"\| {source} \| ours \| ([\d.]+)", capsys.readouterr().out)
    assert float(ours[1]) == pytest.approx(fleet.TABLE_2_2[source][0][0], rel=0.1)


def test_the_script_refuses_days_without_a_season(case):
    with pytest.raises(InvalidInputError, match="10th of February"):
        print_parts(case, ["steps"])
