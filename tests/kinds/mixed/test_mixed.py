"""The mixed portfolio: its memory, its joint plan, and its members making up for each other."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from app.backtest import loop
from app.backtest.driver import MemoryDriver
from app.backtest.forecast import Outlooks
from app.backtest.inputs import load_world
from app.backtest.scenario import load_scenario
from app.control import controller
from app.control.reference import problem_at
from app.control.stored_state import memory_bytes, restore_memory
from app.core.devices import Readings
from app.core.rollup import Channel
from app.core.series import Series, Weather
from app.core.timegrid import DAY_S, HOUR_S, QUARTER_S, SLOT_S
from app.core.trades import Activation, Direction
from app.kinds.mixed import members, split
from app.kinds.registry import DEVICE_KINDS
from tests.control.cases import make_readings

RELAY, SG_READY, HEATER = range(3)


class Run:
    """A portfolio on a winter's afternoon. The controller knows the fleet's devices in the given order."""

    def __init__(self, devices=330, order=None, max_kw=None, **parts):
        scenario = load_scenario("mixed", devices=devices)
        scenario = replace(scenario, fleet=scenario.fleet.model_copy(update=parts))
        self.world = world = load_world(scenario).world
        self.fleet = loop.new_fleet(scenario, world.start_s + 13 * HOUR_S, enrolled=True)
        self.order = np.arange(devices) if order is None else order
        pool = loop.new_pool(scenario, self.fleet)
        self.pool = replace(pool, devices=pool.devices.take(self.order), bid_step_kw=5.0, max_kw=max_kw)
        outlooks = Outlooks(world, "DK1", 1, world.start_s, perfect_foresight=False)
        self.driver = MemoryDriver(self.pool, outlooks, world.start_s, world.start_s + DAY_S)
        self.driver.model = controller.prior_model(self.pool)

    def live(self, hours, *, planning=True):
        """Return the fleet's power in each period, and each kind's."""
        fleet, driver, position, powers_kw = self.fleet, self.driver, np.argsort(self.order), []
        for _ in range(round(hours * HOUR_S / SLOT_S)):
            readings = fleet.arrivals()
            readings = replace(readings, device=position[readings.device])
            if planning:
                sent = driver.tick(readings, fleet.now_s)
            else:
                controller.observe(self.pool, driver.memory, readings)
                sent = driver.dispatch(fleet.now_s)
            columns = {name: getattr(sent, name)[position] for name in ("valid_for_s", "start_s", "command")}
            fleet.step(self.world.weather.temperature_c.at(fleet.now_s), 0.0, replace(sent, **columns))
            powers_kw.append([own.power_kw for own in fleet.member_totals.values()])
        return np.array(powers_kw)

    def problem(self):
        now_s = self.fleet.now_s
        return problem_at(self.pool, deepcopy(self.driver.memory), self.driver.situation(now_s), now_s)


@pytest.fixture(scope="module")
def run():
    lived = Run()
    lived.live(2)
    return lived


def test_scattered_devices_are_steered_as_those_in_blocks():
    blocks = Run(66)
    kind = blocks.pool.devices.kind
    place_within_kind = np.concatenate([np.arange(count) for count in np.unique(kind, return_counts=True)[1]])
    scattered = Run(66, order=np.argsort(place_within_kind, kind="stable"))
    assert not any(isinstance(member.rows, slice) for member in scattered.pool.members)
    assert_allclose(scattered.live(1.5), blocks.live(1.5))


def test_memory_survives_devices_and_whole_members_coming_and_going(run):
    pool, memory = run.pool, run.driver.memory
    kept = np.flatnonzero(pool.devices.kind != "sg-ready")[1:]
    smaller = replace(pool, devices=pool.devices.take(kept))
    restored = controller.new_memory(smaller)
    assert restore_memory(smaller, restored, memory_bytes(pool, memory), kept) == []
    stored_row = np.full(len(pool.devices), -1)
    stored_row[kept] = np.arange(len(kept))
    again, new = controller.new_memory(pool), controller.new_memory(pool)
    assert restore_memory(pool, again, memory_bytes(smaller, restored), stored_row) == []
    assert memory.devices["relay.heard_s"][0] > 0
    for name, array in again.devices.items():
        assert_array_equal(array[kept], (new if name.startswith("sg-ready") else memory).devices[name][kept])
        assert_array_equal(array[stored_row < 0], new.devices[name][stored_row < 0])
    for own_pool, own in ((smaller, restored), (pool, again)):
        sent = controller.dispatch(own_pool, own, run.driver.reference_kw, run.fleet.now_s).schedules
        assert sent.command.max(axis=1).min() >= 0


@pytest.mark.parametrize(
    "missing", [("relay",), ("water_heater",), ("sg_ready",), ("sg_ready", "water_heater")]
)
def test_a_portfolio_that_lacks_a_kind_follows_its_plan(missing):
    lacking = Run(200, **{f"{kind}_parts": 0 for kind in missing})
    lacking.live(1)
    start_s, power_kw = lacking.fleet.now_s, lacking.live(2).sum(axis=1)
    assert power_kw.mean() == pytest.approx(
        lacking.driver.reference_kw.window(start_s, lacking.fleet.now_s).mean(), rel=0.15
    )


def test_the_roll_up_s_totals_are_the_sums_of_the_members(run):
    history = run.driver.history
    own = [
        members.history_of(DEVICE_KINDS, member, history).sums[:, : len(Channel)]
        for member in run.pool.members
    ]
    assert all(sums[:, Channel.ENERGY_KWH].any() for sums in own)
    assert_allclose(history.sums[:, : len(Channel)], sum(own), atol=1e-9)


def test_uploaded_readings_are_summed_for_their_own_kind(run):
    device, unknown = np.array([0, 329]), np.full(2, np.nan)
    readings = Readings(device, np.full(2, DAY_S), np.array([4.0, 2.0]), unknown, unknown)
    rollup = controller.roll_up(run.pool, readings, np.full(2, QUARTER_S))
    energy_kwh = [
        members.history_of(DEVICE_KINDS, each, rollup).sums[0, Channel.ENERGY_KWH]
        for each in run.pool.members
    ]
    assert energy_kwh == [1.0, 0.0, 0.5]


def test_with_nothing_bought_the_joint_plan_costs_what_the_members_own_do(run):
    problem = run.problem()
    terms = replace(problem.terms, fixed_kw=problem.terms.fixed_kw + np.nan)
    own_eur = sum(each.plan(terms).cost_eur for each in problem.planner.planners)
    assert problem.planner.plan(terms).cost_eur == pytest.approx(own_eur, abs=0.01)


@pytest.mark.parametrize(("outdoor_c", "is_spared"), [(0.0, False), (22.0, True)])
def test_in_summer_the_sg_ready_pumps_leave_the_shifting_to_the_others(run, outdoor_c, is_spared):
    now_s = run.fleet.now_s
    weather = Weather(Series(now_s - 10 * DAY_S, np.full(15 * 96, outdoor_c)))
    memory, situation = controller.new_memory(run.pool), replace(run.driver.situation(now_s), weather=weather)
    controller.observe(run.pool, memory, make_readings(np.arange(len(run.pool.devices)), now_s, 1.0))
    problem = problem_at(run.pool, memory, situation, now_s)
    level = replace(problem.terms, fixed_kw=problem.terms.fixed_kw + np.nan)
    is_cheap = np.arange(len(level.fixed_kw)) == 6
    cheap_hour = replace(level, price_eur_mwh=level.price_eur_mwh * ~is_cheap)
    level_kw, cheap_kw = (
        problem.planner.plan(terms).detail[0].members[SG_READY].power_kw[6] for terms in (level, cheap_hour)
    )
    assert (cheap_kw < 1.05 * level_kw) == is_spared


def test_an_activation_costs_no_more_than_in_the_member_that_delivers_it_cheapest(run):
    problem = run.problem()
    free = replace(problem.terms, fixed_kw=problem.terms.fixed_kw + np.nan)
    step = np.arange(len(free.fixed_kw)) == 2

    def added_eur(planner):
        base = planner.plan(free)
        fixed_kw = np.where(step, base.scheduled_kw, np.nan)
        return (
            planner.plan(replace(free, fixed_kw=fixed_kw, activated_kw=20.0 * step)).cost_eur - base.cost_eur
        )

    own_eur = [added_eur(each) for each in problem.planner.planners]
    assert added_eur(problem.planner) <= min(own_eur) + 0.005 < max(own_eur)


def test_an_activation_is_divided_as_its_steps_were_priced(run):
    kept = split.Split(DEVICE_KINDS, run.pool, controller.new_memory(run.pool))
    kept.keep_bid_step(DAY_S, 1, -1, np.array([-10.0, 0.0, 0.0]))
    kept.keep_bid_step(DAY_S, 2, -1, np.array([-10.0, -4.0, -6.0]))
    expected_kw = {-5: [-5, 0, 0], -15: [-10, -2, -3], -30: [-10, -4, -16], 8: [0, 0, 8]}
    for total_kw, parts_kw in expected_kw.items():
        assert kept.activations_kw(DAY_S + 60, total_kw).tolist() == parts_kw
    assert kept.activations_kw(2 * DAY_S, -5).tolist() == [0, 0, -5]


def held_to(planned_kw, hours=1, activated_kw=0.0):
    """Return each kind's mean power under this division of a steady reference."""
    held = Run()
    held.live(0.5, planning=False)
    start_s, kept = held.fleet.now_s, split.Split(DEVICE_KINDS, held.pool, held.driver.memory)
    kept.keep_plan(start_s, np.tile(planned_kw, (12, 1)))
    held.driver.reference_kw = Series(start_s, np.full(12, float(sum(planned_kw))))
    if activated_kw:
        held.driver.activations = [Activation(Direction.UP, -activated_kw, start_s, start_s + 3 * HOUR_S)]
    held.live(0.5, planning=False)
    return held.live(hours, planning=False).mean(axis=0)


def test_the_heaters_make_up_what_the_heat_pumps_cannot_follow():
    power_kw = held_to([150.0, -60.0, 200.0])
    assert power_kw[SG_READY] > 0
    assert power_kw[RELAY] == pytest.approx(150, rel=0.1)
    assert power_kw.sum() == pytest.approx(290, rel=0.04)


def test_the_relays_deliver_what_the_heaters_cannot():
    power_kw = held_to([220.0, 60.0, 30.0], activated_kw=-100.0)
    assert power_kw[RELAY] < 160
    assert 175 < power_kw.sum() < 210


def test_the_cap_holds_for_the_sum():
    capped = Run(max_kw=300.0)
    capped.live(0.5)
    assert (
        capped.live(2).sum(axis=1).reshape(-1, 3).mean(axis=1).max() <= 300 < Run().live(1).sum(axis=1).max()
    )
